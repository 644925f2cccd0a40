"""The lane kernel gives exactly what the general kernel gives, or owns up to failing."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastyard.port.rows import loads
from fastyard.port.rows.model import plan
from fastyard.port.rows.stages import OPTIONS, SERVICES, options_of, suits_lanes
from fastyard.port.rows.variations import Variations
from fastyard.port.scenario import Scenario, Yard
from fastyard_kernels.port import engine, purposes
from fastyard_kernels.port.engine import fits_lanes, run_all
from fastyard_kernels.port.general import run_general
from fastyard_kernels.port.lane_state import LONGEST_SERVICE
from fastyard_kernels.port.lanes import run_lanes
from tests.port.support import example, plain_queue

GO = np.zeros(1, np.uint8)


def runs_of(scenario, replications, **columns):
    count = len(next(iter(columns.values()), [0]))
    paths = {tuple(key.split("__")): np.array(values) for key, values in columns.items()}
    planned = plan(Variations(scenario, count, paths), GO)
    runs = np.repeat(planned.encoded.runs, replications)
    runs["replication"] = np.tile(range(replications), count)
    return runs, planned


def in_lanes(runs, planned):
    streams = runs["inputs"] * 1000 + runs["replication"]
    return run_lanes(runs, streams, planned.encoded.variables, planned.encoded.calendar, GO)


def assert_as_in_general_kernel(run, planned, totals, track_ticks):
    expected = run_general(run, planned.encoded.variables[run["inputs"]], planned.encoded.calendar, GO)
    assert totals == expected.totals[0]
    assert np.trim_zeros(track_ticks, "b").tolist() == expected.track_ticks[0].tolist()


def spreads(mean_min):
    skewed = st.fixed_dictionaries(
        {"dist": st.sampled_from(["lognormal", "gamma", "weibull"]), "cv": st.floats(0, 1.5)}
    )
    return skewed | st.sampled_from(
        [{"dist": "fixed"}, {"dist": "exponential"}, {"dist": "normal", "sd_min": mean_min / 5}]
    )


@st.composite
def random_times(draw):
    """The busier pool has the drawn load, and the longest service takes from a minute to a week."""
    longest_min = draw(st.sampled_from([1, 7 * 24 * 60]) | st.floats(1, 7 * 24 * 60))
    parts = draw(st.permutations([1, *(draw(st.sampled_from([0, 0.25, 0.6, 1])) for _ in range(2))]))
    crews, tipplers = draw(st.integers(1, 64)), draw(st.integers(1, 64))
    load = draw(st.sampled_from([0.9, 0.99]) | st.floats(0.1, 0.99))
    gap_min = longest_min * max((parts[0] + parts[2]) / crews, parts[1] / tipplers) / load
    services = {
        name: {"base_min": mean / 2, "per_wagon_min": mean / 100, **draw(spreads(mean))}
        for name, mean in zip(SERVICES, longest_min * np.array(parts), strict=True)
    }
    yard = {"crews": crews, "tipplers": tipplers}
    return {
        "demand": {"trains_per_h": 60 / gap_min},
        "arrivals": draw(spreads(gap_min)),
        "yard": yard,
        **services,
    }


@st.composite
def tied_times(draw):
    """Every time is a small multiple of ten minutes, so that most instants have several events."""
    tens = st.sampled_from([0, 10, 20, 30])
    services = {name: {"base_min": draw(tens), "per_wagon_min": draw(tens) % 20} for name in SERVICES}
    yard = {"crews": draw(st.integers(1, 6)), "tipplers": draw(st.integers(1, 5))}
    longest_min = max(service["base_min"] + 2 * service["per_wagon_min"] for service in services.values())
    gap_min = 10 * max(1, round(longest_min * draw(st.sampled_from([2.2, 3])) / min(yard.values()) / 10))
    arrivals = {"dist": "fixed"}
    if draw(st.booleans()):
        random = np.random.default_rng(draw(st.integers(0, 99)))
        weeks_min = 10 * random.integers(0, 1008, (2, 10_080 // gap_min)) // 30 * 30
        arrivals = {"dist": "weeks", "weeks_min": weeks_min.tolist()}
    trains = {"wagons": {"dist": "normal", "mean": 2, "sd": 1}, "tonnes_per_wagon": 60}
    return {
        "demand": {"trains_per_h": 60 / gap_min},
        "arrivals": arrivals,
        "trains": trains,
        "yard": yard,
        **services,
    }


def rosters(crews):
    """Shifts of random lengths, some of them empty."""
    shift = st.tuples(st.sampled_from([0, crews // 2, crews, crews, crews + 2]), st.integers(1, 9))
    hours = st.lists(shift, min_size=1, max_size=6).map(lambda shifts: np.repeat(*np.array(shifts).T))
    return hours.map(lambda counts: [*np.resize(counts, 23).tolist(), crews])


@st.composite
def calendars(draw, tables):
    """Adds any mix of shifts, stops, shutdowns, seasons, slots and a fleet."""
    yard, gap_h = tables["yard"], 1 / tables["demand"]["trains_per_h"]

    def sometimes():
        return draw(st.integers(0, 2)) == 0

    if gap_h > 1 / 20:  # or a night's trains would overflow the lanes
        if sometimes():
            yard["crew_roster"] = draw(rosters(yard["crews"]))
        if "departure_crews" in yard and draw(st.booleans()):
            yard["departure_crew_roster"] = draw(rosters(yard["departure_crews"]))
        if sometimes():
            start_h, duration_min = draw(st.sampled_from([0, 6, 23.5])), draw(st.sampled_from([10, 60, 200]))
            tables["maintenance"] = {"start_h": start_h, "duration_min": duration_min}
        if sometimes():
            tables["stoppages"] = {
                "between_h": draw(st.integers(3, 50)),
                "duration_min": 40,
                **draw(spreads(40)),
            }
        if sometimes():
            one = st.fixed_dictionaries(
                {"every_days": st.sampled_from([1, 3, 7.5]), "duration_h": st.sampled_from([0.5, 2, 5])},
                optional={"first_day": st.sampled_from([0.9375, 40]), "together": st.booleans()},
            )
            tables["shutdowns"] = dict(zip("abc", draw(st.lists(one, min_size=1, max_size=3)), strict=False))
    if sometimes():
        sets = draw(st.integers(1, 12) | st.integers(1, 256))
        away_min = min(10 * max(1, round(draw(st.sampled_from([2, 4])) * sets * gap_h)), 100_000)
        in_yard = sum(tables[name]["base_min"] for name in SERVICES) * 3 / 60 / gap_h
        tables["fleet"] = {
            "sets": min(256, sets + int(in_yard)),
            "away_h": away_min / 60,
            **draw(spreads(away_min)),
        }
    if sometimes():
        for name in draw(st.sets(st.sampled_from(SERVICES), min_size=1)):
            tables[name]["factor_by_month"] = [1, 0.5] * 6
    if tables["arrivals"]["dist"] != "weeks":
        if sometimes():
            tables["arrivals"] = {"dist": "slots", "sd_min": 60 * gap_h * draw(st.sampled_from([0, 0.3, 4]))}
        if sometimes():
            tables["arrivals"] = tables["arrivals"] | {"by_month": [5, 4] + [5] * 10}


@st.composite
def yards(draw):
    """Random or tied times, with any of the options that the lanes take."""
    tables = draw(random_times() | tied_times())
    yard, unloading_min = tables["yard"], tables["unloading"]["base_min"]
    if draw(st.integers(0, 2)):
        yard["tracks"] = draw(
            st.integers(2, 4) | st.integers(2, 12) | st.integers(2, 3 * yard["crews"] + 2) | st.just(600)
        )
        yard["tracks_for_empties"] = draw(st.integers(1, min(yard["tracks"], 12) - 1))
    if draw(st.integers(0, 3)) == 0:
        yard["departure_crews"] = draw(st.integers(max(1, yard["crews"] // 2), yard["crews"]))
    if draw(st.integers(0, 3)) == 0:
        yard["changeover_min"] = 10 if unloading_min in (10, 20, 30) else unloading_min / 10
    if draw(st.integers(0, 3)) == 0:
        yard["loop_min"] = draw(st.sampled_from([10, 30, 200])) * max(1, unloading_min // 100)
    if unloading_min and draw(st.integers(0, 3)) == 0:
        tables["breakdowns"] = {"between_h": max(0.01, unloading_min / 3), "repair_min": unloading_min}
    if tables["arrivals"]["dist"] != "weeks":
        rhythms = [{}, {}, {"by_weekday": [5, 5, 6, 5, 5, 4, 4]}, {"by_hour": [0] + [3, 4] * 11 + [4]}]
        is_slow = tables["demand"]["trains_per_h"] < 50  # or an hour's peak would overflow the lanes
        tables["arrivals"] = tables["arrivals"] | draw(st.sampled_from(rhythms if is_slow else [{}]))
    if draw(st.integers(0, 3)):
        draw(calendars(tables))
    if "trains" not in tables and draw(st.integers(0, 3)) == 0:
        classes = {"short": {"share": 1, "wagons": 30}, "long": {"share": 2, "wagons": 60}}
        tables["trains"] = {"classes": classes, "tonnes_per_wagon": 60}
    run = {"trains": draw(st.integers(1, 3000)), "warmup_trains": draw(st.integers(0, 500))}
    return example(run=run | {"seed": draw(st.integers(0, 2**63 - 1))}, **tables)


def designs_near(yard):
    """Lanes of one group, which differ in each of their sizes."""
    designs = {"crews": [yard.crews, 64, yard.crews], "tipplers": [yard.tipplers] * 2 + [yard.tipplers + 1]}
    if yard.tracks:
        designs["tracks"] = [yard.tracks, yard.tracks + 3, yard.tracks + 1]
        designs["tracks_for_empties"] = [yard.tracks_for_empties, 1, yard.tracks_for_empties + 1]
    columns = {f"yard__{key}": values for key, values in designs.items()}
    if yard.loop_min:
        columns["yard__loop_min"] = [yard.loop_min, yard.loop_min, 0]
    return columns


def test_lanes_equal_the_general_kernel():
    seen = Counter()

    @settings(max_examples=500)
    @given(yards())
    def compare(scenario):
        runs, planned = runs_of(scenario, 2, **designs_near(scenario.yard))
        assert runs["suits_lanes"].all()
        runs["warmup_trains"] = scenario.run.warmup_trains  # overloaded yards are compared too
        runs["loop"] = runs["loop"].clip(max=LONGEST_SERVICE - 1)
        runs["trains"], runs["sets"][-1] = scenario.run.trains, 0
        outcome, failed = in_lanes(runs, planned)
        seen.update(runs=len(runs), failed=failed.sum())
        for row in np.flatnonzero(~failed):
            totals = outcome.totals[row]
            assert_as_in_general_kernel(runs[row], planned, totals, outcome.track_ticks[row])
            seen.update(options_of(scenario))
            seen["jammed"] += totals["blocked"] > 0 and totals["held_outside"] > runs["trains"][row] / 2

    compare()
    assert seen["failed"] < 0.15 * seen["runs"]
    for kind in ("jammed", *(key for key, option in OPTIONS.items() if option.in_lanes)):
        assert seen[kind] >= 50, kind


def test_saturated_lanes_pass_trains_as_fast_as_the_general_kernel():
    tracks, kept = zip(*((count, kept) for count in range(2, 8) for kept in range(1, count)), strict=True)
    scenario = example(yard__tracks=8, yard__tracks_for_empties=1, run__trains=30_000)
    runs, planned = runs_of(scenario, 1, yard__tracks=tracks, yard__tracks_for_empties=kept)
    runs["mean_gap"], planned.encoded.variables[:, purposes.GAP] = 0, 0
    outcome, failed = in_lanes(runs, planned)
    assert not failed.any()
    for run, track_ticks in zip(runs, outcome.track_ticks, strict=True):
        expected = run_general(run, planned.encoded.variables[0], planned.encoded.calendar, GO)
        assert np.trim_zeros(track_ticks, "b").tolist() == expected.track_ticks[0].tolist()


def test_a_real_yard_never_reaches_the_general_kernel(monkeypatch):
    monkeypatch.setattr(engine, "run_general", lambda *_: pytest.fail("a run left the lanes"))
    scenario = example(
        yard__tracks=9,
        arrivals__by_weekday=[5, 5, 5, 5, 5, 3, 2],
        breakdowns={"between_h": 40, "repair_min": 90},
        run__trains=20_000,
    )
    runs, planned = runs_of(scenario, 4, yard__tracks=[6, 7, 8, 9])
    assert planned.columns["stable"].all()
    outcomes = run_all(runs, planned.encoded.variables, planned.encoded.calendar, GO)
    assert sum(len(rows) for rows, _ in outcomes) == 16


@pytest.mark.parametrize("trains_per_h", [1 / 168, 1.9])
def test_a_working_port_never_leaves_the_lanes(trains_per_h):
    scenario = example(
        demand={"trains_per_h": trains_per_h},
        yard={"crews": 5, "tipplers": 6, "tracks": 11, "tracks_for_empties": 3, "loop_min": 10},
        yard__changeover_min=5,
        yard__crew_roster=[0] * 2 + [3] * 4 + [5] * 16 + [3] * 2,
        maintenance={"start_h": 23.5, "duration_min": 60},
        stoppages={"between_h": 100, "duration_min": 120, "dist": "exponential"},
        shutdowns={"service": {"every_days": 21, "duration_h": 12}},
        fleet={"sets": 60, "away_h": 20, "dist": "lognormal", "cv": 0.3},
        run__trains=3000,
    )
    runs, planned = runs_of(scenario, 3)
    outcome, failed = in_lanes(runs, planned)
    assert fits_lanes(runs).all() and not failed.any()
    for run, totals, track_ticks in zip(runs, *outcome, strict=True):
        assert_as_in_general_kernel(run, planned, totals, track_ticks)


@pytest.mark.parametrize("name", ["crew_load", "yard_load", "fleet_load"])
def test_saturated_runs_use_the_lanes_and_give_the_general_kernels_loads(monkeypatch, name):
    scenario = example(
        yard__crew_roster=[3] * 8 + [8] * 16,
        yard__tracks=9,
        maintenance={"start_h": 6, "duration_min": 60},
        unloading__factor_by_month=[1.2] * 3 + [1] * 9,
        fleet={"sets": 55, "away_h": 20},
    )
    monkeypatch.setattr(loads, "_remembered", {})
    with monkeypatch.context() as patched:
        patched.setattr(engine, "run_general", lambda *_: pytest.fail("a run left the lanes"))
        from_lanes = runs_of(scenario, 1, yard__crews=[4, 5, 6])[1].columns[name]
    monkeypatch.setattr(engine, "_FEWEST_LANES", 99)
    monkeypatch.setattr(loads, "_remembered", {})
    assert from_lanes.tolist() == runs_of(scenario, 1, yard__crews=[4, 5, 6])[1].columns[name].tolist()


def test_gaps_longer_than_a_lanes_clock_are_skipped_over():
    runs, planned = runs_of(plain_queue(0.001, run__trains=500), 2)
    outcome, failed = in_lanes(runs, planned)
    assert not failed.any()
    assert_as_in_general_kernel(runs[1], planned, outcome.totals[1], outcome.track_ticks[1])


def test_an_option_that_nobody_declared_goes_to_the_general_kernel():
    class WiderYard(Yard):
        weighbridge_min: float = 0

    class WiderScenario(Scenario):
        yard: WiderYard

    plain = WiderScenario.from_dict(example().to_dict())
    points = Variations(plain, 2, {("yard", "weighbridge_min"): np.array([0, 5])})
    assert suits_lanes(points).tolist() == [True, False]
    assert options_of(plain.with_values({"yard.weighbridge_min": 5})) == ["yard.weighbridge_min"]


def test_each_point_of_a_sweep_has_its_own_kernel():
    runs, _ = runs_of(example(), 1, yard__loop_min=[0, 5, 500_000])
    assert fits_lanes(runs).tolist() == [True, True, False]


def test_the_example_rarely_falls_back():
    grid = zip(*itertools.product([30, 40, 50, 60, 70], range(1, 9), range(1, 9)), strict=True)
    keys = ("demand__mt_per_year", "yard__crews", "yard__tipplers")
    runs, planned = runs_of(example(), 1, **dict(zip(keys, grid, strict=True)))
    runs = runs[np.maximum(planned.columns["crew_load"], planned.columns["tippler_load"]) <= 0.9]
    assert len(runs) > 100
    assert fits_lanes(runs).all()
    assert in_lanes(runs, planned)[1].mean() < 0.01


@pytest.mark.parametrize(
    "scenario",
    [
        plain_queue(0.5, 1, {"dist": "lognormal", "cv": 10}, yard__tracks=3, run__trains=30_000),
        plain_queue(0.5, 1, {"dist": "lognormal", "cv": 10}, run__trains=30_000),
        plain_queue(0.6, 100, {"dist": "lognormal", "cv": 6}, run__trains=30_000),
    ],
    ids=["long backlog", "long queues", "overtaking"],
)
def test_a_lane_that_overflows_is_run_again(scenario):
    runs, planned = runs_of(scenario, 16)
    runs["crowding"] = 1
    assert in_lanes(runs, planned)[1].any()
    seen = []
    for rows, outcome in run_all(runs, planned.encoded.variables, planned.encoded.calendar, GO):
        seen.extend(rows)
        for row, totals, track_ticks in zip(rows, *outcome, strict=True):
            assert_as_in_general_kernel(runs[row], planned, totals, track_ticks)
    assert sorted(seen) == list(range(16))


def test_the_kernels_agree_after_their_clocks_and_counters_wrap():
    runs, planned = runs_of(example(run__trains=10_000_000, yard__tracks=8), 1)
    outcome, failed = in_lanes(runs, planned)
    assert not failed[0]
    assert_as_in_general_kernel(runs[0], planned, outcome.totals[0], outcome.track_ticks[0])
