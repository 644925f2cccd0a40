"""A later release finishes a folder that an earlier one began."""

import dataclasses
import shutil
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

from fastyard import PORT, Scenario
from fastyard.errors import FastyardWarning, InputError
from fastyard.sweep import forecast_sweep, open_store, run_sweep
from tests.sweep.toy import SCHEMA, TOY, Toy, Yard, contents, rows_in, rows_of, simulate, toy

ADDED = pa.field("held_share", pa.float64())


class LaterYard(Yard):
    sidings: int = 1


class LaterToy(Toy):
    yard: LaterYard = LaterYard()


def simulate_later(work):
    rows = simulate(work)
    return rows.add_column(4, ADDED, pa.repeat(0.25, rows.num_rows))


def doubt_finite_yards(draws_version, scenario, points):
    if any(point.yard.tracks for point in points.scenarios(scenario)):
        return f"Version {draws_version} miscounted tracks."
    return None


LATER = dataclasses.replace(
    TOY,
    scenario_type=LaterToy,
    simulate=simulate_later,
    schema=SCHEMA.insert(4, ADDED),
    draws_version=2,
    doubt_old_rows=doubt_finite_yards,
)


def begun(folder, **tables):
    """Do a third of a sweep with the earlier release, and return the scenario as the later one reads it."""
    run_sweep(TOY, toy(**tables), folder, part=(1, 3))
    return LaterToy.from_dict(tables)


@pytest.mark.parametrize("run", [{}, {"precision": 0.03}])
def test_unaffected_rows_are_finished_in_silence_with_the_folders_columns(tmp_path, run):
    tables = {"sweep": {"yard.crews": [1, 2, 3]}, "run": run}
    outcome = run_sweep(LATER, begun(tmp_path, **tables), tmp_path)
    assert outcome.rows_kept and outcome.rows_added
    assert_frame_equal(rows_in(tmp_path), rows_of(toy(**tables)), check_exact=True)
    assert open_store(tmp_path).query("SELECT crews FROM points").collect()["crews"].to_list() == [1, 2, 3]


def test_doubtful_rows_are_warned_of_by_every_run_until_the_sweep_starts_again(tmp_path):
    scenario = begun(tmp_path, sweep={"yard.tracks": ["none", 4, 5]})
    warning = r"may be wrong\. Version 1 miscounted tracks\..*afresh.*overwrite=True"
    with pytest.warns(FastyardWarning, match=warning):
        forecast_sweep(LATER, scenario, tmp_path)
    for part in [(2, 3), (3, 3), None]:
        with pytest.warns(FastyardWarning, match=warning) as caught:
            run_sweep(LATER, scenario, tmp_path, part=part)
        assert len(caught) == 1
    assert open_store(tmp_path).complete
    assert ADDED.name not in rows_in(tmp_path)
    run_sweep(LATER, scenario, tmp_path, overwrite=True)
    assert run_sweep(LATER, scenario, tmp_path).rows_added == 0
    assert rows_in(tmp_path)[ADDED.name].to_list() == [0.25] * 48


@pytest.mark.parametrize(
    ("values", "model", "message"),
    [
        ({}, {"doubt_old_rows": None}, "random draws differ"),
        ({}, {"draws_version": 0}, "random draws differ"),
        ({"yard.sidings": 2}, {}, "yard.sidings is 1 there and 2 here"),
        ({"run.precision": 0.1, "run.precision_metric": ADDED.name}, {}, "did not measure held_share"),
    ],
)
def test_what_cannot_be_finished_is_refused(tmp_path, values, model, message):
    scenario = begun(tmp_path, sweep={"yard.crews": [1, 2, 3]})
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run_sweep(dataclasses.replace(LATER, **model), scenario.with_values(values), tmp_path)
    assert contents(tmp_path) == before


def test_a_port_sweep_of_the_first_release_can_be_finished(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "out")
    scenario, stored = open_store(folder).scenario(Scenario), rows_in(folder)
    max(folder.glob("runs/*.parquet")).unlink()
    assert run_sweep(PORT, scenario, folder).rows_added == 2
    assert_frame_equal(pl.scan_parquet(folder / "runs/*.parquet").collect(), stored)
