"""Both kernels take their arrivals from one place, so these are checked against the rules in plain Python."""

import itertools

import numpy as np
from hypothesis import example as also
from hypothesis import given, settings
from hypothesis import strategies as st

from fastyard.port.rows.model import plan
from fastyard.port.rows.variations import Variations
from fastyard_kernels.port.general import run_general
from fastyard_kernels.port.purposes import THINNING_STREAM, WEEK_STREAM
from fastyard_kernels.port.records import TRAIN, Calendar
from tests.port.support import plain_queue

TRAINS = 700
GO = np.zeros(1, np.uint8)
GOLDEN_GAMMA, WORD = 0x9E3779B97F4A7C15, 2**64


def split_mix(state):
    state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % WORD
    state = (state ^ state >> 27) * 0x94D049BB133111EB % WORD
    return state ^ state >> 31


def chance(key, *labels):
    for label in labels:
        key = split_mix(split_mix((key + GOLDEN_GAMMA) % WORD) ^ label * GOLDEN_GAMMA % WORD)
    return (key >> 11) / 2**53


def arrivals_under(calendar, **fields):
    """The run, and its trains' arrivals in ticks."""
    encoded = plan(Variations(plain_queue(0.1, 20)), GO).encoded
    run, log = encoded.runs[0], np.zeros(TRAINS, TRAIN)
    for field, value in {"trains": TRAINS, "warmup_trains": 0, **fields}.items():
        run[field] = value
    run_general(run, encoded.variables[0], calendar, GO, log=log)
    return run, log["arrival"]


def overlaid_weeks(run, hours, starts):
    seed, layers = int(run["seed"]), int(np.ceil(run["week_layers"]))
    for week in itertools.count(1):
        places = []
        for layer in range(layers):
            chosen = int(chance(seed, 0, WEEK_STREAM, week, layer) * (len(starts) - 1))
            for place in range(starts[chosen], starts[chosen + 1]):
                if chance(seed, 0, THINNING_STREAM, week, place) < run["week_layers"] - layer:
                    places.append(place)
        yield from sorted(int(((week - 1) * 168 + hours[place]) * run["hour"] + 0.5) for place in places)


@settings(max_examples=60)
@given(
    sizes=st.lists(st.sampled_from([0, 1, 5, 63, 64, 65, 200]), min_size=1, max_size=4).filter(any),
    step_h=st.sampled_from([1 / 60, 24]),
    layers=st.sampled_from([1, 2, 1 + 2**-40, 3]) | st.floats(0.05, 6),
    seed=st.integers(0, 2**63 - 1),
)
@also(sizes=[65, 0, 200], step_h=24, layers=2.5, seed=1)
def test_weeks_are_overlaid_in_order_and_the_last_layer_is_thinned(sizes, step_h, layers, seed):
    random = np.random.default_rng(seed)
    hours = np.concatenate([np.sort(random.uniform(0, 168, size) // step_h * step_h) for size in sizes])
    hours[hours == 0] = -0.0  # which a scenario may hold too
    starts = np.cumsum([0, *sizes])
    run, arrivals = arrivals_under(
        Calendar(week_starts=starts, week_arrivals_h=hours), week_layers=layers, seed=seed
    )
    assert arrivals.tolist() == list(itertools.islice(overlaid_weeks(run, hours, starts.tolist()), TRAINS))


@settings(max_examples=40)
@given(open_share=st.sampled_from([0, 0.05, 0.5, 1]), seed=st.integers(0, 999))
def test_a_rhythm_brings_each_train_when_its_share_of_the_traffic_is_due(open_share, seed):
    random = np.random.default_rng(seed)
    rates = random.uniform(0.1, 1, 168) * (random.random(168) < open_share)
    rates[random.choice([0, 167, random.integers(168)])] = 1
    traffic = np.cumsum([0, *rates]) / np.cumsum(rates)[-1]

    run, steady = arrivals_under(Calendar(), seed=seed)
    week, share = np.divmod(steady / (168 * run["hour"]), 1)
    hour = np.searchsorted(traffic, share, "right") - 1
    due_h = week * 168 + hour + (share - traffic[hour]) / np.diff(traffic)[hour]
    _, arrivals = arrivals_under(Calendar(traffic_before_hour=traffic), seed=seed)
    assert arrivals.tolist() == (due_h * run["hour"]).astype(int).tolist()


def test_a_run_that_starts_again_with_more_room_begins_its_weeks_again():
    hours, starts = np.repeat([0.0, 100.0], [600, 50]), np.array([0, 650])
    calendar = Calendar(week_starts=starts, week_arrivals_h=hours)
    run, arrivals = arrivals_under(calendar, week_layers=1, crowding=0)
    assert (arrivals / run["hour"]).tolist() == [0] * 600 + [100] * 50 + [168] * 50
