"""Where the port's kernels spend their time: `python -m bench.profile [SCENARIO …]`. It needs `perf`."""

import bisect
import collections
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba

from fastyard.port.scenario import Scenario, load_scenario

SECONDS = 4


def function_starts() -> list[tuple[int, str]]:
    """The address and name of each compiled function, in order of address."""
    from fastyard_kernels import jit

    starts = {}
    for kernel in (kernel for kernel in jit._entry_points if kernel.signatures):
        library = kernel.overloads[kernel.signatures[0]].library
        for function in library.get_defined_functions():
            if found := re.match(r"_ZN16fastyard_kernels4port(\d+)(\w+)", function.name):
                module, rest = found[2][: int(found[1])], re.match(r"(\d+)(\w+)", found[2][int(found[1]) :])
                starts[library.get_pointer_to_function(function.name)] = f"{module}.{rest[2][: int(rest[1])]}"
    return sorted(starts.items())


def sample(scenario: Scenario, folder: str) -> list[tuple[int, bool]]:
    """Each sampled address, and whether it lies in compiled kernels."""
    from fastyard.port.benchmark import time_scenario

    data = Path(folder) / "perf.data"
    with subprocess.Popen(
        ["perf", "record", "-q", "-e", "cpu-clock", "-o", data, "-p", str(os.getpid())]
    ) as perf:
        end = time.monotonic() + SECONDS
        while time.monotonic() < end:
            time_scenario(scenario)
        perf.send_signal(signal.SIGINT)
    lines = subprocess.check_output(["perf", "script", "-i", data, "-F", "ip,dso"], text=True).splitlines()
    return [(int(line.split()[0], 16), "perf-" in line) for line in lines]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Cached kernels have lost the names of their functions.
        os.environ["NUMBA_CACHE_DIR"] = folder
        numba.config.reload_config()
        from fastyard.port.benchmark import speed_cases, time_scenario

        cases = {name: load_scenario(name, {"sweep": {}}) for name in sys.argv[1:]} or speed_cases()
        for scenario in cases.values():
            time_scenario(scenario)
        addresses, modules = zip(*function_starts(), strict=True)
        for case, scenario in cases.items():
            samples = sample(scenario, folder)
            shares = collections.Counter(
                modules[bisect.bisect(addresses, address) - 1] if is_compiled else "Python and libraries"
                for address, is_compiled in samples
            )
            print(
                case,
                *(f"  {count / len(samples):4.0%} {name}" for name, count in shares.most_common(14)),
                sep="\n",
            )


if __name__ == "__main__":
    main()
