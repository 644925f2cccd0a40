import doctest
import inspect
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fastyard import FastyardWarning, errors
from fastyard.errors import argument, command_line, wording


def function_in(module, body, **names):
    """A function that seems to belong to `module`."""
    return eval(f"lambda: {body}", {"__name__": module, **names})


@pytest.mark.parametrize(
    "modules",
    [[], ["fastyard.a"], ["fastyard.a", "fastyard.b", "fastyard.c"], ["pydantic.main", "fastyard.a"]],
)
def test_a_warning_points_at_the_callers_line(modules):
    call = function_in("fastyard.inner", "warn('mind', 'Mind.')", warn=errors.warn)
    for module in modules:
        call = function_in(module, "inner()", inner=call)
    with pytest.warns(FastyardWarning) as caught:
        line, _ = inspect.currentframe().f_lineno, call()
    assert (caught[0].filename, caught[0].lineno, caught[0].message.code) == (__file__, line, "mind")


def test_flags_are_named_only_while_a_command_runs_and_in_its_threads_too():
    with pytest.raises(KeyError), command_line(), ThreadPoolExecutor(1) as pool:
        assert pool.submit(argument, "date_order", "dmy").result() == "--date-order dmy"
        assert wording(python="a", cli="b") == "b"
        raise KeyError
    assert argument("fit", Path("my fit.json")) == 'fit="my fit.json"'


def test_the_docstring_examples():
    outcome = doctest.testmod(errors)
    assert outcome.attempted and not outcome.failed
