"""Eight numbers that a kernel keeps in vector registers, for work that the compiler would not vectorise well.

`Lanes` are floats, and `Words` are 64-bit unsigned integers. Their operators work lane by lane, and take a
plain number too. LLVM maps them to whichever registers the processor has. No index is checked, and an array's
last axis must be contiguous.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

Lanes: TypeAlias = Any
Words: TypeAlias = Any

_INT = ir.IntType(32)
_FOUR = ir.VectorType(ir.DoubleType(), 4)


class _Eight(types.Type):
    def __init__(self, name: str, number: Any, element: Any) -> None:
        super().__init__(name)
        self.number, self.vector = number, ir.VectorType(element, 8)


register_model(_Eight)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
_LANES = _Eight("Lanes", types.float64, ir.DoubleType())
_WORDS = _Eight("Words", types.uint64, ir.IntType(64))


def _pick(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes)))


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, 8), None), value, _INT(0))
    return _pick(builder, first, first, [0] * 8)


def _pointer(context: Any, builder: Any, signature: Any, array: Any, index: Any, to: Any) -> Any:
    kind, given = signature.args[0], zip(cgutils.unpack_tuple(builder, index), signature.args[1], strict=True)
    indices = [context.cast(builder, value, each, types.intp) for value, each in given]
    members = context.make_array(kind)(context, builder, array)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kind, members, indices), to.as_pointer()
    )


def _two_rows(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    row = len(signature.args[1]) - 2
    further = builder.insert_value(args[1], builder.add(builder.extract_value(args[1], row), args[2]), row)
    return [_pointer(context, builder, signature, args[0], index, _FOUR) for index in (args[1], further)]


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Eight real numbers, four complex ones, or eight integers, from array[index] on."""
    kind = _WORDS if isinstance(array.dtype, types.Integer) else _LANES

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, args[0], args[1], kind.vector), align=8)

    return kind(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature, args[0], args[1], value.vector), align=8)

    return types.void(array, index, value), emit


@intrinsic
def load_halves(typing: Any, array: Any, index: Any, rows: Any) -> Any:
    """Four real numbers from array[index] on, then the four that lie so many rows further."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        low, high = (builder.load(place, align=8) for place in _two_rows(context, builder, signature, args))
        return _pick(builder, low, high, range(8))

    return _LANES(array, index, types.intp), emit


@intrinsic
def store_halves(typing: Any, array: Any, index: Any, rows: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for first, place in zip((0, 4), _two_rows(context, builder, signature, args), strict=True):
            builder.store(_pick(builder, args[3], args[3], range(first, first + 4)), place, align=8)

    return types.void(array, index, types.intp, value), emit


@intrinsic
def address(typing: Any, array: Any, index: Any) -> Any:
    """Where array[index] is, or would be."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(
            _pointer(context, builder, signature, args[0], args[1], _FOUR), cgutils.intp_t
        )

    return types.intp(array, index), emit


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Start to bring this address into the second-level cache. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [builder.inttoptr(args[0], cgutils.voidptr_t), _INT(0), _INT(2), _INT(1)])

    return types.void(types.intp), emit


@intrinsic
def halves(typing: Any, low: Any, high: Any) -> Any:
    """One number in the first four lanes, and another in the last four."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pick(builder, _spread(builder, args[0]), _spread(builder, args[1]), range(4, 12))

    return _LANES(types.float64, types.float64), emit


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(value.vector, [value.vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v8f64"), args)

    return _LANES(value), emit


@intrinsic
def same_bits(typing: Any, value: Any) -> Any:
    """Lanes as Words, or Words as Lanes."""
    other = _WORDS if value == _LANES else _LANES
    return other(value), lambda context, builder, signature, args: builder.bitcast(args[0], other.vector)


@intrinsic
def choose(typing: Any, words: Any, if_set: Any, otherwise: Any) -> Any:
    """Lane by lane, by the top bit of the word."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.icmp_signed("<", args[0], ir.Constant(words.vector, None)), *args[1:])

    return _LANES(words, if_set, otherwise), emit


def shuffle(*lanes: int) -> Callable[[Lanes, Lanes], Lanes]:
    """A function that picks these lanes from its two arguments, which are numbered 0 to 15 together."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pick(builder, args[0], args[1], lanes)

    return intrinsic(lambda typing, first, second: (_LANES(first, second), emit))


# The even lanes of two values, taking turns, and the odd ones. Doing it twice gives the values back.
evens, odds = shuffle(0, 8, 2, 10, 4, 12, 6, 14), shuffle(1, 9, 3, 11, 5, 13, 7, 15)


def _define(kind: _Eight, name: str, instruction: str, *flags: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in args), flags=flags)

    compute = intrinsic(lambda typing, a, b: (kind(a, b), emit))
    overload(getattr(operator, name), jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: compute(a, b)) if {a, b} - {kind.number} == {kind} else None
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(_LANES, _name, _instruction, "contract")
for _name in ("add", "mul", "and_", "or_", "xor"):
    _define(_WORDS, _name, _name)
_define(_WORDS, "lshift", "shl")
_define(_WORDS, "rshift", "lshr")
