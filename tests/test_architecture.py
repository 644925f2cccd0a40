"""Imports point one way, as docs/architecture.md draws it."""

import ast
import graphlib
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODELS = ("port", "station", "terminal", "sequencing")
LAYERS = {"__main__": 7, "cli": 6, "study": 5, "report": 4, "planning": 3, "sweep": 1}
LAYERS |= dict.fromkeys(MODELS, 2)
SHARED = 0


def parsed(path):
    """A file's syntax, less the one import that points up: that of its figure, by a result's `plot`."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    methods = [member for node in tree.body if isinstance(node, ast.ClassDef) for member in node.body]
    for method in methods:
        if isinstance(method, ast.FunctionDef) and method.name == "plot":
            method.body = [line for line in method.body if not is_from_report(line)]
    return tree


def is_from_report(line):
    return isinstance(line, ast.ImportFrom) and line.module.split(".")[:2] == ["fastyard", "report"]


def test_only_a_plot_method_may_reach_up_to_report(tmp_path):
    lines = ["from fastyard.report import style", "from fastyard.cli import app"]
    methods = [f"    def {name}(self):\n        {line}\n" for name in ("plot", "draw") for line in lines]
    (tmp_path / "result.py").write_text("class Result:\n" + "".join(methods))
    assert [other for *_, other in imports(tmp_path)] == ["cli", "report", "cli"]


def imports(package):
    """Each (file, its part of the package, the package that it imports, and that one's part)."""
    for path in package.rglob("*.py"):
        part = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(parsed(path)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    name = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                    yield path, part, *[*name.split("."), ""][:2]


def test_the_package_imports_only_downwards():
    for path, part, package, other in imports(ROOT / "fastyard"):
        if package == "fastyard" and part not in ("__init__", other):
            importer, imported = LAYERS.get(part, SHARED), LAYERS.get(other, SHARED)
            assert importer > imported or importer == imported == SHARED, f"{path} imports {other}"
        if package == "fastyard_kernels":
            assert part == other or not other, f"{path} imports the {other} kernels"


def test_kernels_import_only_numba_and_numpy():
    allowed = {"fastyard_kernels", "numba", "numpy", "llvmlite", *sys.stdlib_module_names}
    for path, part, package, other in imports(ROOT / "kernels" / "fastyard_kernels"):
        assert package in allowed, f"{path} imports {package}"
        assert package != "fastyard_kernels" or other == part or other not in MODELS, path


def test_help_loads_no_heavy_library():
    heavy = {"numba", "numpy", "polars", "pyarrow", "pydantic", "scipy", "matplotlib"}
    program = "import sys, fastyard.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert not heavy & set(loaded.stdout.split())


def modules_of(package):
    paths = {path: path.relative_to(package.parent).with_suffix("").parts for path in package.rglob("*.py")}
    return {".".join(parts).removesuffix(".__init__"): path for path, parts in paths.items()}


def names_imported(path):
    """Every import that can run, even inside a function, as a module and the name taken from it."""
    tree = parsed(path)
    for node in ast.walk(tree):
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            node.body = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)


@pytest.mark.parametrize(
    "package", [ROOT / "fastyard", ROOT / "kernels" / "fastyard_kernels"], ids=lambda p: p.name
)
def test_no_imports_run_in_a_circle(package):
    modules = modules_of(package)
    graph = {
        importer: {
            f"{module}.{name}" if f"{module}.{name}" in modules else module
            for module, name in names_imported(path)
        }
        for importer, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(modules)


# All that `report` may take from a model or from `sweep`, besides constants, result classes and `summary`.
READERS_OF_RESULTS = {
    "key_in_words",
    "currency_of",
    "sentence",
    "month_blocks",
    "case_name",
    "busiest_first",
    "cdf",
    "hourly_counts",
    "whole_weeks",
    "station_routes",
}


def is_for_reading(module, name):
    if name.endswith(("summary", "words", "description")) or name.isupper() or name in READERS_OF_RESULTS:
        return True
    found = getattr(importlib.import_module(module), name, None)
    return isinstance(found, type) and name not in {"Planner", "Judge"}


def test_report_imports_nothing_that_simulates_or_fits():
    taken = {
        (module, name)
        for path in (ROOT / "fastyard" / "report").rglob("*.py")
        for module, name in names_imported(path)
        if module.split(".")[:2] in [["fastyard", part] for part in (*MODELS, "planning", "sweep")]
    }
    assert len(taken) > 10 and [names for names in sorted(taken) if not is_for_reading(*names)] == []
    assert not is_for_reading("fastyard.port.refit", "refit")
