"""Sphinx's settings. `make docs` builds the site."""

import re

from docutils import nodes
from sphinx.application import Sphinx

import qbench

project = "qbench"
release = qbench.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash


default_role = "py:obj"  # a name in backticks links to its entry
autodoc_typehints = "none"  # the docstrings give the types, in words
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False  # so that a value and its error can share an entry
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qbench {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False

_SUBSCRIPT = re.compile(r"(?<=[^\W_])(?<![A-Za-z_][A-Za-z])_(th|TLS|LD|[a-z0-9])(?![a-z_])")
_AS_TYPED = nodes.literal, nodes.math, nodes.strong, nodes.FixedTextElement


def _is_prose(node: nodes.Node) -> bool:
    return node.parent is None or (not isinstance(node, _AS_TYPED) and _is_prose(node.parent))


def _typeset_subscripts(app: Sphinx, page: nodes.document, name: str) -> None:
    """The sources write ω_r and N_th, which read well in a terminal too."""
    for text in list(page.findall(nodes.Text)):
        parts = _SUBSCRIPT.split(text.astext())
        if len(parts) > 1 and _is_prose(text):
            typeset = [
                nodes.subscript(text=part) if index % 2 else nodes.Text(part) for index, part in enumerate(parts)
            ]
            text.parent.replace(text, typeset)


def setup(app: Sphinx) -> None:
    app.connect("doctree-resolved", _typeset_subscripts)
