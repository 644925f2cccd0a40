"""A self-contained HTML page, built from blocks. Every text is escaped, and nothing is fetched."""

import re
from collections.abc import Iterable
from pathlib import Path

import jinja2
from markupsafe import Markup

from fastyard.blocks import Block, Figure
from fastyard.files import PathLike, write_text
from fastyard.printing import as_html
from fastyard.report.style import to_svg
from fastyard.version import __version__

_TEMPLATE = Path(__file__).parent / "templates" / "page.html"


def render_page(title: str, blocks: Iterable[Block], *, subtitle: str = "") -> str:
    """The page's HTML. Each block is drawn before the next is asked for."""
    figures: list[Figure] = []

    def inline_svg(block: Figure) -> Markup:
        figures.append(block)
        svg = to_svg(block.figure, salt=f"figure {len(figures)}")  # matplotlib escapes the text in it
        return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg, count=2))

    template = jinja2.Template(_TEMPLATE.read_text(encoding="utf-8"), autoescape=True)
    body = "".join(as_html(blocks, inline_svg))
    return template.render(title=title, subtitle=subtitle, body=body, version=__version__)


def write_page(path: PathLike, title: str, blocks: Iterable[Block], *, subtitle: str = "") -> Path:
    """Write the page, all or nothing."""
    return write_text(path, render_page(title, blocks, subtitle=subtitle))
