import numpy as np
import pytest

from fastyard.errors import InputError
from fastyard.port.sizing import summary
from fastyard.port.sizing.judge import Yard
from fastyard.port.sizing.ranking import rank, table_of
from fastyard.port.sizing.robust import Draws
from fastyard.port.sizing.search import Search, with_columns
from tests.port.sizing.ports import MEAN_TRACKS, UNBUILT, best_mmc, built, example, mmc, mmc_wait_h, sized

DEMAND = {"demand.mt_per_year": {"plus_minus_pct": 25}}


def test_probabilities_follow_erlangs_formula_over_an_uncertain_rate():
    result = sized(mmc(2.6, uncertainty={"demand.trains_per_h": {"low": 1.0, "high": 4.2}}), UNBUILT)
    rates = np.linspace(1, 4.2, 2_001)
    needed = np.array([best_mmc(rate) for rate in rates])
    # Only the few draws beside a threshold can fall on its wrong side.
    tolerance = 8 / 256
    for count, probability in (
        result.probabilities.filter(resource="tipplers").select("count", "probability").rows()
    ):
        assert probability == pytest.approx(np.mean(needed <= count), abs=tolerance)
    (design,) = result.designs.to_dicts()
    assert design["robust_tipplers"] == np.quantile(needed, 0.95) > design["tipplers"]
    within = np.mean([mmc_wait_h(design["tipplers"], rate) <= 1 for rate in rates])
    assert design["feasible_probability"] == pytest.approx(within, abs=tolerance)
    assert design["robust_feasible_probability"] == 1


@pytest.mark.parametrize("extras", [{}, {"breakdowns": {"between_h": 10.0, "repair_min": 60.0}}])
def test_skipping_hopeless_designs_changes_no_optimum(extras):
    scenario = example(largest=8, sizing={"uncertainty_draws": 16, "trains_per_draw": 5_000}, **extras)
    ((_, case, designs),) = Search.of(scenario).each_case()
    draws = Draws(case, DEMAND)
    draw, design = np.divmod(np.arange(16 * designs.count), designs.count)
    points = with_columns(draws.points.take(draw), designs.take(design).columns)
    pools = zip(draw, points.columns["yard.crews"], points.columns["yard.tipplers"], strict=True)
    verdicts = draws.judge.verdicts([Yard(crews, tipplers, case=case) for case, crews, tipplers in pools])
    every = rank(draws.scenario, points, draw, table_of(dict(enumerate(verdicts)))).filter(rank=1)
    columns = ("case", "crews", "tipplers", "tracks")
    assert draws.optima(designs).select(columns).sort("case").rows() == every.select(columns).rows()


def test_a_share_varies_around_each_swept_demand():
    robust = sized(example([30, 60], largest=9, uncertainty=DEMAND), MEAN_TRACKS, using="surrogate").designs[
        "robust_tipplers"
    ]
    # 95% of the draws lie below 1.225 times the demand.
    at_that_demand = sized(
        example([30 * 1.225, 60 * 1.225], largest=9), MEAN_TRACKS, using="surrogate"
    ).designs["tipplers"]
    assert robust.to_list() == at_that_demand.to_list()


def test_absolute_draws_of_a_swept_key_are_reported():
    for entry, is_reported in (({"low": 40, "high": 60}, True), ({"dist": "normal", "sd": 3}, False)):
        result = sized(
            example([30, 60], uncertainty={"demand.mt_per_year": entry}),
            MEAN_TRACKS,
            *["absolute-uncertainty"] * is_reported,
            using="surrogate",
        )
        assert (result.designs["robust_tipplers"].n_unique() == 1) == is_reported


def test_a_limit_can_be_uncertain():
    uncertainty = {"sizing.max_tippler_wait_h": {"low": 0.1, "high": 1.1}}
    design = sized(example(uncertainty=uncertainty), MEAN_TRACKS, using="surrogate").designs.row(
        0, named=True
    )
    assert design["feasible_probability"] == pytest.approx(1.1 - design["tippler_wait_h"], abs=2 / 256)


def test_draws_beyond_the_grid_count_as_unmet():
    result = sized(
        example(largest=4, uncertainty=DEMAND),
        MEAN_TRACKS,
        "no-robust-design",
        "edge-of-range",
        using="surrogate",
    )
    (design,) = result.designs.to_dicts()
    assert design["robust_crews"] is None
    assert result.probabilities["probability"].max() == pytest.approx(1 - design["unmet_share"])


def test_a_bad_table_is_refused():
    with pytest.raises(InputError, match="Did you mean 'mt_per_year'"):
        sized(example(uncertainty={"demand.mt_per_yaer": {"plus_minus_pct": 5}}))
    with pytest.raises(InputError, match="uncertainty_draws = 100,000"):
        sized(example(uncertainty=DEMAND, sizing__uncertainty_draws=100_000))


def test_the_robust_tracks_are_those_to_build_at_the_demand_that_few_draws_exceed():
    pools = {"yard.crews": 5, "yard.tipplers": 5}
    draws = {"uncertainty_draws": 32, "trains_per_draw": 20_000}
    result = built(example(uncertainty=DEMAND, sizing=draws), overrides=pools)
    (design,) = result.designs.to_dicts()
    (busy,) = built(example([50 * 1.225], run__trains=20_000), overrides=pools).designs.to_dicts()
    # One short run a draw can put a count a track too high or too low.
    assert design["robust_tracks"] == pytest.approx(busy["confirmed_tracks"], abs=1)
    assert design["robust_tracks"] > design["confirmed_tracks"]
    curve = dict(result.probabilities.filter(resource="tracks").select("count", "probability").rows())
    assert curve[design["robust_tracks"] - 1] < 0.95 <= curve[design["robust_tracks"]]


def test_a_swept_confidence_is_each_cases_own():
    scenario = mmc(
        2.6, uncertainty={"demand.trains_per_h": {"low": 1.0, "high": 4.2}}, sizing__uncertainty_draws=32
    )
    result = sized(scenario, UNBUILT, overrides={"sweep.sizing.confidence": [0.5, 0.9]})
    said = [summary.in_words(result, row) for row in result.designs.to_dicts()]
    assert "To be 50% sure" in said[0] and "To be 90% sure" in said[1] and "95% sure" not in str(result)
