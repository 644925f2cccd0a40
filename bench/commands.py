"""Times a whole command beside an earlier release: `python -m bench.commands study port.toml`.

The two take turns, each in an empty folder. A first round compiles their kernels, and is not counted.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench import release
from fastyard.cli.output import print_table


def seconds(arguments: list[str], revision: str | None) -> float:
    command = [sys.executable, "-m", "fastyard", *arguments]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            command, cwd=folder, env=release.environment(revision), check=True, capture_output=True
        )
        return time.perf_counter() - start


def compare(arguments: list[str], rounds: int, revision: str | None = release.RELEASE) -> dict[str, float]:
    """The median wall times, and the median of their ratios. With no revision, nothing is compared."""
    rivals = (None, revision) if revision else (None,)
    times = [[seconds(arguments, which) for which in rivals] for _ in range(1 + rounds)][1:]
    ours_s, *released_s = (round(statistics.median(own), 2) for own in zip(*times, strict=True))
    if not revision:
        return {"seconds": ours_s}
    share = statistics.median(ours / released for ours, released in times)
    return {"seconds": ours_s, "release_seconds": released_s[0], "share": round(share, 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--release", default=release.RELEASE, help="the git revision to compare with")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    arguments = [str(Path(word).resolve()) if Path(word).is_file() else word for word in options.command]
    print_table([compare(arguments, options.rounds, options.release)])


if __name__ == "__main__":
    main()
