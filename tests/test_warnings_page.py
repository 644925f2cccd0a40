import ast
import re

from tools.figures import ROOT


def codes_in(source):
    """Each code is spelt out as the first argument of `warn`, `point_out` or `Caveat`."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(ast.Name("warn" | "Caveat") | ast.Attribute(attr="point_out"), [first, *_]):
                if isinstance(first, ast.Constant):
                    yield first.value


def test_the_page_lists_exactly_the_codes_in_the_source_in_order():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "fastyard").rglob("*.py"))
    page = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(.*?)` \|", page, re.MULTILINE)
    assert listed == sorted({code for source in sources for code in codes_in(source)})
