"""The reference of a scenario's keys, made from the descriptions of its fields.

`python -m tests.key_reference TerminalScenario` prints it, to paste into its page of the docs.
"""

import json
import sys

import fastyard
from fastyard.config.keys import KEYED_TABLES, section_at


def key_reference(root):
    """Markdown with a heading for each TOML table, and a row for each key."""
    return "\n".join(_tables(root, [], "## The top of the file\n", {}))


def _tables(root, path, heading, seen):
    section = section_at(root, path) if path else root
    if section in seen:
        yield f"{heading}\nThe keys are those of `{seen[section]}`.\n"
        return
    seen[section], rows, inner = _header(path), [], []
    for name, field in sorted(section.model_fields.items(), key=lambda item: not item[1].is_required()):
        key = field.alias or name
        assert field.description, f"{section.__name__}.{key} has no description"
        if tables := [place for place in ([*path, key], [*path, key, 0]) if section_at(root, place)]:
            inner.append((tables[0], field))
        elif key not in KEYED_TABLES:
            rows.append(f"| `{key}` | {_default(field)} | {field.description} |\n")
    yield heading + ("\n| Key | Default | Meaning |\n|---|---|---|\n" + "".join(rows) if rows else "")
    for place, field in inner:
        marks = "##" if len(place) == 1 else "###"
        needed = " Give at least one." if field.is_required() and place[-1] == 0 else ""
        yield from _tables(root, place, f"{marks} `{_header(place)}`\n\n{field.description}{needed}\n", seen)


def _header(path):
    dotted = ".".join(part for part in path if part != 0)
    return f"[[{dotted}]]" if path[-1:] == [0] else f"[{dotted}]"


def _default(field):
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "–" if default is None else json.dumps(default)


if __name__ == "__main__":
    print(key_reference(getattr(fastyard, sys.argv[1])), end="")
