from pathlib import Path

import polars as pl
import pytest

SHORT = ("--set", "run.trains=2000")


def test_json_has_an_interval_for_each_metric(cli):
    result = cli("simulate", *SHORT, "--json")
    stay = result.json["metrics"]["stay_h"]
    assert result.json["stable"] is True
    assert 3.2 < stay["low"] < stay["mean"] < stay["high"] < 3.8
    assert "built-in example" in result.err


def test_workers_do_not_change_the_answer(cli):
    assert (
        cli("simulate", *SHORT, "--json", "--workers", 1).out
        == cli("simulate", *SHORT, "--json", "--workers", 7).out
    )


@pytest.mark.parametrize("name", ["coal-port", "richards-bay"])
def test_an_example_runs_once_copied_out(cli, name):
    assert cli("init", name).code == 0
    assert "stay (h)" in cli("simulate", f"{name}.toml", *SHORT).out
    assert "already exists" in cli("init", name).err


def test_an_overload_is_reported_with_its_load(cli):
    assert "Overloaded: the load on the crews is 1.427" in cli("simulate", "--set", "yard.crews=2").out
    result = cli("simulate", "--set", "yard.crews=2", "--json").json
    assert result["stable"] is False
    assert result["metrics"]["stay_h"] == {"mean": None, "low": None, "high": None}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "yard.tiplers=3"], "unknown key yard.tiplers. Did you mean 'tipplers'?"),
        (["--set", "unloading.base_min=-1"], "unloading.base_min = -1: should be greater than or equal to 0"),
        (["--set", "demand.trains_per_h=0"], "demand.trains_per_h = 0: should be greater than 0"),
        (["--set", "arrivals.cv=nan"], "arrivals.cv = nan: should be a finite number"),
        (["--set", "arrivals.dist=lognorm"], "Did you mean 'lognormal'?"),
        (["--set", "yard.tracks=1"], "yard.tracks = 1"),
        (["--set", "yard.crews"], "section.key=VALUE"),
        (["missing.toml"], "missing.toml: no such file"),
        (["terminal"], "a port scenario is needed"),
        (["--log", "log.txt"], "must end in .csv"),
        (["--log", "log.csv", "--set", "run.trains=1_000_000_000"], "over the limit"),
        (["--where", "a=b"], "need --replay"),
        (["--by", "months"], "Did you mean 'month'?"),
        (["--years", "200"], "needs --by"),
        (["--by", "year", "--replay", "log.csv"], "cannot go with --replay"),
        (["--out", "a.csv", "--log", "a.csv"], "Name two files"),
    ],
)
def test_bad_input_is_refused(cli, arguments, message):
    result = cli("simulate", *arguments)
    assert (result.code, result.out) == (2, "")
    assert message in result.err
    assert not list(Path().iterdir())


def test_a_log_replays_to_the_same_times(cli):
    assert cli("simulate", *SHORT, "--set", "run.warmup_trains=0", "--log", "first.csv").code == 0
    assert cli("simulate", "--replay", "first.csv", "--log", "second.parquet").code == 0
    first, second = pl.read_csv("first.csv"), pl.read_parquet("second.parquet")
    # The last trains of the first log had traffic behind them.
    assert first.head(1950).to_numpy() == pytest.approx(second.head(1950).to_numpy(), abs=1e-6)


def test_a_replay_of_timestamps(cli):
    Path("log.csv").write_text("When;Way\n2024-01-01 08:10;in\n2024-01-01 08:00;in\n2024-01-01 08:05;out\n")
    fixed = ["trains.wagons=50", "yard.tipplers=1", "unloading.dist=fixed", "arrival_service.dist=fixed"]
    options = ["--column", "arrival=When", "--where", "Way=in", *(f"--set={setting}" for setting in fixed)]
    metrics = cli("simulate", "--replay", "log.csv", *options, "--json").json["metrics"]
    assert metrics["tippler_wait_h"]["mean"] == pytest.approx((102 - 10) / 2 / 60)
    assert "also an input" in cli("simulate", "--replay", "log.csv", *options, "--log", "log.csv").err


def test_a_replay_says_what_it_read(cli, tmp_path):
    (tmp_path / "log.csv").write_text("arrival,cars,Lossning,driver\n2024-03-04 06:10,12,5,Ann\n")
    flags = ("--column", "unloading_min=Lossning", "--unit", "Lossning=h")
    outcome = cli("simulate", "--replay", "log.csv", "--json", *flags)
    assert "wagons from 'cars', unloading_min from 'Lossning' (h).\nNot used: 'driver'." in outcome.err
    assert outcome.json["metrics"]["unloading_h"]["mean"] == 5
    assert outcome.json["reading"]["from_scenario"] == ["arrival_service_min", "departure_service_min"]


def test_a_load_of_exactly_one_is_refused_in_true_words(cli):
    clockwork = ["arrivals.dist=fixed", "demand.trains_per_h=1", "unloading={base_min=60}", "yard.tipplers=1"]
    result = cli("simulate", *(f"--set={setting}" for setting in clockwork))
    assert "Nothing is to spare" in result.out and "without end" not in result.out


@pytest.mark.parametrize(("period", "rows", "words"), [("month", 12, "February"), ("year", 3, "90th")])
def test_results_by_period_are_printed_and_written(cli, period, rows, words):
    light = (*SHORT, "--set", "demand.mt_per_year=3", "--by", period)
    assert words in cli("simulate", *light).out
    answer = cli("simulate", *light, "--json", "--out", "by.parquet").json
    assert (answer["years"], len(answer[f"by_{period}"])) == (100, rows)
    assert pl.read_parquet("by.parquet").to_dicts() == answer[f"by_{period}"]


def test_out_alone_writes_the_metrics(cli):
    metrics = cli("simulate", *SHORT, "--json", "--out", "metrics.parquet").json["metrics"]
    assert {row.pop("metric"): row for row in pl.read_parquet("metrics.parquet").to_dicts()} == metrics
