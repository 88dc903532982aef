"""Sphinx's settings. `make docs` builds the site."""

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
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qbench {release}"
html_show_copyright = False
html_copy_source = False
