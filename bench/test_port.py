"""The coal port's kernels under pytest-benchmark."""

import pytest

from fastyard.port.benchmark import speed_cases, time_scenario

CASES = speed_cases()
SHAPES = {"exponential": {}, "lognormal": {"cv": 0.5}, "gamma": {"cv": 0.5}, "weibull": {"cv": 0.5}}
for dist, parameters in SHAPES.items():
    services = {"base_min": 45, "dist": dist, **parameters}
    tables = dict.fromkeys(("arrival_service", "unloading", "departure_service"), services)
    CASES[f"single design, {dist} services"] = CASES["single design"].with_values(tables)


@pytest.mark.parametrize("case", CASES)
def test_simulation(benchmark, case):
    train_ns, runs = benchmark.pedantic(time_scenario, (CASES[case],), rounds=5, warmup_rounds=1)
    benchmark.extra_info["ns_per_train"] = train_ns
    assert runs["converged"].all()
