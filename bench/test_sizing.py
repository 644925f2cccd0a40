"""How long sizing and a whole study take, once the kernels are compiled."""

import pytest

from fastyard.port.sizing import size
from fastyard.study import run_study

pytestmark = pytest.mark.filterwarnings("ignore::fastyard.errors.FastyardWarning")


@pytest.mark.parametrize("using", ["published", "surrogate", "simulation"])
def test_size(benchmark, using):
    result = benchmark.pedantic(size, ["coal-port"], {"using": using}, rounds=3, warmup_rounds=1)
    assert result.designs["crews"].count() == 5


def test_study(benchmark, tmp_path):
    study = benchmark.pedantic(
        run_study, ["coal-port", tmp_path / "study"], {"overwrite": True}, warmup_rounds=1
    )
    assert study.recommendation.designs["crews"].count() == 5
