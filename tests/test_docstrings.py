"""The `>>>` examples of the docstrings run, each in an empty folder, and print what they show."""

import contextlib
import doctest
import importlib

import pytest

from tests.figures import ROOT

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "fastyard").rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_print_what_they_show(module, tmp_path):
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for docstring in doctest.DocTestFinder().find(importlib.import_module(module)):
        folder = tmp_path / docstring.name
        folder.mkdir()
        with contextlib.chdir(folder):
            runner.run(docstring, out=report.append)
    assert runner.tries, "doctest does not find this module's examples"
    assert not runner.failures, "".join(report)
