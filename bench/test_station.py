from fastyard.station import load_station, station_capacity
from fastyard.station.model import STATION
from fastyard.sweep import run_points


def test_two_thousand_disturbed_days(benchmark):
    scenario = load_station(overrides={"run.replications": 2_000})
    assert benchmark(run_points, STATION, scenario, workers=1)["stable"].all()


def test_capacity(benchmark):
    capacity = benchmark.pedantic(
        station_capacity, (load_station(),), {"workers": 1}, rounds=3, warmup_rounds=1
    )
    assert capacity.search_trains > capacity.greedy_trains
