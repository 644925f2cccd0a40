"""The 95th percentile of the stay, in constant memory.

Stays are counted in 256 bins an octave, read from the bits of a float. A bin is at most 0.4% wide.
"""

from typing import Any

from numpy import float32, int32
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.vector import reinterpret

BINS_PER_OCTAVE = 256
_SHIFT = 15  # keeps the exponent and 8 bits of the mantissa
_FIRST_BIN = (127 + 8) * BINS_PER_OCTAVE  # of 256.0, which is added so that short stays get a bin a tick


@inline
def stay_bin(stay: int) -> int:
    """The bin of one stay."""
    return (reinterpret(float32(stay + BINS_PER_OCTAVE), int32) >> _SHIFT) - _FIRST_BIN


@inline
def lower_edge(index: int) -> float:
    """The shortest stay of a bin."""
    return reinterpret(int32((index + _FIRST_BIN) << _SHIFT), float32) - float(BINS_PER_OCTAVE)


@hot
def _p95_bin(counts: NDArray[Any], trains: int, longest: int) -> tuple[int, float]:
    """The bin that holds the last of the longest 5% of `trains`, and how many of those it holds."""
    index, above = stay_bin(longest), 0.05 * trains
    while index > 0 and counts[index] < above:
        above -= counts[index]
        index -= 1
    return index, above


@hot
def tail_start(counts: NDArray[Any], trains: int, longest: int) -> int:
    """A stay that the percentile of all `trains` is sure to reach, whatever those not yet counted will do."""
    return int(lower_edge(_p95_bin(counts, trains, longest)[0]))


@hot
def stay_p95(counts: NDArray[Any], trains: int, longest: int) -> float:
    """The stay that 5% of `trains` exceed, interpolated within its bin."""
    index, above = _p95_bin(counts, trains, longest)
    low, high = lower_edge(index), lower_edge(index + 1)
    return min(float(longest), high - (high - low) * above / max(counts[index], 1))
