"""Every `sh` and `python` block in the docs runs, page by page, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SHELL_SYNTAX = re.compile(r"[|>$&;]|^(?!fastyard )")


def run_shell(script, cli):
    for line in filter(None, map(str.strip, script.replace("\\\n", " ").splitlines())):
        if SHELL_SYNTAX.search(re.sub(r"'[^']*'|\"[^\"]*\"|#.*", "", line)):
            path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
            subprocess.run(
                ["bash", "-o", "pipefail", "-c", line], env=os.environ | {"PATH": path}, check=True
            )
        else:
            result = cli(*shlex.split(line, comments=True)[1:])
            assert result.code == 0, f"{line}\n{result.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, cli):
    blocks, names = BLOCK.findall(page.read_text(encoding="utf-8")), {"__name__": "docs"}
    for language, title, text in blocks:
        if saved := title or (language == "toml" and re.match(r"# (\S+\.toml)\n|", text)[1]):
            Path(saved).write_text(text, encoding="utf-8")
    for language, _, text in blocks:
        if language == "sh":
            run_shell(text, cli)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", words).lower().replace(" ", "-") for words in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
