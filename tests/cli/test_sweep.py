"""The commands, on the real coal-port model."""

import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from fastyard.cli import query
from fastyard.sweep import run_sweep
from tests.sweep import victim
from tests.sweep.toy import TOY, rows_in, toy

SHORT = ["--set", "run.trains=500", "--set", "run.replications=3"]


def test_rows_are_the_same_for_any_workers_and_for_a_point_alone(cli):
    for workers in (1, 5):
        outcome = cli("sweep", "--out", workers, "--workers", workers, *SHORT, "--json").json
        assert (outcome["points"], outcome["rows_added"]) == (320, 960)
    assert_frame_equal(rows_in(1), rows_in(5), check_exact=True)
    assert cli("sweep", "--out", "alone", "--set", "sweep=none", *SHORT).code == 0
    inside = rows_in(1).filter(mt_per_year=50, crews=4, tipplers=5)
    assert_frame_equal(
        rows_in("alone").drop("point"),
        inside.drop("point", "mt_per_year", "crews", "tipplers"),
        check_exact=True,
    )


def test_query_says_when_parts_are_missing(cli):
    assert "Part 1/2 of the sweep of 320 points" in cli("sweep", "--out", "a", "--part", "1/2", *SHORT).out
    assert "incomplete" in cli("query", "a").err
    cli("sweep", "--out", "a", "--part", "2/2", *SHORT)
    whole = cli("query", "a", "SELECT COUNT(*) AS rows FROM runs", "--json")
    assert (whole.json, whole.err) == ([{"rows": 960}], "")
    assert "Nothing was left to do" in cli("sweep", "--out", "a", *SHORT).out


@pytest.mark.parametrize("folder", ["my results", "-a", "terminal"])
def test_status_gives_the_command_that_finishes_a_sweep(cli, folder):
    for part in ("3/5", "5/5"):
        cli("sweep", f"--out={folder}", "--part", part, *SHORT)
    printed = cli("status", "--", folder).out
    assert all(text in printed for text in ("of 960 rows", "1-2,4 of 5", "sbatch --array=1-2,4 "))
    command = cli("status", "--json", "--", folder).json["command"]
    assert command in printed
    assert cli(*shlex.split(command)[1:]).code == 0
    assert "is complete, with 960 rows" in cli("status", "--", folder).out


def test_a_folder_stands_for_its_scenario(cli):
    cli("sweep", "--out", "a", *SHORT)
    assert cli("sweep", "a", "--set", "run.replications=4", "--json").json["rows_added"] == 320
    assert "run.seed is 1 there and 2 here" in cli("sweep", "a", "--set", "run.seed=2").err
    assert "no manifest.json" in cli("sweep", "a/runs").err


def test_the_script_for_sbatch_runs_the_sweep_and_keeps_text_as_text(cli):
    folder = "it's $(touch hacked)\n#SBATCH x"
    arguments = ["sweep", "coal-port", "--out", folder, *SHORT, "--set", "sweep={'yard.crews' = [4, 5]}"]
    planned = cli(*arguments, "--dry-run", "--sbatch", "job.sh", "--workers", 3, "--json").json
    assert (planned["rows"], planned["parts"], planned["time_limit_min"]) == (6, 1, 11)
    assert [path.name for path in Path().iterdir()] == ["job.sh"]
    subprocess.run(["bash", "job.sh"], env=os.environ | {"SLURM_ARRAY_TASK_ID": "1"}, check=True)
    assert {path.name for path in Path().iterdir()} == {"job.sh", folder}
    assert "Nothing was left to do" in cli(*arguments).out
    assert "does not go with" in cli(*arguments, "--sbatch", "job.sh", "--overwrite").err
    assert "--out DIR" in cli("sweep", "--sbatch", "job.sh").err


def test_a_dry_run_writes_nothing(cli):
    printed = cli("sweep", "--out", "a", "--dry-run", *SHORT).out
    assert all(text in printed for text in ("320", "480,000", "Expected time", "Expected disk"))
    assert not Path("a").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            [
                "--set",
                "sweep.demand.mt_per_year={from=1,to=1e6}",
                "--set",
                "sweep.yard.crews={from=1,to=1000}",
                "--set",
                "sweep.yard.tipplers={from=1,to=1000}",
            ],
            "1,000,000,000,000 points is over the limit",
        ),
        (["--set", "sweep.yard.crew=[1,2]"], "Did you mean 'crews'?"),
        (["--set", "sweep.unloading.base_min=[5,-1]"], "unloading.base_min = -1"),
        (["--part", "first"], "write it as I/N"),
        (["missing.toml"], "no such file"),
    ],
)
def test_bad_input_leaves_no_folder(cli, arguments, message):
    refused = cli("sweep", "--out", "a", *arguments)
    assert refused.code == 2
    assert message in refused.err
    assert not Path("a").exists()


def test_the_model_key_picks_the_model(cli):
    Path("yard.toml").write_text('model = "prot"')
    assert "Did you mean 'port'?" in cli("sweep", "yard.toml", "--out", "a").err
    assert cli("sweep", "terminal", "--out", "a").code == 0
    assert json.loads(Path("a/manifest.json").read_text())["model"] == "terminal"


def test_query_prints_and_writes(cli, monkeypatch):
    run_sweep(TOY, toy(sweep={"yard.rule": ["fifo", "=lifo"], "yard.load": [0.5, 2]}), "a")
    rows = cli("query", "a", "--json").json
    assert [row["stay_h"] is None for row in rows] == [False, True, False, True]
    for name in ("b.csv", "b.parquet", "b.json"):
        assert cli("query", "a", "--out", name).code == 0
    assert json.loads(Path("b.json").read_text()) == pl.read_parquet("b.parquet").to_dicts() == rows
    assert pl.read_csv("b.csv")["rule"].to_list() == ["fifo", "fifo", "'=lifo", "'=lifo"]
    assert cli("query", "a", "SELECT * FROM runs WHERE point < 0", "--json").json == []
    assert cli("query", "a", "SELECT SQRT(-load) AS x FROM runs LIMIT 1", "--json").json == [{"x": None}]
    for taken in ("a/manifest.json", "a/runs/b.parquet"):
        assert "belongs to the sweep" in cli("query", "a", "--out", taken).err
    monkeypatch.setattr(query, "ROWS_PRINTED", 2)
    shown = cli("query", "a")
    assert "stay_h_low" in shown.out and "=lifo" not in shown.out
    assert "first 2 rows" in shown.err


def test_sensitivity_finds_the_key_that_matters(cli):
    keys = {"demand.mt_per_year": 15, "arrival_service.sd_min": 5}
    settings = [f"--set=uncertainty.{key}={{plus_minus_pct={pct}}}" for key, pct in keys.items()]
    arguments = ["sensitivity", "coal-port", *settings, *SHORT, "--samples", 64]
    demand, spread = cli(*arguments, "--json").json["indices"]
    assert demand["key"] == "demand.mt_per_year"
    assert demand["total_low"] > 0.5 > 0.01 > spread["total_high"]
    assert "Shares of the variance of tracks_mean" in cli(*arguments, "--metric", "tracks_mean").out


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_sweep_of_hours_and_keeps_its_shards(tmp_path, number):
    endless = ["--set", "sweep={'run.trains' = [100, 1000000000]}", "--set", "run.replications=1024"]
    command = [sys.executable, "-m", "fastyard", "sweep", "coal-port", "--out", tmp_path, *endless]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            victim.wait_until(lambda: victim.shard_count(tmp_path), process)
            process.send_signal(number)
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 128 + number
    assert said.endswith("Finished shards are kept: run the same sweep to go on.\n")
    assert rows_in(tmp_path)["trains"].unique().to_list() == [100]
