"""Tables of figures in the manual, each written from a file in results/.

`python -m tools.figures` rewrites them all. CONTRIBUTING.md describes the marker that stands above a table.
"""

import re
from pathlib import Path
from types import SimpleNamespace

import polars as pl

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "CONTRIBUTING.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
MARKED_TABLE = re.compile(
    r"^(?P<head><!-- figures: (?P<file>\S+)\n(?P<patterns>(?:.*\|\n)+)-->\n+(?P<headings>\|.*)\n\|.*\n)"
    r"(?:\|.*\n)*",
    re.MULTILINE,
)


def significant(value, digits=2):
    """As in `112,000` and `0.011`."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def table_rows(file, patterns, root):
    """The Markdown rows that the patterns give. A pattern is an optional condition, then an f-string."""

    def records(name):
        return pl.read_csv(root / name, infer_schema_length=None).to_dicts()

    def at(name=file, /, **wanted):
        found = [record for record in records(name) if wanted.items() <= record.items()]
        assert len(found) == 1, f"{name} has {len(found)} rows with {wanted}"
        return SimpleNamespace(**found[0])

    helpers = {"at": at, "significant": significant}
    for pattern in patterns:
        condition, bar, cells = pattern.partition("|")
        chosen = [record for record in records(file) if eval(condition.strip() or "True", helpers | record)]
        assert chosen, f"{file} has no row for: {pattern}"
        for record in chosen:
            yield eval(f'f"""{bar}{cells}"""', helpers | record)


def with_fresh_tables(text, root=ROOT):
    """A page's text, with the rows of each marked table written afresh from its file."""

    def fresh(table):
        rows = list(table_rows(table["file"], table["patterns"].splitlines(), root))
        for row in rows:
            assert row.count("|") == table["headings"].count("|"), f"{row} does not fit {table['headings']}"
        return table["head"] + "".join(f"{row}\n" for row in rows)

    rewritten, count = MARKED_TABLE.subn(fresh, text)
    markers = re.findall(r"^<!-- figures", text, re.MULTILINE)
    assert count == len(markers), "A marker is malformed, or has no table under it"
    return rewritten


if __name__ == "__main__":
    for page in PAGES:
        old = page.read_text(encoding="utf-8")
        if (new := with_fresh_tables(old)) != old:
            page.write_text(new, encoding="utf-8")
            print(f"Rewrote {page.relative_to(ROOT)}")
