"""A self-contained HTML page, built from blocks. Every text is escaped, and nothing is fetched."""

import re
from collections.abc import Iterable
from pathlib import Path

import jinja2
from markupsafe import Markup

from fastyard.blocks import Block, Figure
from fastyard.display import format_value
from fastyard.files import PathLike, write_text
from fastyard.report.style import to_svg
from fastyard.version import __version__


def render_page(title: str, blocks: Iterable[Block], *, subtitle: str = "") -> str:
    """The page's HTML. Each block is drawn before the next is asked for."""
    figures: list[Figure] = []

    def inline_svg(block: Figure) -> Markup:
        figures.append(block)
        svg = to_svg(block.figure, salt=f"figure {len(figures)}")  # matplotlib escapes the text in it
        return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg, count=2))

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        format_value=format_value,
        align=lambda is_text: "text" if is_text else "number",
        inline_svg=inline_svg,
    )
    template = environment.get_template("page.html")
    return template.render(title=title, subtitle=subtitle, blocks=blocks, version=__version__, zip=zip)


def write_page(path: PathLike, title: str, blocks: Iterable[Block], *, subtitle: str = "") -> Path:
    """Write the page, all or nothing."""
    return write_text(path, render_page(title, blocks, subtitle=subtitle))
