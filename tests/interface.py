"""What programs can rely on: public names, their parameters and fields, and the commands with their flags.

`python tests/interface.py ROOT > tests/released_interface.json` records a release, whose checkout is ROOT
and whose `fastyard` is the one that Python imports. `test_api.py` holds today's code to that record.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import typer
from pydantic import BaseModel

PACKAGES = ("fastyard", "fastyard.sweep", "fastyard.config")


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


if __name__ == "__main__":
    record = {name: describe(resolve(name)) for name in public_names(Path(sys.argv[1]))} | commands()
    lines = (f"  {json.dumps(name)}: {json.dumps(description)}" for name, description in record.items())
    print("{\n" + ",\n".join(lines) + "\n}")
