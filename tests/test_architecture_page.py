"""The files that docs/architecture.md sends a reader to are there, and its recipe for an option works."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_every_file_that_the_page_names_exists():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`([\w/-]+\.(?:py|md))`", text))
    folders = ("fastyard", "kernels", "tests", "docs")
    files = [path.as_posix() for folder in folders for path in (ROOT / folder).rglob("*.*")]
    assert len(named) > 20
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


_WITH_A_WEIGHBRIDGE = """
import json, warnings, fastyard
warnings.simplefilter("ignore")
plain = fastyard.load_scenario("coal-port", {"sweep": {}, "run.trains": 4000, "run.replications": 4})
def answers(delays):
    port = plain.with_values(delays)
    fit = fastyard.refit(port, form="surrogate", points=256)
    estimates = [fastyard.estimate(asked, fit=fit).metrics["stay_h"].mean for asked in (port, plain)]
    sized = fastyard.size(port).designs.select("satisfaction", "confirmed_tracks", "confirmed_stay_h")
    return [fastyard.simulate(port).metrics["stay_h"].mean, *estimates, *sized.row(0)]
both = [{"yard.weighbridge_min": 20, "yard.loop_min": 10}, {"yard.loop_min": 30}]
print(json.dumps(list(map(answers, both))))
"""


def test_the_weighbridge_works_after_just_the_steps_on_the_page(tmp_path):
    """The loop is tested against SimPy, and a weighbridge on the way must act as a longer loop does."""
    shutil.copytree(ROOT / "fastyard", tmp_path / "fastyard")
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    steps = re.findall(r"in `(fastyard/\S+)`, before .*\n\n +```text\n +(.*)\n", page)
    assert len(steps) == 2
    for name, line in steps:
        source = (tmp_path / name).read_text(encoding="utf-8")
        before_the_loop = re.search(r'^    (loop_min:|Stage\("yard.loop_min")', source, re.MULTILINE).start()
        edited = f"{source[:before_the_loop]}    {line}\n{source[before_the_loop:]}"
        (tmp_path / name).write_text(edited, encoding="utf-8")
    printed = subprocess.check_output([sys.executable, "-c", _WITH_A_WEIGHBRIDGE], cwd=tmp_path)
    with_weighbridge, with_longer_loop = json.loads(printed)
    assert with_weighbridge == pytest.approx(with_longer_loop, rel=1e-6)
    simulated_h, estimated_h, *_ = with_weighbridge
    assert estimated_h == pytest.approx(simulated_h, rel=0.05) and simulated_h > 3.2 + 0.5
