"""Eight numbers that a kernel keeps in vector registers, for the work that the compiler cannot vectorise.

+, −, * and / work lane by lane, with a float too. LLVM maps them to whichever registers the processor has.
No index is checked, and an array's last axis must be contiguous.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

Lanes = Any

_INT = ir.IntType(32)
_EIGHT, _FOUR = (ir.VectorType(ir.DoubleType(), count) for count in (8, 4))


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _EIGHT))


def _pick(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes)))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _EIGHT:
        return value
    first = builder.insert_element(ir.Constant(_EIGHT, None), value, _INT(0))
    return _pick(builder, first, first, [0] * 8)


def _address(context: Any, builder: Any, kinds: Any, array: Any, index: Any, of: Any) -> Any:
    given = zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True)
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    members = context.make_array(kinds[0])(context, builder, array)
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, kinds[0], members, indices), of.as_pointer()
    )


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Eight real numbers, or four complex ones, from array[index] on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, *args, _EIGHT), align=8)

    return _LANES(array, index), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature.args, *args[:2], _EIGHT), align=8)

    return types.void(array, index, value), emit


def _two_rows(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    row = len(signature.args[1]) - 2
    further = builder.insert_value(args[1], builder.add(builder.extract_value(args[1], row), args[2]), row)
    return [_address(context, builder, signature.args, args[0], index, _FOUR) for index in (args[1], further)]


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
def halves(typing: Any, low: Any, high: Any) -> Any:
    """One number in the first four lanes, and another in the last four."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pick(builder, *(_spread(builder, value) for value in args), range(4, 12))

    return _LANES(types.float64, types.float64), emit


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_EIGHT, [_EIGHT])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v8f64"), args)

    return _LANES(value), emit


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Start to bring this address into the second-level cache. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(function, [builder.inttoptr(args[0], cgutils.voidptr_t), _INT(0), _INT(2), _INT(1)])

    return types.void(types.intp), emit


@intrinsic
def address(typing: Any, array: Any, index: Any) -> Any:
    """Where array[index] is, or would be."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(_address(context, builder, signature.args, *args, _FOUR), cgutils.intp_t)

    return types.intp(array, index), emit


def shuffle(*lanes: int) -> Callable[[Lanes, Lanes], Lanes]:
    """A function that picks these lanes from its two arguments, which are numbered 0 to 15 together."""

    def typed(typing: Any, first: Any, second: Any) -> Any:
        return _LANES(first, second), lambda context, builder, signature, args: _pick(builder, *args, lanes)

    return intrinsic(typed)


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(
            *(_spread(builder, value) for value in args), flags=("contract",)
        )

    compute = intrinsic(lambda typing, first, second: (_LANES(first, second), emit))
    overload(symbol, jit_options={"forceinline": True})(
        lambda a, b: (lambda a, b: compute(a, b)) if {a, b} - {types.float64} == {_LANES} else None
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
