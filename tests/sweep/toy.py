"""A model whose answers are known exactly, and whose rows cost as much as a test wants."""

import math
import time
from typing import Annotated, Literal

import numpy as np
import polars as pl
import pyarrow as pa
from pydantic import Field

from fastyard.config import Document, NonNegative, Section
from fastyard.sweep import Model, grid_of, run_points
from fastyard.sweep.model import RunSettings


class Yard(Section):
    crews: Annotated[int, Field(ge=1, le=100)] = 2
    tracks: Annotated[int, Field(ge=2)] | None = None
    rule: Literal["fifo", "=lifo"] = "fifo"
    roster: list[int] | None = None
    lit: bool = True
    load: NonNegative = 0.5


class Inputs(Section):
    x: float = 0
    y: float = 0
    z: float = 0


class Run(RunSettings):
    trains: Annotated[int, Field(ge=1)] = 100


class Toy(Document):
    model: Literal["toy"] = "toy"
    name: str | None = None
    noise: NonNegative = 1
    pause_s: NonNegative = 0
    yard: Yard = Yard()
    inputs: Inputs = Inputs()
    run: Run = Run()


SCHEMA = pa.schema(
    {
        "trains": pa.int64(),
        "stable": pa.bool_(),
        "converged": pa.bool_(),
        "load": pa.float64(),
        "stay_h": pa.float64(),
        "ishigami": pa.float64(),
        "shares": pa.list_(pa.float64()),
    }
)


def simulate(work):
    """`stay_h` is normal, with mean 10 + crews and deviation `noise`. A load of 1 or more is unstable."""
    rows = []
    for toy in work.points.scenarios(work.scenario):
        x, y, z = toy.inputs.x, toy.inputs.y, toy.inputs.z
        for replication in work.replications:
            if toy.pause_s and not work.stop[0]:
                time.sleep(toy.pause_s)
            luck = np.random.default_rng([toy.run.seed, replication]).standard_normal()
            row = {"trains": toy.run.trains, "load": toy.yard.load}
            row["stable"] = row["converged"] = toy.yard.load < 1
            if row["stable"]:
                row["stay_h"] = 10 + toy.yard.crews + toy.noise * luck
                row["ishigami"] = math.sin(x) + 7 * math.sin(y) ** 2 + 0.1 * z**4 * math.sin(x)
                row["shares"] = [0.5, 0.5] if replication % 2 else [1.0]
            rows.append(row)
    return pa.Table.from_pylist(rows, SCHEMA)


def seconds_per_row(toy):
    return toy.pause_s + 1e-6 * toy.run.trains


TOY = Model("toy", Toy, simulate, SCHEMA, seconds_per_row, "stay_h", replication_block=4)


def toy(**tables):
    return Toy.from_dict(tables)


def slow_toy(**run):
    """A sweep of eight shards that takes about a second on two threads."""
    return toy(pause_s=0.005, sweep={"yard.crews": {"from": 1, "to": 24}}, run=run)


def rows_in(folder):
    """A store's rows, read as any other program would."""
    return pl.read_parquet(f"{folder}/runs/*.parquet").sort("point", "replication")


def rows_of(scenario):
    """The rows that a sweep should end with."""
    return run_points(TOY, scenario.with_values({"pause_s": 0}), grid_of(scenario).points(), workers=1)


def contents(folder):
    """Every file under a folder, with its bytes and the time it was written."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
