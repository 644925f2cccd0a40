"""Random numbers from SplitMix64, whose whole state is one counter."""

import math

import numpy as np
from numpy.typing import NDArray

from fastyard_kernels.jit import inline

Stream = NDArray[np.uint64]

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@inline
def restart(stream: Stream, seed: int, number: int) -> None:
    """Turn `stream` into the stream of that number under `seed`."""
    stream[0] = _mix(_mix(np.uint64(seed) + _GOLDEN_GAMMA) + np.uint64(number))


@inline
def uniform(stream: Stream) -> float:
    """A draw from [0, 1)."""
    stream[0] += _GOLDEN_GAMMA
    return float(_mix(stream[0]) >> np.uint64(11)) * 2.0**-53


@inline
def below(stream: Stream, count: int) -> int:
    """A whole number from 0 to `count - 1`."""
    return int(uniform(stream) * count)


@inline
def lognormal(stream: Stream, sigma: float) -> float:
    """A factor with a mean of 1, by Box and Muller's method."""
    radius = math.sqrt(-2 * math.log(1 - uniform(stream)))
    return math.exp(sigma * radius * math.cos(2 * math.pi * uniform(stream)) - sigma * sigma / 2)
