"""Four values of real lanes as one vector, which LLVM cuts to the widest registers that the CPU has."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_model

from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.vectors import VectorModel, VectorType, call, constant, repeated

BLOCK = LANES // 2  # values of lanes; `measure_latest` takes a group of bins as two blocks

_SIZE = BLOCK * LANES
_VECTOR = ir.VectorType(ir.FloatType(), _SIZE)
_INTEGERS = ir.VectorType(ir.IntType(32), _SIZE)
_ALIGNMENT = 4 * LANES  # bytes: a block may start at any value of lanes
_KIND = VectorType("block", _VECTOR)
register_model(VectorType)(VectorModel)


def _pointer(builder: Any, row: Any, first: Any) -> Any:
    return builder.bitcast(builder.gep(builder.extract_value(row, 0), [first], inbounds=True), _VECTOR.as_pointer())


@intrinsic
def no_block(_: Any) -> Any:
    """All zeros."""
    return _KIND(), lambda *_: _VECTOR(None)


@intrinsic
def block_at(_: Any, row: Any, first: Any) -> Any:
    """The block of a Real1 that begins at `row[first]`."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_pointer(builder, *args), align=_ALIGNMENT)

    return _KIND(row, types.int64), lower


@intrinsic
def put_block(_: Any, row: Any, first: Any, block: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(builder, *args[:2]), align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(row, types.int64, _KIND), lower


@intrinsic
def added(_: Any, sums: Any, x: Any, block: Any) -> Any:
    """sums + x block, for a plain number x."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return call(builder, "fmuladd", repeated(builder, args[1], _VECTOR), args[2], args[0])

    return _KIND(_KIND, types.float32, _KIND), lower


@intrinsic
def squared(_: Any, block: Any) -> Any:
    return _KIND(_KIND), lambda context, builder, _, args: builder.fmul(args[0], args[0])


@intrinsic
def halves(_: Any, block: Any) -> Any:
    """The two numbers that `arrays.pack_halves` put into each lane."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        bits = builder.bitcast(args[0], _INTEGERS)
        both = bits, builder.shl(bits, constant(16, _INTEGERS))
        return cgutils.pack_array(builder, [builder.sitofp(each, _VECTOR) for each in both])

    return types.UniTuple(_KIND, 2)(_KIND), lower
