"""Random variates, a block at a time, in vector instructions.

There is no generator state. A variate is a function of a 64-bit key and a counter, so any block of any stream
can be drawn at any time, by either kernel, with the same result.
"""

import math
from typing import Any

import numpy as np
from numpy import float32, int32, uint32, uint64
from numpy.typing import NDArray

from fastyard_kernels.jit import hot, inline
from fastyard_kernels.port.vector import (
    BLOCK,
    WIDTH,
    Vector,
    any_lane,
    arange,
    convert,
    full,
    load_block,
    maximum,
    polynomial,
    reinterpret,
    sqrt,
    store,
    where,
)

# The noise of NORMAL is added to a mean. The others have mean 1 and multiply it.
FIXED, NORMAL, EXPONENTIAL, LOGNORMAL, WEIBULL, GAMMA, TRIANGULAR, EMPIRICAL = range(8)

# max(least, base + per_wagon * wagons, with noise). With z standard normal and e standard exponential:
#   NORMAL spread * z    LOGNORMAL exp(shift + spread * z)    WEIBULL exp(shift) * e ** spread
# For GAMMA, `spread` is the squared coefficient of variation.
# For TRIANGULAR, `spread` is the width over the mean, and the peak lies the share `shift` of the way across.
# For EMPIRICAL, `shift` is the number of its table in `scratch.quantiles`.
VARIABLE = np.dtype(
    [
        ("family", "i4"),
        *((name, "f4") for name in ("base", "per_wagon", "spread", "shift", "least", "share_below")),
    ]
)

# A table runs from the greatest value down: `beyond` is the chance of exceeding `value`. Spare places repeat
# the last pair. Between two pairs, values are spread evenly.
QUANTILE_PLACES, MOST_TABLES = 1024, 7
QUANTILES = np.dtype([("beyond", "f4", QUANTILE_PLACES), ("value", "f4", QUANTILE_PLACES)])

Floats = NDArray[float32]
Bits = NDArray[uint32]

_GOLDEN_GAMMA = uint64(0x9E3779B97F4A7C15)
_HASHES = 16  # a stream takes the low halves of this many hashes, and then their high halves

# Chebyshev interpolants, good to about one part in a million. The normal's follow Giles (2011): with
# x = 2u - 1 and w = -log(1 - x²), the quantile over x is smooth in w near the centre and in √w in the tails.
# fmt: off
_LOG1P_OVER_X = (0.999999968, -0.500003751, 0.33334606, -0.24968907,
                 0.199133479, -0.172782061, 0.161262479, -0.0989535074)
_EXP2 = (1.00000008, 0.693147188, 0.240221075, 0.0555035711, 0.00967603192, 0.00133908634)
_NORMAL_CENTRE = (2.1233131, 0.348802182, -0.00590574539, -0.00177240301,
                  0.000307195459, -6.41128474e-06, -4.4877881e-06, 5.03715779e-07)
_NORMAL_TAIL = (4.71708841, 1.42463527, 0.0046547207, -0.00290556571,
                0.00144596885, -0.00101255352, 0.000779673548, -0.00027524925)
# fmt: on
_ROOT_HALF_BITS = 0x3F3504F3
_MANTISSA_BITS = 23


@inline
def _mix(state: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea & Flood, 2014), for a uint64 or a vector of them."""
    state = (state ^ (state >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> uint64(27))) * uint64(0x94D049BB133111EB)
    return state ^ (state >> uint64(31))


@inline
def subkeys(key: Any, labels: Any) -> Any:
    """The key of an independent stream for each label, in a uint64 or a vector of them."""
    return _mix(_mix(uint64(key) + _GOLDEN_GAMMA) ^ (labels * _GOLDEN_GAMMA))


@inline
def subkey(key: Any, label: int) -> Any:
    """As `subkeys`, for an integer of any type."""
    return subkeys(key, uint64(label))


@hot
def fill_bits(key: uint64, first: int, bits: Bits) -> None:
    """The words `first` to `first + BLOCK` of a stream. `first` is a multiple of `BLOCK`."""
    for at in range(0, BLOCK, 2 * _HASHES):
        start = key + uint64((first + at) >> 1) * _GOLDEN_GAMMA
        hashed = _mix(arange(_HASHES, uint64) * _GOLDEN_GAMMA + start)
        store(bits, at, convert(hashed, uint32))
        store(bits, at + _HASHES, convert(hashed >> 32, uint32))


@inline
def uniform(bits: Vector) -> Vector:
    """A number in (0, 1] from the upper 31 bits. It is finest near 0, where the tails come from."""
    return (convert(reinterpret(bits >> 1, int32), float32) + 0.5) * 2.0**-31


@inline
def _log(positive: Vector) -> Vector:
    word = reinterpret(positive, int32)
    octave = (word - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    excess = reinterpret(word - (octave << _MANTISSA_BITS), float32) - 1.0
    return convert(octave, float32) * math.log(2.0) + excess * polynomial(excess, _LOG1P_OVER_X)


@inline
def _exp(power: Vector) -> Vector:
    octaves = maximum(power * (1.0 / math.log(2.0)), -125.0)
    biased = convert(octaves + 127.5, int32)
    whole_part = reinterpret(biased << _MANTISSA_BITS, float32)
    return whole_part * polynomial(octaves - convert(biased - 127, float32), _EXP2)


@hot
def fill_normal(bits: Bits, out: Floats) -> None:
    """Standard normal variates by inversion, out to 6.3 deviations. The lowest bit gives the sign."""
    word = load_block(bits, 0)
    beyond = uniform(word)
    minus_w = _log(beyond * (2.0 - beyond))
    ratio = polynomial(-2.5 - minus_w, _NORMAL_CENTRE)
    if any_lane(minus_w < -5.0):
        ratio = where(minus_w < -5.0, polynomial(sqrt(0.0 - minus_w) - 3.5, _NORMAL_TAIL), ratio)
    size = ratio * (1.0 - beyond)
    store(out, 0, reinterpret(reinterpret(size, uint32) ^ (word << 31), float32))


@hot
def _fill_log_uniform(key: uint64, first: int, out: Floats, scratch: Any) -> None:
    fill_bits(key, first, scratch.bits)
    store(out, 0, _log(uniform(load_block(scratch.bits, 0))))


@hot
def _fill_gamma(shape: float, key: uint64, first: int, out: Floats, scratch: Any) -> None:
    """Gamma variates of mean 1, by Marsaglia & Tsang (2000). Each attempt has streams of its own."""
    centre = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    for at in range(0, BLOCK, WIDTH):
        store(out, at, full(-1.0, float32))
    attempt = 0
    while any_lane(load_block(out, 0) < 0.0):
        fill_bits(subkey(key, 2 * attempt + 1) if attempt else key, first, scratch.bits)
        fill_normal(scratch.bits, scratch.normals)
        _fill_log_uniform(subkey(key, 2 * attempt + 2), first, scratch.logs, scratch)
        normal, value = load_block(scratch.normals, 0), load_block(out, 0)
        root = maximum(1.0 + normal * (1.0 / math.sqrt(9.0 * centre)), 1e-9)
        cube = root * root * root
        bound = 0.5 * normal * normal + centre * (1.0 - cube + _log(cube))
        accepted = (value < 0.0) & (load_block(scratch.logs, 0) < bound)
        store(out, 0, where(accepted, cube * (centre / shape), value))
        attempt += 1
    if shape < 1.0:
        _fill_log_uniform(subkey(key, 0), first, scratch.logs, scratch)
        store(out, 0, load_block(out, 0) * _exp(load_block(scratch.logs, 0) * (1.0 / shape)))


@hot
def _fill_triangular(width: float, peak: float, bits: Bits, out: Floats) -> None:
    """Triangular variates of mean 1, by inversion."""
    beyond = uniform(load_block(bits, 0))
    rising, falling = sqrt((1.0 - beyond) * peak), 1.0 - sqrt(beyond * (1.0 - peak))
    across = where(beyond > 1.0 - peak, rising, falling)
    store(out, 0, 1.0 + width * (across - (1.0 + peak) / 3.0))


@hot
def _fill_empirical(table: Any, bits: Bits, out: Floats) -> None:
    """Variates from a table of `QUANTILES`, by inversion."""
    store(out, 0, uniform(load_block(bits, 0)))
    for at in range(BLOCK):
        beyond, place, stride = out[at], 0, QUANTILE_PLACES // 2
        while stride:  # to the last place whose chance is under the drawn one
            place += stride * (table.beyond[uint64(place + stride)] < beyond)
            stride //= 2
        within = (beyond - table.beyond[place]) / (table.beyond[place + 1] - table.beyond[place])
        out[at] = table.value[place] + within * (table.value[place + 1] - table.value[place])


SCRATCH_FIELDS = [
    ("quantiles", QUANTILES, MOST_TABLES),
    ("bits", "u4", BLOCK),
    *((name, "f4", BLOCK) for name in ("normals", "logs", "wagons")),
]


def set_quantiles(scratch: NDArray[Any], quantiles: NDArray[Any], variables: NDArray[Any]) -> None:
    """Give fresh scratch memory the tables that `variables` draw from."""
    if len(quantiles):
        scratch["quantiles"][:, : len(quantiles)] = quantiles
    elif (variables["family"] == EMPIRICAL).any():
        raise ValueError("An empirical variable needs `Calendar.quantiles`: see `Calendar.without_arrivals`.")


@hot
def draw(variable: Any, key: uint64, first: int, out: Floats, scratch: Any) -> None:
    """The values `first` to `first + BLOCK` of a `VARIABLE`, for trains of `scratch.wagons` wagons.

    Give a record's field as `field[:]`. As a field it has another type, for which all this is compiled again.
    """
    family, spread, shift = variable.family, variable.spread, variable.shift
    if family == NORMAL or family == LOGNORMAL:  # noqa: SIM109
        fill_bits(key, first, scratch.bits)
        fill_normal(scratch.bits, out)
    elif family == GAMMA:
        _fill_gamma(1.0 / spread, key, first, out, scratch)
    elif family == TRIANGULAR:
        fill_bits(key, first, scratch.bits)
        _fill_triangular(spread, shift, scratch.bits, out)
    elif family == EMPIRICAL:
        fill_bits(key, first, scratch.bits)
        _fill_empirical(scratch.quantiles[int(shift)], scratch.bits, out)
    elif family != FIXED:
        _fill_log_uniform(key, first, out, scratch)
        exponential = maximum(0.0 - load_block(out, 0), 2.0**-26)
        store(out, 0, _log(exponential) if family == WEIBULL else exponential)

    value, noise = variable.base + variable.per_wagon * load_block(scratch.wagons, 0), load_block(out, 0)
    if family == NORMAL:
        value += spread * noise
    elif family == LOGNORMAL or family == WEIBULL:  # noqa: SIM109
        value *= _exp(shift + spread * noise)
    elif family != FIXED:
        value *= noise
    store(out, 0, maximum(value, variable.least))
