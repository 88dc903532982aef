"""Each public name's docstring is enough to use it, and its example prints what it shows."""

import dataclasses
import doctest
import inspect
import re
from importlib.metadata import version

import numpy as np
import pytest

import comparisons
import qbench
import semiclassical
from tests.reference import ROOT

PACKAGES = {package.__name__: package for package in (qbench, semiclassical, comparisons)}
PUBLIC = {f"{home}.{name}": getattr(package, name) for home, package in PACKAGES.items() for name in package.__all__}
FUNCTIONS = [name for name, member in PUBLIC.items() if inspect.isfunction(member)]
DATA = [name for name, member in PUBLIC.items() if dataclasses.is_dataclass(member)]
SLOW = {"comparisons.validate"}


def described(name, *sections):
    """The names that these sections of a docstring list, in their order."""
    parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    text = "".join(body for title, body in zip(parts[1::2], parts[2::2], strict=True) if title in sections)
    heads = [line.partition(" : ")[0] for line in text.splitlines() if line[:1].strip()]
    return [word for head in heads for word in re.findall(r"\w+", head)]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] if name in SLOW else []) for name in PUBLIC]
)
def test_the_example_runs(name):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), PACKAGES | {"np": np}, name, None, 0)
    assert test.examples
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_its_arguments_and_its_result(name):
    signature = inspect.signature(PUBLIC[name])
    assert described(name, "Parameters") == list(signature.parameters)
    assert described(name, "Returns") or signature.return_annotation == "None"
    assert not re.search(r"0x|numpy\.|typing\.|collections\.", str(signature))


@pytest.mark.parametrize("name", DATA)
def test_a_class_gives_each_field(name):
    fields = {field.name for field in dataclasses.fields(PUBLIC[name]) if not field.name.startswith("_")}
    assert fields <= set(described(name, "Parameters", "Attributes"))


def test_the_reference_of_qbench_has_every_public_name():
    """That page groups them by topic. The others list `__all__` by themselves."""
    page = (ROOT / "docs" / "reference" / "qbench.md").read_text("utf-8")
    assert sorted(re.findall(r"\.\. auto\w+:: (\w+)", page)) == sorted(qbench.__all__)


def test_the_version_is_the_installed_one():
    assert qbench.__version__ == version("qbench")
