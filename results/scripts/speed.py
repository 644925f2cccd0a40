"""Times the kernels beside their peers, for other processors, and over loads and pool sizes."""

from pathlib import Path

import polars as pl

from bench import targets
from bench.peers.__main__ import compare
from fastyard.files import write_text
from fastyard.port.scenario import load_scenario
from fastyard.port.speed import time_scenario
from fastyard.report.style import chart, to_svg

ROOT = Path(__file__).parents[2]
LOADS = (0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)
SERVERS = (1, 4, 16, 64, 256)
KERNELS = {"Unlimited yard": {}, "Departures first (general kernel)": {"yard.crew_priority": "departures"}}


def train_ns(load: float, servers: int, options: dict) -> float:
    """The example's times, with as many crews as tipplers, and `load` on the tipplers."""
    design = {"demand.trains_per_h": load * servers / 1.7, "yard.crews": servers, "yard.tipplers": servers}
    scenario = load_scenario("coal-port", {"sweep": {}, **design, **options})
    return round(min(time_scenario(scenario)[0] for _ in range(3)), 1)


def main() -> None:
    peers = compare(rounds=7)
    peers.write_csv(ROOT / "results/speed-peers.csv")
    targets.compare().write_csv(ROOT / "results/speed-targets.csv")
    corners = pl.DataFrame(
        {"model": name, "servers": servers, "load": load, "ns_per_train": train_ns(load, servers, options)}
        for name, options in KERNELS.items()
        for servers in SERVERS
        for load in LOADS
    )
    corners.write_csv(ROOT / "results/speed-corners.csv")

    with chart(1, 2, height_in=3.4, sharey=True) as (figure, panels):
        for axes, name in zip(panels, KERNELS, strict=True):
            for servers in SERVERS:
                line = corners.filter(model=name, servers=servers)
                axes.plot([f"{load:g}" for load in LOADS], line["ns_per_train"], "o-", label=str(servers))
            axes.set(
                title=name, xlabel="Load on the tipplers", yscale="log", yticks=[10, 20, 50, 100, 200, 500]
            )
        panels[0].set_ylabel("Nanoseconds a train, one core")
        panels[1].legend(title="Crews, and tipplers", ncols=len(SERVERS), loc="lower center", columnspacing=1)
    write_text(ROOT / "docs/images/speed.svg", to_svg(figure))
    print("Wrote results/speed-*.csv and docs/images/speed.svg")


if __name__ == "__main__":
    main()
