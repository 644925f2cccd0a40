import itertools
import math

import numpy as np
import pytest

from fastyard.errors import InputError
from fastyard.port.formulas import formulas_for
from fastyard.port.replay import draw_trains
from fastyard.port.rows.traffic import Traffic
from fastyard.port.sizing.paper_procedure import TABLE_1, beside_the_paper, optima_of
from fastyard.sweep import Points
from tests.port.sizing.ports import FORMULA_RANGE, MEAN_TRACKS, example, sized


@pytest.fixture(scope="module")
def result():
    return sized("coal-port", MEAN_TRACKS, FORMULA_RANGE, "edge-of-range", using="published")


def test_the_papers_crews_and_tipplers_are_reproduced(result):
    pools = ("crews", "tipplers")
    assert result.designs.select(pools).rows() == [(3, 3), (3, 4), (4, 5), (5, 5), (5, 6)]
    assert result.designs.select(pools).rows() == TABLE_1.select(pools).rows()


def test_the_means_keep_to_their_pins(result):
    designs = result.designs
    assert designs["tracks"].to_list() == [3, 4, 4, 5, 5]
    assert designs["crew_utilisation"].to_list() == pytest.approx(
        [0.639, 0.679, 0.706, 0.727, 0.740], abs=0.01
    )
    assert designs["tippler_utilisation"].to_list() == pytest.approx(
        [0.660, 0.717, 0.724, 0.744, 0.759], abs=0.01
    )
    assert designs["stay_h"].to_list() == pytest.approx([3.79, 3.80, 3.74, 3.71, 3.66], abs=0.03)
    crews = beside_the_paper(result)["probabilities"].filter(resource="crews")
    assert crews["probability"].to_list() == pytest.approx([0.72, 1, 0.96, 0.97, 0.92, 0.80], abs=0.012)


def test_only_pools_of_up_to_six_are_searched(result):
    assert result.candidates["crews"].max() == result.candidates["tipplers"].max() == 6
    with pytest.raises(InputError, match="cover up to 6"):
        sized(
            "coal-port",
            MEAN_TRACKS,
            FORMULA_RANGE,
            "edge-of-range",
            using="published",
            overrides={"yard.crews": 7},
        )


def test_each_draw_gets_the_optimum_that_a_plain_loop_finds():
    scenario, formulas = example([70], sizing__max_tracks=4.5), formulas_for("published")
    grid = [design for design in itertools.product(range(2, 7), repeat=2) if design != (4, 5)]
    trains = draw_trains(scenario.with_values({"demand.mt_per_year": 70}), 60)
    expected = []
    for train in trains.to_dicts():
        hours = {
            f"{name}_h": train[f"{name}_min"] / 60
            for name in ("arrival_service", "unloading", "departure_service")
        }
        scored = []
        for crews, tipplers in grid:
            queues = Traffic(
                trains_per_h=70e6 / 8760 / train["tonnes"], crews=crews, tipplers=tipplers, **hours
            )
            means = {name: float(value) for name, value in formulas.predict(queues).items()}
            if means["crew_wait_h"] <= 1 and means["tippler_wait_h"] <= 1 and means["tracks_mean"] <= 4.5:
                scores = [(means[f"{pool}_utilisation"] - 0.4) / 0.5 for pool in ("crew", "tippler")]
                scores.append((1.5 - means["stay_h"] / sum(hours.values())) / 0.5)
                scored.append(
                    (sorted(np.minimum(scores, 1)), -crews, -tipplers, math.ceil(means["tracks_mean"]))
                )
        expected += [(-crews, -tipplers, tracks) for _, crews, tipplers, tracks in sorted(scored)[-1:]]
    designs = Points(len(grid), dict(zip(("yard.crews", "yard.tipplers"), np.array(grid).T, strict=True)))
    optima = optima_of(scenario.with_values({"demand.mt_per_year": 70}), designs, trains, formulas)
    assert 0 < len(expected) < trains.height
    assert optima.select("crews", "tipplers", "tracks").rows() == expected


def test_a_choice_that_is_overloaded_in_truth_gives_way_to_one_that_keeps_up():
    scenario = example([90], sizing__paper_draws=2_000, sizing__confidence=0.2)
    result = sized(
        scenario,
        "published-overload",
        allowed=[MEAN_TRACKS, FORMULA_RANGE, "edge-of-range"],
        using="published",
    )
    (design,) = result.designs.to_dicts()
    busy_crews = 90e6 / 8760 / 3000 * 1.5
    assert design["crews"] == math.ceil(busy_crews)
    assert design["crew_load"] == pytest.approx(busy_crews / design["crews"])
    assert design["stable"] and design["overloaded_share"] > 0.2


def test_unmet_draws_can_put_the_confidence_out_of_reach():
    design = sized(
        example([70], sizing__paper_draws=2_000, sizing__confidence=0.999),
        "no-feasible-design",
        allowed=[MEAN_TRACKS, FORMULA_RANGE],
        using="published",
    ).designs
    assert design.select("crews", "binding_limit").row(0) == (None, "confidence")
