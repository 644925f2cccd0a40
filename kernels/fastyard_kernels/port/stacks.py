"""Stacks: `DEPTH` vectors that are handled as one value, so that they stay in registers.

A vector store is dearer than the min and max before it, so the front of a sorted list is kept like this.
"""

from typing import Any

from numba.extending import intrinsic

from fastyard_kernels.jit import has_wide_registers
from fastyard_kernels.port.vector import WIDTH, VectorType, emit_load, shuffle

DEPTH = 8 if has_wide_registers() else 1  # a stack that spills to memory is slower than none


@intrinsic
def load_stack(_: Any, array: Any, index: Any) -> Any:
    """`DEPTH` neighbouring vectors. `store` puts them back."""
    return emit_load(array, index, DEPTH * WIDTH)


def _pick(vector: Any, lanes: list[int]) -> Any:
    result = VectorType(vector.dtype, len(lanes))
    return result(vector), lambda _, builder, __, values: shuffle(builder, values[0], lanes)


@intrinsic
def top(_: Any, stack: Any) -> Any:
    """The first vector of a stack."""
    return _pick(stack, list(range(WIDTH)))


@intrinsic
def repeated(_: Any, vector: Any) -> Any:
    """A stack of copies."""
    return _pick(vector, list(range(WIDTH)) * DEPTH)


@intrinsic
def moved_up(_: Any, stack: Any, filler: Any) -> Any:
    """A stack without its first vector, and with the first of `filler` at the bottom."""
    lanes = list(range(WIDTH, (DEPTH + 1) * WIDTH))
    return stack(stack, filler), lambda _, builder, __, values: shuffle(builder, values[0], lanes, values[1])
