import numpy as np
import pytest

from fastyard import load_scenario
from fastyard.port.refit import experiment
from fastyard.port.rows.traffic import traffic_of
from fastyard.sweep.keys import bare


@pytest.mark.parametrize("sobol", [True, False])
@pytest.mark.parametrize("service", ["arrival_service", "unloading"])
@pytest.mark.parametrize(
    "times",
    [
        {"dist": "triangular", "least_min": 40, "likeliest_min": 60, "greatest_min": 140},
        {"dist": "empirical", "quantiles_min": [40, 70, 140]},
    ],
)
def test_a_service_with_no_stated_mean_is_stretched_and_keeps_its_shape(service, times, sobol):
    yard = load_scenario("coal-port", {service: times})
    points = experiment.design_points(yard, experiment.sizes_to_fit(yard), count=128, sobol=sobol)
    own, traffic = traffic_of(bare(yard)), traffic_of(bare(yard), points)
    means_min = 60 * getattr(traffic, f"{service}_h")
    assert (means_min.min(), means_min.max()) == pytest.approx((80 / 1.5, 80 * 1.5), rel=0.02)
    assert np.allclose(getattr(traffic, f"{service}_cv"), getattr(own, f"{service}_cv"))
