"""A sweep that reuses earlier ones has the rows of a fresh sweep, and simulates only what they lack."""

import dataclasses
import json
import shutil
import signal
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pydantic import model_validator

from fastyard import PORT, STATION, TERMINAL, Scenario, load_scenario
from fastyard.config import load
from fastyard.errors import InputError
from fastyard.sweep import forecast_sweep, grid_of, open_store, reuse, run_points, run_sweep
from tests.sweep import victim
from tests.sweep.test_upgrades import ADDED, LATER, LaterToy
from tests.sweep.toy import TOY, Toy, contents, rows_in, rows_of, slow_toy, toy
from tests.warning_codes import warns

quietly = pytest.mark.filterwarnings("ignore::fastyard.errors.FastyardWarning")

CREWS = {"yard.crews": [1, 2, 3]}


def assert_fresh(folder, model, scenario):
    fresh = run_points(model, scenario, grid_of(scenario).points())
    assert_frame_equal(rows_in(folder), fresh, check_exact=True)


VALUES = {
    "yard.crews": [2, 1, 3],
    "yard.tracks": ["none", 4, 5],
    "yard.load": [0.5, 1.5],
    "yard.roster": ["none", [1, 2]],
    "inputs.x": [0, 0.1, 1],
    "run.seed": [2**62, 2**62 + 1],  # the same as floats
}


@st.composite
def toys(draw):
    """Each key is swept or not, in any order. Most keys keep their first value, so sweeps overlap."""
    keys = draw(st.permutations(list(VALUES)))
    values = {key: VALUES[key][0] for key in keys}
    if draw(st.integers(0, 5)) == 5:
        values[keys[-1]] = VALUES[keys[-1]][1]
    fixed = {key: None if value == "none" else value for key, value in values.items()}
    swept = keys[: draw(st.integers(0, 3))]
    sweep = {key: draw(st.permutations(VALUES[key][: draw(st.integers(2, 3))])) for key in swept}
    run = {"replications": draw(st.integers(1, 6)), "max_replications": 12}
    run["precision"] = draw(st.sampled_from([None, None, None, 0.1]))
    return toy(name=draw(st.sampled_from("ab")), run=run).with_values(fixed | {"sweep": sweep})


def described(folder):
    """Each stored row as its whole scenario and its replication, worked out one point at a time."""
    store = open_store(folder)
    scenario = store.scenario(Toy)
    bare = scenario.with_values({"sweep": {}, "name": None, "run.replications": 1, "run.precision": None})
    points = [point.model_dump_json() for point in grid_of(scenario).points().scenarios(bare)]
    rows = store.runs.select("point", "replication").collect().rows()
    return [(points[point], replication) for point, replication in rows]


@quietly
@settings(max_examples=20)
@given(st.lists(st.tuples(toys(), st.sampled_from([None, None, (1, 2)])), min_size=1, max_size=2), toys())
def test_a_reused_sweep_equals_a_fresh_one_and_simulates_only_the_rest(earlier, scenario):
    simulated = []

    def simulate(work):
        simulated.append(work.points.count * len(work.replications))
        return TOY.simulate(work)

    with tempfile.TemporaryDirectory() as scratch:
        new, folders = Path(scratch, "new"), [Path(scratch, str(place)) for place in range(len(earlier))]
        for folder, (old, part) in zip(folders, earlier, strict=True):
            run_sweep(TOY, old, folder, part=part)
        before, held = [*map(contents, folders)], {row for folder in folders for row in described(folder)}
        outcome = run_sweep(dataclasses.replace(TOY, simulate=simulate), scenario, new, reuse=folders)
        assert_frame_equal(rows_in(new), rows_of(scenario), check_exact=True)
        event("reused", "all" if not simulated else "some" if outcome.rows_reused else "none")
        assert outcome.rows_reused == sum(row in held for row in described(new))
        assert sum(simulated) == outcome.rows_added - outcome.rows_reused
        assert [*map(contents, folders)] == before


def sobol(points):
    return {"sobol_points": points, "arrivals.cv": {"low": 0.3, "high": 1.5}, "yard.crews": [4, 5]}


@quietly
@pytest.mark.parametrize(
    ("old", "new", "points"),
    [
        ({"sweep": sobol(4)}, {"sweep": sobol(8)}, 8),
        ({"sweep": {"yard.crews": [3, 5]}}, {"yard.crews": 5, "sweep": {"yard.tracks": ["none", 9]}}, 1),
        (
            {"sweep": {"trains.wagons": [40, 50]}},
            {"trains.wagons": 1, "sweep": {"trains.wagons.mean": [45, 40]}},
            1,
        ),
        ({"sweep": {"demand.mt_per_year": [1, 2]}}, {"sweep": {"demand.trains_per_h": [1, 2]}}, 0),
        ({"sweep": {"demand": [{"trains_per_h": 1}]}}, {"sweep": {"demand.trains_per_h": [2, 1]}}, 1),
        (
            {"sweep": {"arrivals.by_weekday.7": [0.5, 2]}, "arrivals.by_weekday": [1] * 7},
            {"sweep": {"arrivals.by_weekday": [[1] * 7, [1] * 6 + [2]]}},
            1,
        ),
        (
            {"sweep": {"unloading.sd_min": [5, 9], "unloading.dist": ["fixed", "normal"]}},
            {"sweep": {"unloading.sd_min": [7, 9], "unloading.dist": ["fixed", "normal"]}},
            3,
        ),
        (
            {"sweep": {}, "name": "Before"},
            {
                "sweep": {},
                "sizing.max_held_outside": 0.2,
                "costs": {"crew_per_year": 1, "tippler_per_year": 1, "track_per_year": 1, "train_per_h": 1},
                "uncertainty": {"arrivals.cv": {"plus_minus_pct": 5}},
            },
            1,
        ),
    ],
)
def test_a_port_point_is_known_however_it_is_written(tmp_path, old, new, points):
    run = {"run.trains": 300, "run.replications": 2}
    old, new = (load_scenario("coal-port", run | values) for values in (old, new))
    run_sweep(PORT, old, tmp_path / "old")
    assert run_sweep(PORT, new, tmp_path / "new", reuse=tmp_path / "old").rows_reused == 2 * points
    assert_fresh(tmp_path / "new", PORT, new)


@quietly
@pytest.mark.parametrize(
    ("model", "example", "key", "replications"),
    [(STATION, "ciyaowan", "moves.headway_min", 16), (TERMINAL, "terminal", "handling.train.wagons", 1)],
)
def test_the_other_models(tmp_path, model, example, key, replications):
    values = [1, 2, 3] if model is STATION else [40, 50, 60]
    run = {"run.replications": replications} if model is STATION else {}
    old, new = (
        load(model.scenario_type, example, run | {"sweep": {key: some}}) for some in (values[1:], values)
    )
    run_sweep(model, old, tmp_path / "old")
    outcome = run_sweep(model, new, tmp_path / "new", reuse=open_store(tmp_path / "old"))
    assert outcome.rows_reused == 2 * replications
    assert_fresh(tmp_path / "new", model, new)


class Derived(Toy):
    @model_validator(mode="before")
    @classmethod
    def _noise_has_a_floor(cls, data):
        return data | {"noise": max(data.get("noise", 0), data.get("inputs", {}).get("x", 0))}


def test_a_number_that_changes_another_key_is_not_mistaken(tmp_path):
    model = dataclasses.replace(TOY, scenario_type=Derived)
    old, new = (Derived.from_dict({"sweep": {"inputs.x": some}}) for some in ([1, 2, 3], [3, 4, 2]))
    run_sweep(model, old, tmp_path / "old")
    assert run_sweep(model, new, tmp_path / "new", reuse=tmp_path / "old").rows_reused == 32
    assert_fresh(tmp_path / "new", model, new)


def test_sigkill_in_the_middle_of_copying(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    run_sweep(TOY, slow_toy(), old, workers=8)
    before = contents(old)
    assert victim.start(new, reuse=str(old), die_at_sync=5, workers=2).wait() == -signal.SIGKILL
    assert victim.shard_count(new) == 3 and list(new.glob("runs/.*.tmp"))
    outcome = run_sweep(TOY, slow_toy(), new, reuse=old)
    assert outcome.rows_kept and outcome.rows_reused == outcome.rows_added == 24 * 16 - outcome.rows_kept
    assert_frame_equal(rows_in(new), rows_of(slow_toy()), check_exact=True)
    assert contents(old) == before


def test_rows_are_looked_for_a_few_shards_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(reuse, "MAX_SHARD_ROWS", 100)
    monkeypatch.setattr(reuse, "_POINTS_AT_ONCE", 7)
    read, reads, first = reuse.read_intact, [], []
    monkeypatch.setattr(reuse, "read_intact", lambda *shard: reads.append(shard) or read(*shard))
    scenario = slow_toy().with_values({"pause_s": 0})
    run_sweep(TOY, scenario, tmp_path / "old")
    run_sweep(
        TOY, scenario, tmp_path / "new", reuse=tmp_path / "old", progress=lambda *_: first.append(len(reads))
    )
    assert (first[0], len(reads)) == (2, 8)
    assert_fresh(tmp_path / "new", TOY, scenario)


@pytest.fixture
def old(tmp_path):
    run_sweep(TOY, toy(sweep={"yard.tracks": ["none", 4, 5]}), tmp_path / "old")
    return tmp_path / "old"


def with_four_tracks(draws_version, scenario, points):
    return np.array([point.yard.tracks == 4 for point in points.scenarios(scenario)])


def simulate_with_nulls(work):
    rows = TOY.simulate(work)
    return rows.add_column(4, ADDED, pa.nulls(rows.num_rows, pa.float64()))


@pytest.mark.parametrize(
    ("changes", "reused", "words"),
    [
        ({"corrected_points": with_four_tracks}, 32, "may have corrected"),
        ({}, 0, "may have corrected"),
        ({"doubt_old_rows": None}, 0, "random draws differ"),
        ({"draws_version": 0}, 0, "random draws differ"),
        ({"draws_version": 1, "null_in_old_rows": ()}, 0, "did not measure held_share"),
    ],
)
def test_no_row_is_reused_that_a_later_release_would_not_give(tmp_path, old, changes, reused, words):
    later = dataclasses.replace(LATER, simulate=simulate_with_nulls, null_in_old_rows=(ADDED.name,))
    model, scenario = dataclasses.replace(later, **changes), open_store(old).scenario(LaterToy)
    with warns("rows-not-reused") as caught:
        assert run_sweep(model, scenario, tmp_path / "new", reuse=old).rows_reused == reused
    assert words in str(caught[0].message)
    assert_fresh(tmp_path / "new", model, scenario)


@quietly
def test_a_port_sweep_of_the_second_release_is_opened_reused_and_finished(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "draws-2-format-1", tmp_path / "old")
    scenario, stored = open_store(folder).scenario(Scenario), rows_in(folder)
    wider = scenario.with_values({"sweep.yard.crews": [2, 4, 5], "run.replications": 3})
    assert run_sweep(PORT, wider, tmp_path / "new", reuse=folder).rows_reused == stored.height == 8
    assert_fresh(tmp_path / "new", PORT, wider)
    max(folder.glob("runs/*.parquet")).unlink()
    assert run_sweep(PORT, scenario, folder).rows_added == 2
    assert_frame_equal(rows_in(folder), stored, check_exact=True)


def test_a_damaged_shard_is_named_and_left_as_it_is(tmp_path, old):
    shard, scenario = min(old.glob("runs/*.parquet")), open_store(old).scenario(Toy)
    lost = pl.read_parquet(shard).height
    shard.write_bytes(shard.read_bytes()[:-1])
    before = contents(old)
    with warns("damaged-shard"):
        assert run_sweep(TOY, scenario, tmp_path / "new", reuse=old).rows_reused == 48 - lost
    assert_fresh(tmp_path / "new", TOY, scenario)
    assert contents(old) == before


def test_a_folder_that_gives_no_row_says_why(tmp_path, old):
    with warns("rows-not-reused") as caught:
        run_sweep(TOY, toy(run={"seed": 2}, sweep=CREWS), tmp_path / "new", reuse=old)
    assert "run.seed is 1 there and 2 here" in str(caught[0].message)


def test_other_sobol_points_are_not_reused(tmp_path):
    scenario = toy(sweep={"noise": {"low": 0, "high": 1}, "sobol_points": 4})
    manifest = run_sweep(TOY, scenario, tmp_path / "old").folder / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"sobol_check": 0.5}))
    with warns("rows-not-reused"):
        assert forecast_sweep(TOY, scenario, reuse=tmp_path / "old").rows_reused == 0


def test_what_cannot_be_reused_is_refused_before_anything_is_written(tmp_path, old):
    before, new = contents(tmp_path), tmp_path / "new"
    for model, out, folder, message in [
        (TOY, old, new / ".." / "nowhere", "no such folder"),
        (TOY, old, old / "runs" / "..", "also the folder for the results"),
        (TOY, new, [old, 3], "Give the path of a folder"),
        (dataclasses.replace(TOY, name="other"), new, old, "holds a toy sweep"),
    ]:
        with pytest.raises(InputError, match=message):
            run_sweep(model, toy(), out, reuse=folder, overwrite=True)
    assert contents(tmp_path) == before and not new.exists()


def test_the_command_line_counts_reused_rows_and_hands_the_folders_to_a_job_array(cli):
    def sweep(crews, *flags):
        return cli("sweep", "--set=run.trains=100", f"--set=sweep={{'yard.crews'={crews}}}", *flags)

    sweep([4], "--out=a")
    sweep([5], "--out=b b")
    flags = [4, 5, 6], "--out=c", "--reuse=a", "--reuse=b b"
    forecast = sweep(*flags, "--sbatch=job.sh", "--json").json
    assert (forecast["rows_reused"], forecast["rows"]) == (32, 16)
    assert "--reuse=a '--reuse=b b'" in Path("job.sh").read_text()
    assert "Reused 32 rows, and simulated 16." in sweep(*flags).out
