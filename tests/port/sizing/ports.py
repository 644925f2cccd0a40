"""Small scenarios, and textbook answers for them."""

import math
import warnings

from fastyard.port.scenario import load_scenario
from fastyard.port.sizing import size

SHORT = {"run.trains": 5_000, "run.replications": 8}

MEAN_TRACKS = "mean-tracks-only"
UNBUILT = "tracks-not-judged"
FORMULA_RANGE = "formula-range"
NEAR_TIE = "close-runner-up"  # at 50 Mt, the tests' short runs cannot tell 4 tipplers from 5
CLOSE_CALL = "close-tracks"


def sized(source, *expected, allowed=(), confirm_tracks=False, **options):
    """`size`, which must warn with each of the `expected` codes, and no others but those `allowed`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = size(source, confirm_tracks=confirm_tracks, **options)
    assert set(result.caveats) <= {str(warning.message) for warning in caught}
    codes = {warning.message.code for warning in caught}
    assert set(expected) <= codes <= {*expected, *allowed}, [str(warning.message) for warning in caught]
    return result


def built(source, *expected, **options):
    """The same, with the yard to build. In the tests' short runs, any count of tracks can be a close call."""
    return sized(
        source, *expected, allowed=[CLOSE_CALL, *options.pop("allowed", ())], confirm_tracks=True, **options
    )


def example(demands=(50,), largest=7, **overrides):
    sweep = {"demand.mt_per_year": list(demands)} | {
        f"yard.{pool}": {"from": 2, "to": largest} for pool in ("crews", "tipplers")
    }
    dotted = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_scenario("coal-port", SHORT | {"sweep": sweep} | dotted)


def mmc(trains_per_h, **overrides):
    """An M/M/c queue at the tipplers, with a mean service of one hour and no work for the crews."""
    values = {
        "sweep": {"yard.crews": [1, 2], "yard.tipplers": {"from": 1, "to": 8}},
        "demand.trains_per_h": trains_per_h,
        "trains.wagons": 50,
        "arrivals": {"dist": "exponential"},
        "arrival_service": {},
        "unloading": {"base_min": 60, "dist": "exponential"},
        "departure_service": {},
        "run.trains": 20_000,
    }
    return load_scenario(
        "coal-port", values | {key.replace("__", "."): value for key, value in overrides.items()}
    )


def erlang_c(servers, trains_per_h):
    waiting = trains_per_h**servers / math.factorial(servers) / (1 - trains_per_h / servers)
    return waiting / (waiting + sum(trains_per_h**busy / math.factorial(busy) for busy in range(servers)))


def mmc_wait_h(servers, trains_per_h):
    return erlang_c(servers, trains_per_h) / (servers - trains_per_h) if trains_per_h < servers else math.inf


def best_mmc(trains_per_h):
    """The fuzzy model at its default settings, solved on Erlang's formula."""

    def memberships(servers):
        scores = (trains_per_h / servers - 0.4) / 0.5, 1 - mmc_wait_h(servers, trains_per_h) / 0.5
        return sorted(min(max(score, 0), 1) for score in scores)

    return max(
        (servers for servers in range(1, 9) if mmc_wait_h(servers, trains_per_h) <= 1), key=memberships
    )
