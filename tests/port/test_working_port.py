"""Seasons, shutdowns, booked slots and a fleet, against theory and an independent simulation."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

from fastyard import PORT, InputError, simulate, train_log
from fastyard.port.replay import draw_trains
from fastyard.port.rows.loads import loads_of
from fastyard.port.rows.stages import RESOURCES, heaviest
from fastyard.sweep import Points, run_points
from tests.port.support import EXPONENTIAL, assert_agrees, example, plain_queue
from tests.warning_codes import warns

DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
WINTER = [1.2, 1.2] + [1] * 9 + [1.2]
SEASONS = {"arrivals__by_month": WINTER, "unloading__factor_by_month": WINTER}
SERVICE = {"every_days": 21, "duration_h": 12}
SHUTDOWNS = {
    "service": SERVICE,
    "overhaul": {"every_days": 365, "duration_h": 240, "first_day": 120, "apart_days": 20},
}
FLEET = {"sets": 50, "away_h": 20, "dist": "lognormal", "cv": 0.3}
YARD = {"crews": 5, "tipplers": 5, "tracks": 10, "tracks_for_empties": 3}
NIGHTS = [3] * 6 + [5] * 16 + [3] * 2
EVERYTHING = SEASONS | {"shutdowns": SHUTDOWNS, "fleet": FLEET | {"sets": 58}, "yard__crew_roster": NIGHTS}

# Pins from a scalar simulation that shares no code with fastyard, of 8 runs of 400,000 trains: each mean and
# its standard error. A mean that was given without one has half of its last digit.
METRICS = ("stay_h", "tippler_wait_h", "held_outside_share", "fleet_wait_h")
PINS = {
    "plain": ({}, (3.3313, 5e-4), (0.0948, 4e-4), (0.0022, 1e-4)),
    "slots": ({"arrivals": {"dist": "slots", "sd_min": 60}}, (3.2558, 1e-4), (0.0307, 1e-4), (0, 5e-5)),
    "winter": (SEASONS, (3.749, 0.006), (0.308, 0.002), (0.064, 0.001)),
    "shutdowns": ({"shutdowns": SHUTDOWNS}, (3.461, 0.002), (0.210, 0.001), (0.0175, 4e-4)),
    "together": (
        {"shutdowns": {"all": SERVICE | {"together": True}}},
        (3.731, 0.003),
        (0.251, 0.001),
        (0.0538, 5e-4),
    ),
    "fleet": ({"fleet": FLEET}, (3.3264, 5e-4), (0.0892, 5e-4), (0.0017, 1e-4), (0.71, 0.01)),
    "steady fleet": (
        {"fleet": {"sets": 50, "away_h": 20}},
        (3.2913, 4e-4),
        (0.0631, 3e-4),
        (4e-4, 5e-5),
        (0.61, 0.01),
    ),
    "everything": (EVERYTHING, (4.068, 0.004), (0.375, 0.002), (0.083, 0.001), (0.95, 0.05)),
}


def rows(scenario):
    return run_points(PORT, scenario)


def loads(**tables):
    return loads_of(example(**tables), Points(1))


@pytest.mark.parametrize("case", PINS)
def test_the_pins_of_an_independent_simulation(case):
    tables, *pins = PINS[case]
    runs = rows(example(yard=YARD, run__trains=200_000, **tables))
    for metric, (mean, error) in zip(METRICS, pins, strict=False):
        both_errors = math.hypot(error, runs[metric].std() / math.sqrt(runs.height))
        assert abs(runs[metric].mean() - mean) <= 4 * both_errors, metric
    assert runs["converged"].all()
    assert (
        runs["fleet_wait_h"].is_null().all() == runs["fleet_load"].is_null().all() == ("fleet" not in tables)
    )


def closed_network_per_h(sets, stations):
    """Buzen's (1973) convolution, over stations of (hours a round trip, servers)."""
    constants = np.array([1.0] + [0] * sets)
    for hours, servers in stations:
        weights = np.cumprod([1, *(hours / min(count, servers) for count in range(1, sets + 1))])
        constants = np.convolve(constants, weights)[: sets + 1]
    return constants[-2] / constants[-1]


@pytest.mark.parametrize("away", [{}, {"dist": "lognormal", "cv": 0.6}])
@pytest.mark.parametrize("sets", [40, 45, 50])
def test_a_saturated_fleet_is_a_closed_network_of_product_form(sets, away):
    minutes = {"arrival_service": 45, "unloading": 102, "departure_service": 45}
    services = {name: {"base_min": mean, **EXPONENTIAL} for name, mean in minutes.items()}
    port = {"yard": {"crews": 4, "tipplers": 4}, "fleet": {"sets": sets, "away_h": 20, **away}, **services}
    exact = closed_network_per_h(sets, [(1.5, 4), (1.7, 4), (20, sets)])
    seeds = Points(16, {"run.seed": np.arange(16)})
    measured = 3 / loads_of(example(demand={"trains_per_h": 3}, **port), seeds).fleet
    assert_agrees(measured, exact)
    assert np.abs(measured / exact - 1).max() < 0.01


def test_too_few_sets_overload_the_port_and_leave_the_yards_load_alone():
    free, short = (
        rows(example(yard=YARD, run__trains=2000, **more)) for more in ({}, {"fleet": FLEET | {"sets": 40}})
    )
    assert short["yard_load"][0] == free["yard_load"][0] < 1 < short["fleet_load"][0]
    assert not short["stable"].any() and short["stay_h"].is_null().all()
    few, many = (np.array(loads(yard=YARD, fleet=FLEET | sets)[:4]) for sets in ({}, {"sets": 200}))
    assert RESOURCES[heaviest(few)[0]].words == "fleet" != RESOURCES[heaviest(many)[0]].words


def test_an_ample_fleet_changes_no_train():
    run = {"trains": 3000, "warmup_trains": 500}
    free, ample = rows(example(run=run)), rows(example(run=run, fleet=FLEET | {"sets": 250}))
    assert ample["stay_h"].equals(free["stay_h"]) and ample["fleet_wait_h"].max() == 0


def test_each_month_has_its_share_of_the_trains_and_the_year_has_them_all():
    weights, weekdays = np.array([3, 1, 0, 1, 1, 1, 2, 1, 1, 1, 1, 2]), [1, 1, 1, 1, 1, 1, 0]
    arrivals = {"dist": "fixed", "by_month": weights.tolist(), "by_weekday": weekdays}
    days = (
        draw_trains(example(demand={"trains_per_h": 1}, arrivals=arrivals), 7 * 8760 - 1)["arrival_min"]
        // 1440
    )
    months = np.searchsorted(DAYS.cumsum(), days % 365, side="right")
    shares = weights * DAYS / (weights @ DAYS)
    assert np.bincount(months) == pytest.approx(7 * 8760 * shares, abs=8)  # a train at each month's end
    assert days.max() in (7 * 365 - 2, 7 * 365 - 1) and not (days % 7 == 6).any()


def test_the_loads_weight_each_months_factor_by_its_traffic():
    factor = np.average(WINTER, weights=WINTER * DAYS)
    plain, seasonal = loads(), loads(**SEASONS)
    assert seasonal.tippler == pytest.approx(plain.tippler * factor) and seasonal.crew == plain.crew
    assert seasonal.peak_month == pytest.approx(plain.tippler * 1.2 * 1.2 / np.average(WINTER, weights=DAYS))
    assert np.isnan(plain.peak_month) and seasonal.worst_month == 1
    busy_june = loads(departure_service__factor_by_month=[1] * 5 + [2] + [1] * 6)
    assert busy_june.peak_month == pytest.approx(1.5 * plain.crew) and busy_june.worst_month == 6
    assert_agrees(rows(example(**SEASONS, run__trains=1))["tippler_utilisation"], seasonal.tippler[0])


def test_a_saturated_yard_meets_each_month_as_often_as_its_trains_do():
    ample = {"yard": {"crews": 20, "tipplers": 5, "tracks": 40, "tracks_for_empties": 15}}
    found = loads(**ample, arrivals__by_month=[6] + [1] * 11, unloading__factor_by_month=[1.5] + [1] * 11)
    assert found.yard == pytest.approx(found.tippler, rel=0.01)


@pytest.mark.parametrize(
    ("tables", "down_share"),
    [
        ({"shutdowns": {"one": SERVICE}}, 12 / 504),
        ({"shutdowns": {"one": SERVICE, "again": SERVICE, "later": SERVICE | {"first_day": 0.25}}}, 18 / 504),
        (
            {
                "shutdowns": {"all": {"every_days": 2, "duration_h": 3, "together": True}},
                "maintenance": {"start_h": 2, "duration_min": 120},
            },
            6 / 48,
        ),
    ],
)
def test_shutdowns_count_once_in_the_load_and_in_the_down_time(tables, down_share):
    runs = rows(example(**tables, run__trains=20_000))
    assert runs["tippler_load"][0] == pytest.approx(loads().tippler[0] / (1 - down_share))
    assert_agrees(runs["tippler_down_share"], down_share)


def test_a_train_in_a_tippler_is_finished_and_the_shutdown_still_ends_on_time():
    shutdown = {"every_days": 1, "duration_h": 2, "first_day": 0.25}  # 06:00 to 08:00
    trains = pl.DataFrame({"arrival_min": [330, 340], "unloading_min": 60})
    log = train_log(plain_queue(0.5, shutdowns={"daily": shutdown}), trains)
    assert log.select("unloading_start_min", "unloading_end_min").rows() == [(330, 390), (480, 540)]


def test_slots_with_no_error_are_fixed_gaps():
    fixed, slots = ({"dist": "fixed"}, {"dist": "slots", "sd_min": 0})
    assert rows(example(arrivals=slots, run__trains=2000)).equals(
        rows(example(arrivals=fixed, run__trains=2000))
    )


def test_each_train_misses_its_slot_by_an_independent_normal_error():
    sparse = {"demand": {"trains_per_h": 0.1}, "arrivals": {"dist": "slots", "sd_min": 20}}
    errors = draw_trains(example(**sparse), 5000)["arrival_min"].to_numpy() - 600 * np.arange(1, 5001)
    assert stats.kstest(errors / 20, "norm").pvalue > 0.001
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 4 / math.sqrt(5000)


def test_trains_that_swap_slots_are_numbered_as_they_arrive_and_none_is_lost():
    dense = {"demand": {"trains_per_h": 6}, "arrivals": {"dist": "slots", "sd_min": 1000}}
    arrivals = draw_trains(example(**dense), 400_000)["arrival_min"].to_numpy()
    assert (np.diff(arrivals) >= 0).all()
    # The trains by any time less the slots by then: a sum of Bernoulli errors, of variance sd / (gap √π).
    times = np.arange(20_000, 3_900_000, 8000) + 5
    ahead = np.searchsorted(arrivals, times) - times // 10
    assert abs(ahead.mean()) < 4.5 * ahead.std() / math.sqrt(len(times))
    assert ahead.var() == pytest.approx(100 / math.sqrt(math.pi), rel=4.5 * math.sqrt(2 / len(times)))


@pytest.mark.parametrize("trains_a_day", [1, 3, 7])
def test_no_train_comes_in_an_hour_without_traffic(trains_a_day):
    opening = {"dist": "fixed", "by_hour": [0] * 6 + [1] * 12 + [0] * 6}
    scenario = example(demand={"trains_per_h": trains_a_day / 24}, arrivals=opening)
    minutes = draw_trains(scenario, 5000)["arrival_min"].to_numpy() % 1440
    assert minutes[trains_a_day - 1 :: trains_a_day] == pytest.approx(360, abs=0.1)
    assert ((minutes >= 360) & (minutes < 1080)).all()


def test_a_short_run_measures_whole_weeks():
    weekly = {"arrivals__by_weekday": [1] * 5 + [0.3] * 2, "demand": {"trains_per_h": 20}}
    runs = rows(plain_queue(1, 5, {"base_min": 9, **EXPONENTIAL}, **weekly, run__trains=2000))
    assert runs["trains"].unique().to_list() == [20 * 168]
    assert_agrees(runs["tippler_utilisation"], 0.6)


@pytest.mark.parametrize(
    ("tables", "asked", "measured"),
    [
        ({"arrivals__by_weekday": [1] * 5 + [0.3] * 2}, 100_000, 100_000),
        ({"maintenance": {"start_h": 0, "duration_min": 240}}, 100, 3 * 48),
        ({"shutdowns": {"service": SERVICE}}, 2000, 2 * 21 * 48),
        ({"shutdowns": {"service": SERVICE}, **SEASONS}, 2000, 365 * 48),
        (SEASONS, 365 * 48, 365 * 48),
    ],
)
def test_a_run_is_rounded_up_to_its_longest_cycle_unless_it_is_long_already(tables, asked, measured):
    scenario = example(demand={"trains_per_h": 2}, **tables, run={"trains": asked, "replications": 1})
    assert rows(scenario)["trains"][0] == measured


def test_frequent_short_repairs_are_not_rounded_away():
    breakdowns = {"between_h": 0.01, "repair_min": 0.03}
    runs = rows(plain_queue(0.38095, 1, {"base_min": 120}, breakdowns=breakdowns, run__trains=20_000))
    work_h, variance = 2 * 1.05, 200 * (0.03 / 60) ** 2
    pollaczek_khinchine = 0.38095 * (work_h**2 + variance) / (2 * (1 - 0.38095 * work_h))
    assert_agrees(runs["tippler_wait_h"], pollaczek_khinchine)


def test_a_time_that_the_clock_cannot_resolve_is_named():
    with warns("time-unresolved"):
        PORT.check(example(arrival_service={"base_min": 0.01}, yard__loop_min=500_000), Points(1))


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"shutdowns": {"long": {"every_days": 2, "duration_h": 48}}}, "shorter than every_days"),
        ({"shutdowns": {"both": SERVICE | {"together": True, "apart_days": 2}}}, "apart_days does not apply"),
        ({"shutdowns": dict.fromkeys("abcdefghi", SERVICE)}, "shutdowns"),
        (
            {
                "shutdowns": {
                    name: {"every_days": 1, "duration_h": 12, "first_day": day}
                    for name, day in [("a", 0), ("b", 0.5)]
                }
            },
            "no time to run",
        ),
        ({"arrivals__by_month": [0] * 12}, "no train would ever arrive"),
        ({"arrivals__by_month": [1] * 11}, "by_month.*12"),
        ({"unloading__factor_by_month": [0] * 12}, "factor_by_month"),
        ({"arrivals": {"dist": "weeks", "weeks_min": [[0]], "by_month": WINTER}}, "own rhythm"),
        ({"arrivals": {"dist": "slots"}}, "needs sd_min"),
        ({"arrivals": {"dist": "slots", "sd_min": 100_000}}, "over 256 slots"),
        ({"fleet": {"sets": 0, "away_h": 20}}, "fleet.sets"),
        ({"fleet": {"sets": 5}}, "away_h is missing"),
    ],
)
def test_bad_input_is_named(tables, words):
    with pytest.raises(InputError, match=words):
        simulate(example(**tables))


def test_the_new_numbers_can_be_swept_and_each_point_is_what_it_is_alone():
    scenario = example(
        yard=YARD,
        **EVERYTHING,
        arrivals__dist="slots",
        arrivals__sd_min=30,
        run__trains=1,
        run__replications=2,
    )
    columns = {
        "fleet.sets": [55, 60],
        "fleet.away_h": [18.0, 20.0],
        "arrivals.sd_min": [10.0, 45.0],
        "shutdowns.service.duration_h": [6.0, 9.0],
        "unloading.factor_by_month.2": [1.0, 1.3],
        "yard.tipplers": [5, 6],
    }
    for keys in (columns, columns.keys() - {"unloading.factor_by_month.2"}):
        points = Points(2, {key: np.array(columns[key]) for key in keys})
        alone = pl.concat(rows(one) for one in points.scenarios(scenario))
        assert run_points(PORT, scenario, points)[PORT.schema.names].equals(alone[PORT.schema.names])


def test_a_sweep_cannot_make_a_shutdown_as_long_as_its_period():
    columns = {"shutdowns.a.every_days": np.array([21, 0.5]), "shutdowns.a.duration_h": np.array([6, 12])}
    with pytest.raises(InputError, match=r"shutdowns\.a.*shorter than every_days"):
        PORT.check(example(shutdowns={"a": SERVICE}), Points(2, columns))


@pytest.mark.parametrize(
    "change",
    [
        {"yard.crew_roster.1": 1},
        {"unloading.factor_by_month.6": 2},
        {"arrivals.by_month.1": 5},
        {"shutdowns.service.together": True},
        {"fleet.cv": 0.31},
        {"run.seed": 2},
    ],
    ids=str,
)
def test_a_remembered_capacity_is_never_taken_for_another_ports(change):
    port = example(yard=YARD, **EVERYTHING)
    assert loads_of(port, Points(1)).fleet != loads_of(port.with_values(change), Points(1)).fleet


@pytest.mark.parametrize(
    ("rhythm", "every_days", "days"),
    [
        ({"arrivals__by_weekday": [1, 1, 1, 1, 1, 0.3, 0.3]}, 10, 50),  # 7 weeks and a day
        ({"arrivals__by_month": WINTER}, 547.5, 3 * 365),
        ({"arrivals__by_month": WINTER}, 270, 3 * 365),  # 4 shutdowns and 15 days
        ({"arrivals__by_month": WINTER}, 21, 365),
    ],
)
def test_a_run_is_fair_to_a_rhythm_and_a_shutdown_that_are_out_of_step(rhythm, every_days, days):
    shutdowns = {"service": SERVICE | {"every_days": every_days}}
    scenario = example(demand={"trains_per_h": 1}, shutdowns=shutdowns, run__trains=100, **rhythm)
    assert PORT.trains_per_row(scenario) == 24 * days


def test_a_yearly_shutdown_counts_in_the_months_in_which_it_falls():
    june = {"every_days": 365, "duration_h": 15 * 24, "first_day": 155, "together": True}
    found = loads(shutdowns={"june": june})
    assert found.peak_month == pytest.approx(2 * loads().tippler) and found.worst_month == 6
    assert np.isnan(loads(shutdowns={"service": SERVICE}).peak_month)
