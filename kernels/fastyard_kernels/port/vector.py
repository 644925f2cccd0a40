"""A Numba type for a vector of `WIDTH` or `BLOCK` numbers, so that SIMD kernels read as arithmetic.

It wraps an LLVM vector, which LLVM lowers to whatever the processor has. Operators work lane by lane, a plain
number stands for that number in every lane, and comparisons give vectors of booleans. Integers wrap. Floats
are never fused or reordered, so every processor computes the same bits. Memory access is unchecked.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from fastyard_kernels.jit import processor_features

# An instruction waits several cycles for its inputs, so a vector is two registers and a block is eight: the
# processor works on one register while it waits for another. The widths change the speed, never the results.
_HAS_AVX512 = "+avx512f" in processor_features().split(",")
WIDTH = 32 if _HAS_AVX512 else 16
BLOCK = 4 * WIDTH

Vector: TypeAlias = Any  # for annotations: vectors exist only inside compiled code


class VectorType(types.Type):
    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.width))


_I32, _I64 = ir.IntType(32), ir.IntType(64)


def _shuffle(builder: Any, vector: Any, lanes: list[int], more: Any = None) -> Any:
    """Emit a choice of lanes. Those of `more` are numbered after those of `vector`."""
    return builder.shuffle_vector(vector, more or vector, ir.Constant(ir.VectorType(_I32, len(lanes)), lanes))


def _broadcast(builder: Any, number: Any, width: int = WIDTH) -> Any:
    blank = ir.Constant(ir.VectorType(number.type, width), None)
    return _shuffle(builder, builder.insert_element(blank, number, _I32(0)), [0] * width)


def _first_vector(*kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, VectorType)), None)


def _as_vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each plain number broadcast to the type of the vector among them."""
    vector = _first_vector(*kinds)
    return [
        value
        if isinstance(kind, VectorType)
        else _broadcast(builder, context.cast(builder, value, kind, vector.dtype), vector.width)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _compare(builder: Any, dtype: Any, symbol: str, left: Any, right: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(symbol, left, right)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(symbol, left, right)


def _overload(operators: list[Any], emit: Callable[..., Any], *, gives_mask: bool = False) -> None:
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
            if len(vectors) != 1:
                return None
            vector = vectors.pop()
            return (VectorType(types.boolean, vector.width) if gives_mask else vector)(*kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = _first_vector(*signature.args).dtype
        return emit(builder, dtype, *_as_vectors(context, builder, signature.args, values))

    for function in operators:
        infer_global(function)(Typing)
        for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(function, *kinds)(lower)


def _arithmetic(for_floats: str, for_signed: str, for_unsigned: str) -> Callable[..., Any]:
    def emit(builder: Any, dtype: Any, left: Any, right: Any) -> Any:
        for_integers = for_signed if getattr(dtype, "signed", False) else for_unsigned
        return getattr(builder, for_floats if isinstance(dtype, types.Float) else for_integers)(left, right)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, dtype, left, right: _compare(builder, dtype, symbol, left, right)


_overload([operator.add, operator.iadd], _arithmetic("fadd", "add", "add"))
_overload([operator.sub, operator.isub], _arithmetic("fsub", "sub", "sub"))
_overload([operator.mul, operator.imul], _arithmetic("fmul", "mul", "mul"))
_overload([operator.and_, operator.iand], _arithmetic("", "and_", "and_"))
_overload([operator.or_, operator.ior], _arithmetic("", "or_", "or_"))
_overload([operator.xor, operator.ixor], _arithmetic("", "xor", "xor"))
_overload([operator.lshift], _arithmetic("", "shl", "shl"))
_overload([operator.rshift], _arithmetic("", "ashr", "lshr"))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _overload([getattr(operator, _name)], _comparison(_symbol), gives_mask=True)


def _extreme(symbol: str, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = _as_vectors(context, builder, signature.args, values)
        return builder.select(_compare(builder, signature.return_type.dtype, symbol, *pair), *pair)

    return _first_vector(left, right)(left, right), emit


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """The lesser in each lane."""
    return _extreme("<", left, right)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The greater in each lane."""
    return _extreme(">", left, right)


@intrinsic
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """As `numpy.where`, for a comparison or a `mask`. At least one of the two choices is a vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        holds = values[0]
        choices = _as_vectors(context, builder, signature.args[1:], values[1:])
        if getattr(condition, "dtype", None) != types.int32:
            return builder.select(holds, *choices)
        holds = builder.icmp_signed("<", holds, ir.Constant(holds.type, None))
        # The fence stops a choice that is stored from becoming a masked store, which AMD's cores do slowly.
        return _opaque(builder, builder.select(holds, *choices))

    return _first_vector(chosen, otherwise)(condition, chosen, otherwise), emit


def _opaque(builder: Any, vector: Any) -> Any:
    """The same bits, behind a fence that costs no instruction and that LLVM cannot see through."""
    floats = ir.VectorType(ir.FloatType(), vector.type.count * vector.type.element.width // 32)
    name = f"llvm.arithmetic.fence.v{floats.count}f32"
    return builder.bitcast(_call(builder, name, floats, builder.bitcast(vector, floats)), vector.type)


@intrinsic
def mask(_: Any, comparison: Any) -> Any:
    """An int32 vector with all bits set, which is -1, in the lanes where a comparison holds, and 0 elsewhere.

    Only AVX-512 has registers for comparisons. Elsewhere, one that is kept for later is narrowed to bytes and
    widened again at each use. A mask is not.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        widened = builder.sext(values[0], context.get_value_type(signature.return_type))
        return widened if _HAS_AVX512 else _opaque(builder, widened)

    return VectorType(types.int32, comparison.width)(comparison), emit


@intrinsic
def unless(_: Any, excluded: Any, vector: Any) -> Any:
    """`vector`, with 0 in the lanes of a mask."""
    return vector(excluded, vector), lambda _, builder, __, values: builder.and_(
        builder.not_(values[0]), values[1]
    )


@intrinsic
def full(_: Any, number: Any, dtype: Any) -> Any:
    """One number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(builder, context.cast(builder, values[0], number, dtype.instance_type))

    return VectorType(dtype.instance_type)(number, dtype), emit


@intrinsic
def full_like(_: Any, vector: Any, number: Any) -> Any:
    """One number in every lane of a vector like this one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vectors(context, builder, signature.args, values)[1]

    return vector(vector, number), emit


@intrinsic(prefer_literal=True)
def arange(_: Any, count: Any, dtype: Any) -> Any:
    """0, 1, 2, … in a vector of `count` lanes, which is a constant."""
    result, numbers = VectorType(dtype.instance_type, count.literal_value), list(range(count.literal_value))
    return result(count, dtype), lambda context, *_: ir.Constant(context.get_value_type(result), numbers)


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """The same values in another type. Floats are truncated, and convert to and from signed integers."""
    source, target = vector.dtype, dtype.instance_type
    if isinstance(source, types.Float) or isinstance(target, types.Float):
        cast = "fptosi" if isinstance(source, types.Float) else "sitofp"
    else:
        cast = "zext" if target.bitwidth > getattr(source, "bitwidth", 1) else "trunc"

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, cast)(values[0], context.get_value_type(signature.return_type))

    return VectorType(target, vector.width)(vector, dtype), emit


@intrinsic
def reinterpret(_: Any, value: Any, dtype: Any) -> Any:
    """The same bits, of a vector or a plain number, as another type of the same size."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    target = dtype.instance_type
    result = VectorType(target, value.width) if isinstance(value, VectorType) else target
    return result(value, dtype), emit


def _transpose_quartets(builder: Any, vectors: list[Any]) -> list[Any]:
    """Of four 32-bit vectors, each quartet of lanes is transposed where it lies.

    Moves within a quartet are far cheaper than moves between two.
    """
    width = vectors[0].type.count

    def unpack(left: Any, right: Any, *lanes: int) -> Any:
        chosen = [at + lane for at in range(0, width, 4) for lane in lanes]
        return _opaque(builder, _shuffle(builder, left, chosen, right))

    transposed = []
    for at in (0, 2):
        pairs = (at, width + at, at + 1, width + at + 1)
        front, back = unpack(*vectors[:2], *pairs), unpack(*vectors[2:], *pairs)
        transposed += [unpack(front, back, row, row + 1, width + row, width + row + 1) for row in (0, 2)]
    return transposed


def _join(builder: Any, vectors: list[Any]) -> Any:
    """Vectors end to end. Their number is a power of two."""
    if len(vectors) == 1:
        return vectors[0]
    front, back = _join(builder, vectors[: len(vectors) // 2]), _join(builder, vectors[len(vectors) // 2 :])
    return _shuffle(builder, front, list(range(2 * front.type.count)), back)


@intrinsic
def rows_of(_: Any, columns: Any) -> Any:
    """A vector four times as wide, whose lanes come in turn from a tuple of four 32-bit vectors."""
    width = columns[0].width

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _join(builder, _transpose_quartets(builder, cgutils.unpack_tuple(builder, values[0])))
        quartets = [row * width + at for at in range(0, width, 4) for row in range(4)]
        return _shuffle(builder, rows, [at + lane for at in quartets for lane in range(4)])

    return VectorType(columns[0].dtype, 4 * width)(columns), emit


def _call(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    kind = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _spill(builder: Any, vector: Any) -> Any:
    place = cgutils.alloca_once(builder, vector.type)
    builder.store(vector, place)
    return place


def _forget(builder: Any, place: Any) -> None:
    """Emit empty assembly, after which LLVM no longer knows what memory holds and must read it again."""
    builder.asm(ir.FunctionType(ir.VoidType(), [place.type]), "", "r,~{memory}", [place], side_effect=True)


@intrinsic
def align_stack(_: Any) -> Any:
    """Keep the vectors that the calling function spills to its stack from straddling two cache lines."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        _forget(builder, _spill(builder, ir.Constant(ir.VectorType(_I32, 16), None)))
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each float32."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{vector.width}f32", values[0].type, values[0])

    return vector(vector), emit


@intrinsic
def polynomial(_: Any, vector: Any, coefficients: Any) -> Any:
    """Horner's rule, with the constant term first in the tuple."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, values[1])
        argument, *terms, total = _as_vectors(
            context, builder, [vector, *coefficients], [values[0], *numbers]
        )
        # The totals of a block fill half of AVX2's registers. Were the argument kept in the other half, one
        # total would be spilt and hold up every step, so the argument is read from memory each time.
        spilt = _spill(builder, argument)
        for term in reversed(terms):
            if not _HAS_AVX512:
                _forget(builder, spilt)
            total = builder.fadd(builder.fmul(total, builder.load(spilt, typ=argument.type)), term)
        return total

    return vector(vector, coefficients), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of an int32 vector's lanes, which must itself fit 31 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = _call(builder, f"llvm.vector.reduce.add.v{vector.width}i32", _I32, values[0])
        return builder.zext(found, _I64)

    return types.int64(vector), emit


@intrinsic
def lane_bits(_: Any, comparison: Any) -> Any:
    """A comparison of up to 64 lanes as an integer, with lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(comparison.width)), _I64)

    return types.int64(comparison), emit


@intrinsic
def bit_count(_: Any, bits: Any) -> Any:
    """How many bits of an integer are set."""
    return bits(bits), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def any_lane(_: Any, comparison: Any) -> Any:
    """Whether a comparison holds in any lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(comparison.width)
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], bits), bits(0))

    return types.boolean(comparison), emit


def _address(context: Any, builder: Any, signature: Any, values: Any, pointee: Any) -> Any:
    """A pointer to the element `values[1]` of the contiguous array `values[0]`, taken as flat."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [index]), pointee.as_pointer())


def _element(array: Any) -> Any:
    """A record of int64 fields counts as one vector."""
    return types.int64 if isinstance(array.dtype, types.Record) else array.dtype


def _emit_load(array: Any, index: Any, width: int) -> Any:
    """The signature and code of an intrinsic that loads `width` elements."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, values, vector), align=4, typ=vector)

    return VectorType(_element(array), width)(array, index), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`WIDTH` neighbouring elements, from `index` on; or the fields of the record at `index`."""
    return _emit_load(array, index, len(array.dtype) if isinstance(array.dtype, types.Record) else WIDTH)


@intrinsic
def load_block(_: Any, array: Any, index: Any) -> Any:
    """`BLOCK` neighbouring elements, from `index` on."""
    return _emit_load(array, index, BLOCK)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values, values[2].type), align=4)
        return context.get_dummy_value()

    return types.none(array, index, VectorType(_element(array), vector.width)), emit


@intrinsic
def next_row(_: Any, index: Any) -> Any:
    """`index + WIDTH`, in a form that keeps LLVM from unrolling a loop that has only a few rows to go."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        following = builder.add(context.cast(builder, values[0], index, types.int64), _I64(WIDTH))
        return builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", [following], side_effect=False)

    return types.int64(index), emit


def _load_each(
    context: Any, builder: Any, signature: Any, values: Any, element: Any, offset: Any
) -> list[Any]:
    """An `element` for each index. Plain loads beat the processors' gather instructions."""
    data, indices = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args[:2], values[:2], strict=True)
    )
    data = builder.gep(data, [offset])
    _forget(builder, indices)  # they are cheaper to read from memory than to extract from a vector
    loaded = []
    for lane in range(WIDTH):
        index = builder.zext(builder.load(builder.gep(indices, [_I32(lane)]), typ=_I32), _I64)
        pointer = builder.bitcast(builder.gep(data, [index]), element.as_pointer())
        loaded.append(builder.load(pointer, align=4, typ=element))
    return loaded


@intrinsic
def gather(_: Any, array: Any, indices: Any, offset: Any) -> Any:
    """`array[indices + offset]` of a 32-bit array, for an array of `WIDTH` indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        gathered = ir.Constant(ir.VectorType(_I32, WIDTH), None)
        for lane, word in enumerate(_load_each(context, builder, signature, values, _I32, values[2])):
            gathered = builder.insert_element(gathered, word, _I32(lane))
        return _opaque(builder, gathered)

    return VectorType(array.dtype)(array, indices, types.int64), emit


@intrinsic
def gather_rows(_: Any, array: Any, indices: Any) -> Any:
    """`array[indices]` and the three words after each, as four vectors, for one load a lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _load_each(context, builder, signature, values, ir.VectorType(_I32, 4), _I64(0))
        joined = [_opaque(builder, _join(builder, rows[first::4])) for first in range(4)]
        return context.make_tuple(builder, signature.return_type, _transpose_quartets(builder, joined))

    return types.UniTuple(VectorType(array.dtype), 4)(array, indices), emit
