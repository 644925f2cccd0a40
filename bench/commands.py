"""Times a whole command beside an earlier release: `python -m bench.commands study port.toml`.

The two take turns, each in an empty folder, after a first round that compiles.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench import release


def seconds(arguments: list[str], revision: str | None) -> float:
    command = [sys.executable, "-m", "fastyard", *arguments]
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            command, cwd=folder, env=release.environment(revision), check=True, capture_output=True
        )
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--release", default=release.RELEASE, help="the git revision to compare with")
    parser.add_argument("command", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    arguments = [str(Path(word).resolve()) if Path(word).is_file() else word for word in options.command]
    rounds = [
        (seconds(arguments, None), seconds(arguments, options.release)) for _ in range(options.rounds + 1)
    ][1:]
    ours_s, released_s = (statistics.median(times) for times in zip(*rounds, strict=True))
    share = statistics.median(ours / released for ours, released in rounds)
    print(f"{ours_s:.2f} s, against {released_s:.2f} s for {options.release}: {share:.2f} of its time")


if __name__ == "__main__":
    main()
