"""Times fastyard beside its peers, as whole commands, for other processors, and over loads and pool sizes.

Each kind of processor keeps its own tables, under the name that LLVM gives it. The figure shows them all.
"""

import itertools
import sys
from functools import partial
from pathlib import Path

import polars as pl
from llvmlite.binding import get_host_cpu_name

from bench import commands, release, targets
from bench.peers.__main__ import compare
from fastyard.files import write_text
from fastyard.port.benchmark import time_scenario
from fastyard.port.scenario import load_scenario
from fastyard.report.style import chart, to_svg

ROOT = Path(__file__).parents[2]
TABLES = ROOT / "results/speed"
LOADS = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
SERVERS = (1, 4, 16, 64)
KERNELS = {"Unlimited yard": {}, "Departures first (general kernel)": {"yard.crew_priority": "departures"}}
COMMANDS = ("size", "study")
UNRELEASED_COMMANDS = ("study working-port", "plan working-port")


def train_ns(load: float, servers: int, options: dict) -> float:
    """The example's times, with as many crews as tipplers, and `load` on the tipplers."""
    design = {"demand.trains_per_h": load * servers / 1.7, "yard.crews": servers, "yard.tipplers": servers}
    scenario = load_scenario("coal-port", {"sweep": {}, "run.trains": 50_000, **design, **options})
    return round(min(time_scenario(scenario)[0] for _ in range(2)), 1)


def corners() -> pl.DataFrame:
    return pl.DataFrame(
        {"model": name, "servers": servers, "load": load, "ns_per_train": train_ns(load, servers, options)}
        for name, options in KERNELS.items()
        for servers in SERVERS
        for load in LOADS
    )


def draw() -> None:
    tables = sorted(TABLES.glob("*-corners.csv"))
    with chart(len(tables), len(KERNELS), height_in=2.9 * len(tables), sharey=True) as (figure, panels):
        for axes, (table, name) in zip(panels, itertools.product(tables, KERNELS), strict=True):
            for servers in SERVERS:
                line = pl.read_csv(table).filter(model=name, servers=servers)
                axes.plot([f"{load:g}" for load in LOADS], line["ns_per_train"], "o-", label=str(servers))
            title = f"{table.name.removesuffix('-corners.csv')}: {name}"
            axes.set(title=title, yscale="log", yticks=[10, 20, 50, 100, 200, 500])
        figure.supxlabel("Load on the tipplers", fontsize="medium")
        figure.supylabel("Nanoseconds a train, on one core", fontsize="medium")
        figure.legend(
            handles=panels[0].lines,
            title="Crews, and tipplers",
            ncols=len(SERVERS),
            loc="outside upper center",
        )
    write_text(ROOT / "docs/images/speed.svg", to_svg(figure))


def command_times() -> pl.DataFrame:
    rivals = dict.fromkeys(COMMANDS, release.RELEASE) | dict.fromkeys(UNRELEASED_COMMANDS)
    return pl.DataFrame(
        {"command": command, **commands.compare(command.split(), 2 if rival else 1, rival)}
        for command, rival in rivals.items()
    )


MEASURES = {
    "peers": partial(compare, 5),
    "commands": command_times,
    "targets": targets.compare,
    "corners": corners,
}


def main() -> None:
    """Name some of `MEASURES` on the command line to take only those."""
    for name in sys.argv[1:] or MEASURES:
        MEASURES[name]().write_csv(TABLES / f"{get_host_cpu_name()}-{name}.csv")
    draw()
    print("Wrote results/speed/ and docs/images/speed.svg")


if __name__ == "__main__":
    main()
