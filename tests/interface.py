"""What programs can rely on: names and their parameters, commands and their flags, keys, columns and fields.

`python tests/interface.py ROOT > tests/released/RELEASE.json` records a release, whose checkout is ROOT and
whose `fastyard` is the one that Python imports. `test_api.py` holds today's code to each such record.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import shlex
import sys
import tempfile
import typing
from pathlib import Path

import typer
from pydantic import BaseModel

PACKAGES = ("fastyard", "fastyard.sweep", "fastyard.config")
SHORT = "--set run.trains=2000 --set run.replications=4"
FEW_DESIGNS = "--set 'sweep={demand.mt_per_year=[40], yard.crews=[3, 4], yard.tipplers=[4, 5]}'"
QUICK_STATION = "--set capacity.orders=1 --set capacity.rounds=10 --set run.replications=2"
# These run in order in one folder, each with --json. Between them they print and write every kind of result.
RUNS = (
    f"simulate {SHORT} --set yard.tracks=9 --log log.csv",
    "simulate --replay log.csv",
    "estimate",
    f"sweep {SHORT} {FEW_DESIGNS} --out runs --dry-run",
    f"sweep {SHORT} {FEW_DESIGNS} --out runs",
    "status runs",
    "query runs 'SELECT * FROM runs'",
    "query runs 'SELECT * FROM points'",
    "size runs --all",
    f"size --capacity {SHORT}",
    "size --using published",
    f"sensitivity richards-bay --samples 16 {SHORT}",
    "refit --form surrogate --points 128 --set run.trains=2000 --csv terms.csv",
    "calibrate log.csv --set yard.crews=4 --set yard.tipplers=5",
    f"station simulate {QUICK_STATION} --events events.csv",
    f"station capacity {QUICK_STATION}",
    "station routes",
    "terminal",
    "sequence --all --cv 0.1 --replications 100 --out schedule.csv",
)


def public_names(root):
    names = {f"{package}:{name}" for package in PACKAGES for name in importlib.import_module(package).__all__}
    for page in (root / "README.md", *root.glob("docs/*.md")):
        imports = re.findall(r"^from (fastyard[\w.]*) import (.+)", page.read_text("utf-8"), re.MULTILINE)
        names |= {f"{module}:{name.strip()}" for module, listed in imports for name in listed.split(",")}
    return sorted({*names, "fastyard.cli.app:app", "fastyard.cli:main"})


def resolve(name):
    module, attribute = name.split(":")
    return getattr(importlib.import_module(module), attribute)


def parameters(function):
    """The parameters that may be given by position, in order, and then the rest. `=` marks a default."""
    found = {"positional": [], "named": []}
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        if default is not parameter.empty:
            name += f"={default!r}" if isinstance(default, str | int | float | None) else "=..."
        found["named" if parameter.kind >= parameter.VAR_POSITIONAL else "positional"].append(name)
    return found


def describe(value):
    """A function's parameters, or a class's constructor, attributes and methods."""
    if inspect.isroutine(value):
        return parameters(value)
    if not inspect.isclass(value):
        return {}
    ours = [base for base in value.__mro__ if base.__module__.startswith("fastyard")]
    members = {name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))}
    methods = sorted(name for name in members if callable(getattr(value, name)))
    found = {"methods": {name: parameters(getattr(value, name)) for name in methods}}
    if dataclasses.is_dataclass(value):
        members |= {field.name for field in dataclasses.fields(value) if not field.name.startswith("_")}
        constructor = parameters(value)
        # A class that requires a private field can only be made by fastyard.
        if not any(re.fullmatch(r"_\w+", name) for listed in constructor.values() for name in listed):
            found |= constructor
    elif issubclass(value, BaseModel):
        members |= set(value.model_fields)
    return found | {"attributes": sorted(members - set(methods))}


def commands(command=None, words="fastyard"):
    """Each command's arguments, in order, and its flags. `=` marks one that need not be given."""
    command = command or typer.main.get_command(resolve("fastyard.cli.app:app"))
    found = {"positional": [], "named": []}
    for parameter in command.params:
        optional = "" if parameter.required else "=..."
        if parameter.param_type_name == "argument":
            found["positional"].append(f"ARGUMENT{optional}")
        else:
            value = "" if parameter.is_flag else " VALUE"
            found["named"] += [flag + value + optional for flag in parameter.opts + parameter.secondary_opts]
    listed = {words: found}
    for name, inner in getattr(command, "commands", {}).items():
        listed |= commands(inner, f"{words} {name}")
    return listed


def keys(annotation, prefix=""):
    """A kind of scenario's dotted keys, at every depth. `=` gives a default, and `!` marks a required key."""
    if not (inspect.isclass(annotation) and issubclass(annotation, BaseModel)):
        return {key for inner in typing.get_args(annotation) for key in keys(inner, prefix)}
    found = set()
    for name, field in annotation.model_fields.items():
        key = prefix + (field.alias or name)
        found |= {key} | keys(field.annotation, f"{key}.")
        if field.is_required():
            found.add(f"{key}!")
        elif isinstance(field.default, str | int | float):
            found.add(f"{key}={field.default!r}")
    return found


def models():
    """The scenario keys of each model, and the columns of its rows with their types."""
    found = {}
    for name in ("PORT", "STATION", "TERMINAL"):
        model = resolve(f"fastyard:{name}")
        found[f"{name} keys"] = sorted(keys(model.scenario_type))
        found[f"{name} columns"] = [f"{column.name}: {column.type}" for column in model.schema]
    return found


def fields(document, prefix=""):
    """The dotted fields of a JSON document. `[]` stands for the items of a list."""
    if isinstance(document, list):
        return {field for item in document for field in fields(item, f"{prefix}[].")}
    if not isinstance(document, dict):
        return set()
    return {
        field
        for name, value in document.items()
        for field in {prefix + name} | fields(value, f"{prefix}{name}.")
    }


def outputs():
    """The JSON fields that each of RUNS prints, and the columns of each CSV file that the runs write."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for run in RUNS:
            with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
                resolve("fastyard.cli:main")([*shlex.split(run), "--json"])
            assert printed.getvalue(), f"`fastyard {run}` failed"
            found[run] = sorted(fields(json.loads(printed.getvalue())))
        for path in sorted(Path().rglob("*.csv")):
            found[path.as_posix()] = path.read_text("utf-8-sig").splitlines()[0].split(",")
    return found


def losses(released, today):
    """What a release listed and today's code lacks. A key need not stay required, but may not become so."""
    now = set(today)
    yield from (item for item in released if item not in now and not item.endswith("!"))
    tables = {"", *released}
    for key in sorted(now - set(released)):
        if key.endswith("!") and key.rpartition(".")[0] in tables:
            yield key


def breaks(released, today):
    """The ways in which a call or a look-up that worked in the release would fail, or differ, today."""
    was, now = released.get("positional", []), today.get("positional", [])
    was_named, now_named = released.get("named", []), today.get("named", [])

    def keeps(before, after):
        return before in (after, after.partition("=")[0])  # a parameter may gain a default

    if len(now) < len(was) or not all(map(keeps, was, now)):
        yield f"the parameters {was} have become {now}"
    for before in was_named:
        if not any(keeps(before, after) for after in now + now_named):
            yield f"{before} is gone, or has another default"
    known = {parameter.partition("=")[0] for parameter in was_named}
    for added in now[len(was) :] + now_named:
        if "=" not in added and added not in known:
            yield f"{added} is required"
    for name in sorted({*released.get("attributes", ())} - {*today.get("attributes", ())}):
        yield f"the attribute {name} is gone"
    for name, signature in released.get("methods", {}).items():
        if name in today.get("methods", {}):
            yield from (f"{name}: {fault}" for fault in breaks(signature, today["methods"][name]))
        else:
            yield f"the method {name} is gone"


def _lines(record):
    lines = (f"    {json.dumps(name)}: {json.dumps(entry)}" for name, entry in record.items())
    return "{\n" + ",\n".join(lines) + "\n  }"


if __name__ == "__main__":
    names = {name: describe(resolve(name)) for name in public_names(Path(sys.argv[1]))}
    parts = {"names": names, "commands": commands(), "models": models(), "outputs": outputs()}
    print("{\n" + ",\n".join(f'  "{part}": {_lines(record)}' for part, record in parts.items()) + "\n}")
