import warnings
from contextlib import contextmanager

import pytest

from fastyard import FastyardWarning


@contextmanager
def warns(*codes):
    """The block must raise warnings with just these codes. Yields them, for a look at their figures."""
    with pytest.warns(FastyardWarning) as caught:
        yield caught
    assert {getattr(warning.message, "code", warning.message) for warning in caught} == set(codes)


@contextmanager
def may_warn(*codes):
    """The block, or the test that this decorates, may raise warnings with these codes but no others."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield
    assert {getattr(warning.message, "code", warning.message) for warning in caught} <= set(codes)
