"""Every public name is documented, and each `>>>` example prints what it shows, in an empty folder."""

import contextlib
import dataclasses
import doctest
import importlib
import inspect
import re

import pytest

import fastyard
from tests.warning_codes import may_warn
from tools.figures import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "fastyard").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
PUBLIC = {
    name: obj
    for name, obj in inspect.getmembers(fastyard)
    if name in fastyard.__all__
    and (inspect.isfunction(obj) or (inspect.isclass(obj) and not issubclass(obj, Exception)))
}


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_print_what_they_show(module, tmp_path):
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for docstring in doctest.DocTestFinder().find(importlib.import_module(module)):
        folder = tmp_path / docstring.name
        folder.mkdir()
        with contextlib.chdir(folder), may_warn("short-run", "few-samples"):  # examples are small
            runner.run(docstring, out=report.append)
    assert runner.tries, "doctest does not find this module's examples"
    assert not runner.failures, "".join(report)


def documented_names(obj):
    """The names that the NumPy-style sections of a docstring describe."""
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: : .*)?\n {4}\S", inspect.getdoc(obj), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_describes_its_parts_and_has_an_example(name):
    obj = PUBLIC[name]
    if inspect.isfunction(obj):
        parts = set(inspect.signature(obj).parameters)
        assert "Returns\n-------" in inspect.getdoc(obj)
    elif dataclasses.is_dataclass(obj):
        parts = {field.name for field in dataclasses.fields(obj) if not field.name.startswith("_")}
    else:
        parts = set()  # a scenario's keys carry their own descriptions
    assert parts - documented_names(obj) == set()
    # A result may leave its example to the function that returns it.
    makers = [maker for maker in PUBLIC.values() if inspect.get_annotations(maker).get("return") is obj]
    assert any(">>> " in documented.__doc__ for documented in (obj, *makers))
