import doctest

import pytest

from fastyard import InputError, Scenario, TerminalScenario, load_scenario
from fastyard.config import as_scenario, loading
from fastyard.examples import example_path


def test_a_name_a_path_and_a_loaded_scenario_are_alike():
    loaded, path = load_scenario(), example_path("coal-port")
    assert as_scenario(Scenario, loaded) is loaded
    for source in ("coal-port", path, str(path), loaded):
        assert as_scenario(Scenario, source) == loaded
        assert as_scenario(Scenario, source, {"yard.crews": 9}).yard.crews == 9


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "not None"),
        (3, "type int"),
        (b"terminal", "type bytes"),
        ({"model": "terminal"}, "TerminalScenario.from_dict"),
        ("termnal", "Did you mean 'terminal'"),
        ("ciyaowan", "a terminal scenario is needed"),
        (load_scenario(), "This is a port scenario"),
    ],
)
def test_anything_else_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        as_scenario(TerminalScenario, source)


@pytest.mark.parametrize("overrides", ["yard.crews=5", ["yard.crews=5"], {1: 2}])
def test_overrides_must_be_a_mapping_of_keys(overrides):
    for source in ("coal-port", load_scenario()):
        with pytest.raises(InputError, match="dotted keys"):
            as_scenario(Scenario, source, overrides)


def test_the_docstring_examples():
    outcome = doctest.testmod(loading)
    assert outcome.attempted and not outcome.failed
