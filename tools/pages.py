"""Runs the examples of a page of the manual, and pairs the output that it shows with the real output.

`python -m tools.pages [PAGE ...]` records afresh each shown output that is no longer true.
"""

import contextlib
import difflib
import doctest
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import textwrap
import tomllib
import warnings
from pathlib import Path
from unittest import mock

import tomli_w

from fastyard.cli import main
from tools.figures import PAGES

BLOCK = re.compile(r"^```(?P<language>\w+)(?: (?P<note>.+))?\n(?P<text>(?s:.*?))^```$", re.MULTILINE)
SHELL_SYNTAX = re.compile(r"[|>$&;]|^(?!fastyard )")
RUNNABLE = ("sh", "python")
GAP = "..."
PAGE_WIDTH = 110


def run_command(line):
    """Run one line of a shell script, and give its exit code. A plain `fastyard` runs in this process."""
    if SHELL_SYNTAX.search(re.sub(r"'[^']*'|\"[^\"]*\"|#.*", "", line)):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", line],
            env=os.environ | {"PATH": path},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        print(done.stdout, end="")
        return done.returncode
    try:
        main(shlex.split(line, comments=True)[1:])
    except SystemExit as stopped:
        return stopped.code or 0
    return 0


def run_block(block, names):
    """What a block prints, with standard output and standard error as a terminal would mix them."""
    screen = io.StringIO()
    with (
        contextlib.redirect_stdout(screen),
        contextlib.redirect_stderr(screen),
        mock.patch.dict(os.environ, COLUMNS="80"),
    ):
        if block["language"] == "python":
            with warnings.catch_warnings(record=True):
                exec(compile(block["text"], "<example>", "exec"), names)
        else:
            for line in filter(None, map(str.strip, block["text"].replace("\\\n", " ").splitlines())):
                has_failed = run_command(line) != 0
                assert has_failed == (block["note"] == "fails"), f"{line}\n{screen.getvalue()}"
    return screen.getvalue()


def save_files(blocks):
    """Write the files that a page gives: ```csv title=NAME, and TOML whose first line is `# NAME.toml`."""
    for block in blocks:
        named = re.match(r"title=(\S+)", block["note"] or "")
        if not named and block["language"] == "toml":
            named = re.match(r"# (\S+\.toml)\n", block["text"])
        if named:
            Path(named[1]).write_text(block["text"], encoding="utf-8")


def edit_file(text):
    """Apply TOML that opens with `# In NAME.toml`: each table replaces the file's, or is added."""
    if named := re.match(r"# In (\S+\.toml)\b", text):
        path = Path(named[1])
        tables = tomllib.loads(path.read_text(encoding="utf-8")) | tomllib.loads(text)
        path.write_text(tomli_w.dumps(tables), encoding="utf-8")


def run_page(text):
    """Run a page in the current folder. Gives each block of shown output, with what was really printed."""
    blocks, names = list(BLOCK.finditer(text)), {"__name__": "docs"}
    save_files(blocks)
    outputs, printed, command_end = [], None, None
    for block in blocks:
        if block["language"] in RUNNABLE:
            printed, command_end = run_block(block, names), block.end()
        elif block["language"] == "toml":
            edit_file(block["text"])
        elif block["language"] == "text":
            follows_command = printed is not None and not text[command_end : block.start()].strip()
            if follows_command or block["note"] == "output":
                assert printed is not None, f"No command comes before:\n{block['text']}"
                outputs.append((block, printed))
    return outputs


def shows(shown, printed):
    """Whether `shown` is what was printed. Spacing is free, and `...` stands for any text."""
    if shown.startswith(f"{GAP}\n"):  # it may stand for lines of progress, which only a slow run prints
        printed = f"{GAP}\n{printed}"
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(f"^{shown.strip()}$", f"^{printed.strip()}$", flags)


def recorded(shown, printed):
    """`printed`, wrapped for a page, and with the gaps that `shown` has."""
    lines, line_ends = [], []
    for line in printed.strip("\n").splitlines():
        lines += textwrap.wrap(line, PAGE_WIDTH, break_on_hyphens=False) or [""]
        line_ends += [len(lines)] * (len(lines) - len(line_ends))  # so that no wrapped line is cut short

    def likest(line, start):
        def likeness(place):
            return difflib.SequenceMatcher(None, line.split(), lines[place].split()).ratio()

        return max(range(start, len(lines)), key=likeness, default=len(lines) - 1)

    passages = re.split(r"^ *\.\.\.\n", shown, flags=re.MULTILINE)
    fresh, end = [], 0
    for number, passage in enumerate(passages):
        old, new = passage.strip("\n").splitlines(), []
        if old:
            start = likest(old[0], end) if number else 0
            end = line_ends[likest(old[-1], start)] if number < len(passages) - 1 else len(lines)
            gapped = [line for line in old if GAP in line]
            new = [next((kept for kept in gapped if shows(kept, line)), line) for line in lines[start:end]]
        fresh.append("".join(f"{line}\n" for line in new))
    return f"{GAP}\n".join(fresh)


def with_fresh_outputs(text):
    """A page's text, with each shown output that is no longer true recorded afresh."""
    for block, printed in reversed(run_page(text)):
        if not shows(block["text"], printed):
            start, end = block.span("text")
            text = text[:start] + recorded(block["text"], printed) + text[end:]
    return text


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        old = page.read_text(encoding="utf-8")
        if not re.search(r"^```text", old, re.MULTILINE):
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            new = with_fresh_outputs(old)
        if new != old:
            page.write_text(new, encoding="utf-8")
            print(f"Recorded {page.name}")
