import dataclasses
import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastyard import PORT, load_scenario
from fastyard.errors import FastyardWarning, InputError
from fastyard.sweep import forecast_sweep, open_store, run_points, run_sweep
from fastyard.sweep import workers as workers_module
from fastyard.sweep.job_array import plan_job_array
from tests.sweep.toy import SCHEMA, TOY, contents, rows_in, rows_of, toy
from tests.warning_codes import warns

GRID = {"yard.crews": [1, 2, 3], "yard.load": [0.5, 1.5]}
SCENARIO = toy(sweep=GRID, run={"replications": 6})


@pytest.fixture
def folder(tmp_path):
    run_sweep(TOY, SCENARIO, tmp_path / "out")
    return tmp_path / "out"


def shards(folder):
    return sorted(folder.glob("runs/*.parquet"))


def assert_holds(folder, scenario):
    assert_frame_equal(rows_in(folder), rows_of(scenario), check_exact=True)


@pytest.mark.parametrize("workers", [1, 3, 50])
def test_rows_do_not_depend_on_the_workers(tmp_path, workers):
    calls = []
    outcome = run_sweep(TOY, SCENARIO, tmp_path, workers=workers, progress=lambda *call: calls.append(call))
    assert (outcome.points, outcome.rows_added, outcome.trains_added) == (6, 36, 3600)
    assert calls == sorted(calls) and calls[-1] == (36, 36)
    assert_holds(tmp_path, SCENARIO)


@pytest.mark.parametrize("replications", [4, 64])
def test_each_shard_is_sorted_however_its_tasks_were_cut(tmp_path, replications):
    scenario = toy(sweep={"yard.crews": {"from": 1, "to": 24}}, run={"replications": replications})
    run_sweep(TOY, scenario, tmp_path, workers=50)
    for rows in map(pl.read_parquet, shards(tmp_path)):
        assert_frame_equal(rows, rows.sort("point", "replication"))


def test_tasks_fill_the_rows_that_a_processor_runs_at_once():
    sizes = []

    def simulate(work):
        sizes.append(work.points.count * len(work.replications))
        return TOY.simulate(work)

    model = dataclasses.replace(TOY, simulate=simulate, seconds_per_row=lambda _: 0.1, rows_at_once=32)
    assert run_points(model, toy(run={"replications": 128}), workers=2).height == 128
    assert sizes == [32] * 4


def test_a_models_nan_is_a_missing_value():
    def simulate(work):
        return TOY.simulate(work).set_column(4, "stay_h", [[1.0, float("nan"), None, 2.0]])

    runs = run_points(dataclasses.replace(TOY, simulate=simulate), toy(run={"replications": 4}), workers=1)
    assert runs["stay_h"].to_list() == [1.0, None, None, 2.0]


def test_a_finished_sweep_is_left_untouched(folder):
    before = contents(folder)
    outcome = run_sweep(TOY, SCENARIO, folder)
    assert (outcome.rows_kept, outcome.rows_added) == (36, 0)
    assert contents(folder) == before


def test_raising_the_replications_adds_only_the_new_ones(folder):
    before = contents(folder / "runs")
    for replications, added in ((7, 6), (40, 198)):
        scenario = SCENARIO.with_values({"run.replications": replications})
        assert run_sweep(TOY, scenario, folder).rows_added == added
        assert_holds(folder, scenario)
    assert before.items() <= contents(folder / "runs").items()


def test_a_resume_keeps_the_layout_when_the_models_costs_change(folder):
    shards(folder)[0].unlink()
    run_sweep(dataclasses.replace(TOY, seconds_per_row=lambda _: 1e3, replication_block=1), SCENARIO, folder)
    assert_holds(folder, SCENARIO)


def test_inert_keys_may_change(folder):
    renamed = SCENARIO.with_values({"name": "Høvik", "uncertainty.noise": {"plus_minus_pct": 5}})
    assert run_sweep(TOY, renamed, folder).rows_added == 0
    assert open_store(folder).scenario(TOY.scenario_type) == renamed


@pytest.mark.parametrize(
    ("values", "model", "message"),
    [
        ({"run.seed": 2}, {}, "run.seed is 1 there and 2 here"),
        ({"yard.tracks": 4}, {}, "yard.tracks is unset there and 4 here"),
        ({"sweep.yard.crews": [1, 2]}, {}, r"sweep.yard.crews is \[1, 2, 3\] there and \[1, 2\] here"),
        ({"sweep": dict(reversed(GRID.items()))}, {}, "in the order yard.crews, yard.load there"),
        ({"run.replications": 5}, {}, "run.replications is 6 there and 5 here, and can only be raised"),
        ({}, {"draws_version": 2}, "random draws differ"),
        ({}, {"name": "other"}, "model is 'toy' there and 'other' here"),
        ({}, {"schema": SCHEMA.remove(3)}, "writes other columns"),
    ],
)
def test_a_different_sweep_is_refused_with_the_difference(folder, values, model, message):
    before = contents(folder)
    with pytest.raises(InputError, match=f"{message}.*overwrite=True"):
        run_sweep(dataclasses.replace(TOY, **model), SCENARIO.with_values(values), folder)
    assert contents(folder) == before


def test_other_sobol_points_are_refused(tmp_path):
    scenario = toy(sweep={"noise": {"low": 0, "high": 1}, "sobol_points": 4})
    run_sweep(TOY, scenario, tmp_path)
    assert run_sweep(TOY, scenario, tmp_path).rows_added == 0
    manifest = tmp_path / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"sobol_check": 0.5}))
    with pytest.raises(InputError, match="SciPy"):
        run_sweep(TOY, scenario, tmp_path)


def test_overwrite_deletes_only_our_files(folder):
    theirs = [folder / "notes.txt", folder / "runs" / "points-of-mine.parquet"]
    for path in theirs:
        path.write_text("mine")
    other = toy(noise=3, sweep={"yard.crews": [7, 8]})
    with pytest.warns(FastyardWarning, match="points-of-mine.parquet is no part of this sweep"):
        run_sweep(TOY, other, folder, overwrite=True)
    assert_frame_equal(open_store(folder).runs.collect(), rows_of(other))
    assert [path.read_text() for path in theirs] == ["mine", "mine"]
    theirs[1].unlink()
    assert_holds(folder, other)


def test_another_programs_manifest_survives_even_overwrite(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "my web app"}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not the manifest of a fastyard sweep"):
        run_sweep(TOY, SCENARIO, tmp_path, overwrite=True)
    assert contents(tmp_path) == before
    with pytest.raises(InputError, match="this is a file"):
        run_sweep(TOY, SCENARIO, tmp_path / "manifest.json" / "out")


@pytest.mark.parametrize("harm", [lambda path: path.write_text('{"format'), lambda path: path.unlink()])
def test_a_lost_manifest_needs_overwrite(folder, harm):
    harm(folder / "manifest.json")
    with pytest.raises(InputError, match=r"manifest\.json.*overwrite=True"):
        run_sweep(TOY, SCENARIO, folder)
    assert run_sweep(TOY, SCENARIO, folder, overwrite=True).rows_added == 36


def flip_a_bit(data, place):
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize(
    "harm",
    [
        lambda data, _: b"",
        lambda data, _: data[: len(data) // 2],
        lambda data, _: flip_a_bit(data, len(data) // 5),
        lambda data, _: flip_a_bit(data, len(data) - 2),
        lambda _, neighbour: neighbour,
    ],
    ids=["empty", "cut", "bit in the data", "bit in the footer", "another shard"],
)
def test_a_damaged_shard_is_named_and_computed_again(folder, harm):
    shard, neighbour = shards(folder)[:2]
    rows = pl.read_parquet(shard).height
    shard.write_bytes(harm(shard.read_bytes(), neighbour.read_bytes()))
    with pytest.warns(FastyardWarning, match=f"incomplete.*damaged: {shard.name}"):
        assert open_store(folder).runs.collect().height == 36 - rows
    with pytest.warns(FastyardWarning, match=f"{shard.name} is damaged"):
        assert run_sweep(TOY, SCENARIO, folder).rows_added == rows
    assert_holds(folder, SCENARIO)


def test_a_shard_of_another_sweep_is_not_taken_for_ours(folder, tmp_path):
    run_sweep(TOY, SCENARIO.with_values({"run.seed": 9}), tmp_path / "other")
    shutil.copy(shards(tmp_path / "other")[0], folder / "runs")
    with pytest.warns(FastyardWarning, match="is damaged"):
        run_sweep(TOY, SCENARIO, folder)
    assert_holds(folder, SCENARIO)


@pytest.mark.parametrize("count", [2, 5, 30])
@pytest.mark.parametrize("precision", [None, 0.04])
def test_parts_add_up_to_the_whole(tmp_path, count, precision):
    scenario = SCENARIO.with_values({"run.precision": precision, "run.max_replications": 100})
    added = [
        run_sweep(TOY, scenario, tmp_path, part=(index, count)).rows_added for index in range(count, 0, -1)
    ]
    assert max(added) < sum(added) == rows_of(scenario).height
    assert_holds(tmp_path, scenario)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"part": (0, 4)}, r"part=\(0, 4\)"),
        ({"part": (5, 4)}, "I from 1 to N"),
        ({"part": (1, 2), "overwrite": True}, "delete the others' work"),
        ({"workers": 0}, "workers=0"),
    ],
)
def test_bad_options_leave_no_folder(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_sweep(TOY, SCENARIO, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_forecast_counts_what_is_left_and_writes_nothing(folder, tmp_path):
    fresh = forecast_sweep(TOY, SCENARIO, tmp_path / "new")
    assert (fresh.points, fresh.rows, fresh.trains, fresh.shards) == (6, 36, 3600, len(shards(folder)))
    assert fresh.seconds > 0 and fresh.disk_bytes > 36 * 8
    assert not (tmp_path / "new").exists()
    before = contents(folder)
    more = forecast_sweep(TOY, SCENARIO.with_values({"run.replications": 10}), folder)
    assert (more.rows_kept, more.rows) == (36, 24)
    assert contents(folder) == before


def test_a_forecast_does_not_try_rows_that_take_hours():
    forecast = forecast_sweep(TOY, toy(pause_s=3600, sweep=GRID), workers=2)
    assert forecast.seconds == pytest.approx(6 * 16 * 3600 / 2)


def test_a_huge_sweep_holds_only_a_window_of_its_points(tmp_path):
    seen = []

    def note(work):
        seen.append(work.points.count * len(work.replications))
        raise InputError("far enough")

    scenario = toy(sweep={"inputs.x": {"from": 1, "to": 10_000}, "inputs.y": {"from": 1, "to": 10_000}})
    with pytest.raises(InputError, match="far enough"):
        run_sweep(dataclasses.replace(TOY, simulate=note), scenario, tmp_path, workers=2)
    assert sum(seen) < 100_000


def test_a_job_array_is_sized_for_the_longest_part_of_what_is_left(tmp_path):
    scenario = toy(sweep={"yard.crews": {"from": 1, "to": 24}})
    minute_a_row = dataclasses.replace(TOY, seconds_per_row=lambda _: 60)
    fresh = plan_job_array(minute_a_row, scenario, tmp_path, workers=8)
    # 384 rows take 8 workers 48 minutes. Each of four parts gets twice its 12 minutes, and ten to start.
    assert (fresh.parts, fresh.time_limit_min) == (4, 34)
    assert {"#SBATCH --array=1-4", "#SBATCH --time=00:34:00"} <= set(fresh.script([]).splitlines())
    # The even shards are left, and all of them fall to the second of two parts.
    run_sweep(TOY, scenario, tmp_path, part=(1, 2))
    resumed = plan_job_array(minute_a_row, scenario, tmp_path, workers=8)
    assert (resumed.parts, resumed.time_limit_min) == (2, 10 + 2 * 24)


@pytest.mark.parametrize(
    ("groups", "files", "workers"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000"}, 1),
        ("0::/", {"cpu.max": "10000000 100000"}, 64),
        ("4:cpu,cpuacct:/host/path", {"cpu,cpuacct/cpu.cfs_quota_us": "400000"}, 4),
        ("4:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 64),
    ],
)
def test_the_default_workers_honour_a_cpu_quota(tmp_path, monkeypatch, groups, files, workers):
    for name, text in {
        "own": f"5:memory:/other\n{groups}",
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        **files,
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(workers_module, "_CGROUPS", tmp_path)
    monkeypatch.setattr(workers_module, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    assert (workers_module.worker_count(None), workers_module.worker_count(8)) == (workers, 8)


def test_a_sweep_counts_the_points_whose_runs_are_too_short(tmp_path):
    scenario = load_scenario("coal-port", {"run.trains": 200, "sweep": {"yard.crews": [2, 4, 5]}})
    assert run_sweep(PORT, scenario, tmp_path, part=(1, 2)).points_too_short == 0
    with warns("short-run"):
        outcome = run_sweep(PORT, scenario, tmp_path)
    assert 0 < outcome.points_too_short == open_store(tmp_path).points.collect()["too_short"].sum()
    assert "too_short" in str(outcome)
