"""A seed's rows are part of what users store. If these change, `PORT.draws_version` must rise."""

import subprocess
import sys

import pytest

import fastyard
from fastyard.port.rows import cycles
from fastyard_kernels.port.vector import WIDTH
from tests.warning_codes import may_warn

KINDS = {
    "unlimited": {},
    "finite": {"yard.tracks": 12},
    "rhythm": {"arrivals.by_weekday": [5, 5, 5, 5, 5, 4, 3], "arrivals.by_hour": [2] * 12 + [3] * 12},
    "recorded weeks": {
        "arrivals": {"dist": "weeks", "weeks_min": [[*range(0, 9000, 45)], [*range(7, 9900, 60)]]}
    },
    "clockwork": {"arrivals": {"dist": "fixed"}, "demand.trains_per_h": 2},
    "classes": {"trains.classes": {"short": {"share": 1, "wagons": 30}, "long": {"share": 2, "wagons": 60}}},
    "gamma and Weibull": {
        "arrivals": {"dist": "gamma", "cv": 1.2},
        "unloading.dist": "weibull",
        "unloading.cv": 0.3,
    },
    "breakdowns": {"breakdowns": {"between_h": 30, "repair_min": 90, "dist": "exponential"}},
    "two pools, changeover": {"yard.crews": 2, "yard.departure_crews": 2, "yard.changeover_min": 9},
    "roster, loop": {"yard.crew_roster": [3] * 8 + [4] * 16, "yard.loop_min": 12},
    "stops": {
        "stoppages": {"between_h": 50, "duration_min": 60},
        "maintenance": {"start_h": 3, "duration_min": 45},
    },
    "priority": {"yard.crew_priority": "departures"},
}

# stay_h, stay_p95_h and tracks_mean. All but the finite yard's are also those of the first `draws_version`.
ROWS = {
    "unlimited": (3.4964182291666663, 4.625, 3.296742884791346),
    "finite": (3.501555729166667, 4.625, 3.2797564651790854),
    "rhythm": (3.7982625, 5.891666666666667, 3.8661446503287515),
    "recorded weeks": (3.2385229166666667, 3.7233333333333336, 2.887833162530901),
    "clockwork": (3.2268880208333335, 3.7027777777777775, 3.0438901041666666),
    "classes": (3.5128484374999998, 4.966666666666667, 3.355344809250482),
    "gamma and Weibull": (3.6182114583333336, 4.91, 3.4679463326283493),
    "breakdowns": (3.5974437499999996, 5.066666666666666, 3.3637582813696865),
    "two pools, changeover": (3.7070265625, 5.2, 3.689430237671628),
    "roster, loop": (4.033061979166667, 5.833333333333333, 4.229776912955092),
    "stops": (3.6701940104166666, 5.105555555555555, 3.4801027185236437),
    "priority": (3.4707643229166667, 4.411111111111111, 3.249847899091227),
}


@pytest.mark.parametrize("kind", KINDS)
@may_warn("short-run", "rare-stops")
def test_a_seed_keeps_its_rows(kind, monkeypatch):
    monkeypatch.setattr(
        cycles, "_NEGLIGIBLE_LEAD", 1
    )  # the pins are of just 1,000 trains, whole weeks or not
    scenario = fastyard.load_scenario("coal-port", KINDS[kind] | {"run.trains": 1000, "run.replications": 2})
    row = fastyard.simulate(scenario, workers=1).runs.select("stay_h", "stay_p95_h", "tracks_mean").row(1)
    assert row == pytest.approx(ROWS[kind], rel=1e-14)
    assert fastyard.PORT.draws_version == 3


_WITH_THE_OTHER_WIDTH = """
import sys, pytest
from fastyard_kernels import jit

features = set(jit.processor_features().split(",")) ^ {"+avx512f"}
jit.processor_features = lambda: ",".join(sorted(features))
from fastyard_kernels.port.vector import WIDTH

assert int(sys.argv[1]) != WIDTH
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", sys.argv[2] + "::test_a_seed_keeps_its_rows"]))
"""


def test_processors_of_either_vector_width_give_those_rows():
    command = [sys.executable, "-c", _WITH_THE_OTHER_WIDTH, str(WIDTH), __file__]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stdout + finished.stderr
