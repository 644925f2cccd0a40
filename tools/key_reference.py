"""The reference of a scenario's keys, made from the descriptions of its fields.

`python -m tools.key_reference` rewrites it on each page that ends with one.
"""

import json
import re

from fastyard import Scenario, StationScenario, TerminalScenario
from fastyard.config.keys import KEYED_TABLES, section_at
from fastyard.port.distributions import TimeSpread
from tools.figures import ROOT

FIRST_HEADING = "## The top of the file\n"


def key_reference(root):
    """Markdown with a heading for each TOML table, and a row for each key."""
    return "\n".join(_tables(root, [], FIRST_HEADING, {}))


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


def port_reference():
    """`key_reference`, in which the keys of a time's distribution stand once, and not in every table."""
    shared = [line for line in key_reference(TimeSpread).splitlines(keepends=True) if line.startswith("|")]
    heading, shared_rows = shared[:2], shared[2:]
    sections = []
    for section in re.split(r"^(?=#)", key_reference(Scenario), flags=re.MULTILINE):
        if "| `sd_min` |" in section:
            section = "".join(line for line in section.splitlines(keepends=True) if line not in shared_rows)
            section += "The table also takes [the keys of a distribution](#the-keys-of-a-distribution).\n\n"
        sections.append(section.replace("[[trains.classes]]", "[trains.classes.NAME]"))
    text = "".join([*sections, "\n## The keys of a distribution\n\n", *heading, *shared_rows])
    return text.replace("classes.wagons", "classes.NAME.wagons").replace("### `[shutdowns", "## `[shutdowns")


def station_reference():
    """Tracks and lines are tables by name, which `key_reference` writes as lists."""
    reference = re.sub(r"### `\[\[(tracks|lines)]]`", r"## `[\1.NAME]`", key_reference(StationScenario))
    return re.sub(r"### (`\[\[(timetable|paths)]]`)", r"## \1", reference)


REFERENCES = {
    ROOT / "docs/scenario.md": port_reference,
    ROOT / "docs/station-file.md": station_reference,
    ROOT / "docs/terminal-file.md": lambda: key_reference(TerminalScenario),
}


def with_fresh_keys(page):
    """A page's text, with its reference written afresh."""
    return page.read_text(encoding="utf-8").partition(FIRST_HEADING)[0] + REFERENCES[page]()


if __name__ == "__main__":
    for page in REFERENCES:
        page.write_text(with_fresh_keys(page), encoding="utf-8")
