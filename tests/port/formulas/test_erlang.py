import math

import pytest

from fastyard.port.formulas.base import erlang_c
from fastyard.port.rows.traffic import Traffic
from results.scripts._textbook import AllenCunneen, LeeLongton


@pytest.mark.parametrize("servers", [1, 2, 5, 16, 60])
@pytest.mark.parametrize("load", [0.05, 0.5, 0.99])
def test_erlang_c_equals_the_textbook_sum(servers, load):
    busy = servers * load
    waiting = busy**servers / math.factorial(servers) / (1 - load)
    idle = sum(busy**count / math.factorial(count) for count in range(servers))
    assert erlang_c(servers, load) == pytest.approx(waiting / (waiting + idle), rel=1e-9)


def yard(**changes):
    times = {"arrival_service_h": 0.5, "unloading_h": 2.0, "departure_service_h": 0.5}
    return Traffic(trains_per_h=0.4, crews=1, tipplers=1, **times, **changes)


@pytest.mark.parametrize("formulas", [LeeLongton(), AllenCunneen()])
def test_both_are_exact_where_theory_is(formulas):
    pollaczek_khinchine = 0.4 * 2.0**2 * (1 + 0.3**2) / (2 * (1 - 0.8))
    assert formulas.pool(yard(unloading_cv=0.3), "tippler").wait_h == pytest.approx(pollaczek_khinchine)
    # In the product form a crew is an M/M/1 queue that each train visits twice.
    exponential = yard(arrival_service_cv=1.0, departure_service_cv=1.0)
    assert formulas.pool(exponential, "crew").wait_h == pytest.approx(2 * 0.5 * 0.4 / (1 - 0.4))


def test_only_allen_cunneen_sees_the_arrivals():
    poisson, regular = yard(), yard(arrival_cv=0.5)
    for formulas, ratio in ((LeeLongton(), 1), (AllenCunneen(), 0.25)):
        assert formulas.pool(regular, "tippler").wait_h == pytest.approx(
            ratio * formulas.pool(poisson, "tippler").wait_h
        )
