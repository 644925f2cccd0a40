"""Sphinx's settings for `make docs`, which builds a site from the Markdown files and the docstrings."""

import re
import shutil

import fastyard

project, version = "fastyard", fastyard.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the repository's root, so that each relative link means the same in both places.
root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst"]
exclude_patterns = [".*", "build", "fastyard-*"]

myst_heading_anchors = 4
default_role = "code"  # the docstrings put code between single backticks, as Markdown does
autodoc_typehints = "none"  # the docstrings give the types
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"  # it loads no font or script from the network
html_title = f"fastyard {version}"
html_show_copyright = html_copy_source = False
html_css_files = ["site.css"]
html_static_path = ["site.css"]


def navigation(readme: str) -> str:
    """A hidden table of contents for each row of the README's table of docs."""
    trees = ""
    for caption, links in re.findall(
        r"^\| (.+?) \| (\[.+) \|$", readme.partition("## Docs")[2], re.MULTILINE
    ):
        pages = "".join(f"{title} <{path}>\n" for title, path in re.findall(r"\[(.+?)\]\((.+?)\)", links))
        if caption == "Reference":
            pages += "docs/docstrings\n"
        trees += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}```\n"
    return trees


def adapt(app, page: str, source: list[str]) -> None:
    """Add what only the site has: its navigation, and links from the API's names to their docstrings."""
    text = re.sub(r"^```csv\b.*", "```text", source[0], flags=re.MULTILINE)  # Pygments has no lexer for CSV
    if page == root_doc:
        text += navigation(text)
    elif page == "docs/api":
        names = "|".join(name for name in fastyard.__all__ if not name.startswith("_"))
        text = re.sub(f"`({names})`", r"{py:obj}`~fastyard.\1`", text)
    source[0] = text


def without_constructor(app, kind: str, name: str, *_) -> tuple[str, None] | None:
    """Only fastyard makes a result or a scenario, so its constructor would be noise."""
    return ("", None) if kind == "class" and name != "fastyard.TableOptions" else None


def without_module_docstring(app, kind: str, name: str, obj, options, lines: list[str]) -> None:
    if kind == "module":
        lines.clear()


def write_index(app, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app) -> None:
    app.connect("source-read", adapt)
    app.connect("autodoc-process-signature", without_constructor)
    app.connect("autodoc-process-docstring", without_module_docstring)
    app.connect("build-finished", write_index)
