"""The store's own costs, with runs too short for the kernels to hide them."""

import pytest

from bench.sweep import stable_sweep
from fastyard.port.rows.model import PORT
from fastyard.sweep import open_store, run_sweep

SCENARIO = stable_sweep(points=2_000, replications=16, trains=100)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_sweep(PORT, SCENARIO, tmp_path_factory.mktemp("sweep")).folder


def test_sweep_short_runs(benchmark, tmp_path):
    assert benchmark(run_sweep, PORT, SCENARIO, tmp_path, overwrite=True).rows_added == 32_000


def test_resume_a_finished_sweep(benchmark, folder):
    assert benchmark(run_sweep, PORT, SCENARIO, folder).rows_kept == 32_000


def test_summarise_every_point(benchmark, folder):
    assert benchmark(lambda: open_store(folder).points.collect()).height == 2_000
