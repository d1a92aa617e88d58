"""The arrays that states are made of.

Python sees NumPy arrays, with lanes as a last axis of 8 and complex lanes as two last axes (2, 8). Kernels see
those axes as one element. They index with integers that are not negative, and fewer indices give a view.
An alias names the element and the number of axes that kernels see: `Complex2` is complex lanes on two axes.
"""

import operator
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from hearproc.dsp.machine.lanes import COMPLEX, LANES, REAL, LaneType, convert

_ELEMENT_SHAPE = {REAL: (LANES,), COMPLEX: (2, LANES)}


class ArrayType(types.Type):
    def __init__(self, element: Any, axes: int) -> None:
        self.element, self.axes = element, axes
        super().__init__(f"{element}_{axes}d")

    def empty(self) -> np.ndarray:
        inner = _ELEMENT_SHAPE.get(self.element, ())
        return np.zeros((0,) * self.axes + inner, "float32" if inner else self.element.name)

    def describe(self, array: np.ndarray) -> list[int]:
        """The address and the shape, as compiled code reads them."""
        dtype, inner = self.empty().dtype, _ELEMENT_SHAPE.get(self.element, ())
        aligned = not inner or array.ctypes.data % (4 * LANES) == 0 or not array.size
        if array.dtype != dtype or array.shape[self.axes :] != inner or not array.flags.c_contiguous or not aligned:
            raise TypeError(f"expected {self}, got {array.dtype} of shape {array.shape}")
        return [array.ctypes.data, *array.shape[: self.axes]]


Ints1 = Annotated[np.ndarray, ArrayType(types.int64, 1)]
Ints2 = Annotated[np.ndarray, ArrayType(types.int64, 2)]
Doubles1 = Annotated[np.ndarray, ArrayType(types.float64, 1)]
Doubles2 = Annotated[np.ndarray, ArrayType(types.float64, 2)]
Doubles3 = Annotated[np.ndarray, ArrayType(types.float64, 3)]
Floats1 = Annotated[np.ndarray, ArrayType(types.float32, 1)]
Floats2 = Annotated[np.ndarray, ArrayType(types.float32, 2)]
Floats3 = Annotated[np.ndarray, ArrayType(types.float32, 3)]
Floats4 = Annotated[np.ndarray, ArrayType(types.float32, 4)]
Real1 = Annotated[np.ndarray, ArrayType(REAL, 1)]
Real2 = Annotated[np.ndarray, ArrayType(REAL, 2)]
Real3 = Annotated[np.ndarray, ArrayType(REAL, 3)]
Complex1 = Annotated[np.ndarray, ArrayType(COMPLEX, 1)]
Complex2 = Annotated[np.ndarray, ArrayType(COMPLEX, 2)]
Complex3 = Annotated[np.ndarray, ArrayType(COMPLEX, 3)]
Complex4 = Annotated[np.ndarray, ArrayType(COMPLEX, 4)]


def group_count(bins: int) -> int:
    """How many groups of lanes hold `bins` bins."""
    return -(-bins // LANES)


def real_zeros(*shape: int) -> np.ndarray:
    """Real lanes, starting on a cache line."""
    size = int(np.prod(shape)) * LANES
    memory = np.full(size + 16, 0, np.float32)  # written, so that the audio thread meets no page fault
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(*shape, LANES)


def complex_zeros(*shape: int) -> np.ndarray:
    return real_zeros(*shape, 2)


def to_lanes(values: np.ndarray) -> np.ndarray:
    """Lay out (bins, ...) as (groups, ...) of lanes. Spare lanes are zero."""
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    groups = group_count(len(values))
    padded = np.zeros((groups * LANES, *values.shape[1:]), np.float32)
    padded[: len(values)] = values
    result = real_zeros(groups, *values.shape[1:])
    result[...] = np.moveaxis(padded.reshape(groups, LANES, *values.shape[1:]), 1, -1)
    return result


def pack_halves(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, float]:
    """Two arrays in the bits of one, to 16 bits each, and the factor that gives them back from `halves`."""
    step = max(abs(first).max(), abs(second).max(), 1e-30) / (2**15 - 2)
    low = np.rint(second / step).astype(np.int64) % 2**16
    high = np.rint(first / step - low / 2**16).astype(np.int64)  # the low bits stay under it, and count
    return (high * 2**16 + low).astype(np.int32).view(np.float32), float(step) / 2**16


def real_bins(array: np.ndarray, bins: int) -> np.ndarray:
    """A copy of real lanes (groups, ...) as (bins, ...)."""
    return np.moveaxis(array, -1, 1).reshape(len(array) * LANES, *array.shape[1:-1])[:bins].copy()


def complex_bins(array: np.ndarray, bins: int) -> np.ndarray:
    """A copy of complex lanes (groups, ...) as (bins, ...)."""
    return real_bins(array, bins).view(np.complex64)[..., 0]


@register_model(ArrayType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: ArrayType) -> None:
        shape = [(f"size{axis}", types.int64) for axis in range(kind.axes)]
        super().__init__(manager, kind, [("data", types.CPointer(kind.element)), *shape])


def make_array(context: Any, builder: Any, kind: ArrayType, address: Any, shape: list[Any]) -> Any:
    """Emit an array of `kind` over an integer or pointer `address`."""
    pointer = context.get_value_type(kind.element).as_pointer()
    cast = builder.inttoptr if address.type == cgutils.intp_t else builder.bitcast
    return cgutils.make_anonymous_struct(builder, [cast(address, pointer), *shape])


def _index_types(index: Any) -> list[Any]:
    return list(index) if isinstance(index, types.BaseTuple) else [index]


def _locate(context: Any, builder: Any, sig: Any, args: Any) -> tuple[Any, list[Any]]:
    """The pointer that an index selects, and the sizes of the axes that it leaves."""
    data, *shape = cgutils.unpack_tuple(builder, args[0], sig.args[0].axes + 1)
    values = cgutils.unpack_tuple(builder, args[1]) if isinstance(sig.args[1], types.BaseTuple) else [args[1]]
    indices = [context.cast(builder, *x, types.int64) for x in zip(values, _index_types(sig.args[1]), strict=True)]
    offset = indices[0]
    for axis in range(1, len(shape)):
        offset = builder.mul(offset, shape[axis])
        if axis < len(indices):
            offset = builder.add(offset, indices[axis])
    return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


@infer_global(operator.getitem)
class _GetTyping(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        if not isinstance(args[0], ArrayType):
            return None
        left = args[0].axes - len(_index_types(args[1]))
        return signature(ArrayType(args[0].element, left) if left else args[0].element, *args) if left >= 0 else None


@infer_global(operator.setitem)
class _SetTyping(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        whole = isinstance(args[0], ArrayType) and args[0].axes == len(_index_types(args[1]))
        narrowing = whole and args[2] == COMPLEX and args[0].element != COMPLEX
        return signature(types.none, *args) if whole and not narrowing else None


@infer_global(len)
class _LengthTyping(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        return signature(types.int64, *args) if isinstance(args[0], ArrayType) else None


@lower_builtin(operator.getitem, ArrayType, types.Any)
def _get(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    pointer, shape = _locate(context, builder, sig, args)
    return cgutils.make_anonymous_struct(builder, [pointer, *shape]) if shape else builder.load(pointer)


@lower_builtin(operator.setitem, ArrayType, types.Any, types.Any)
def _set(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    element = sig.args[0].element
    if isinstance(element, LaneType):
        value = convert(context, builder, sig.args[2], args[2], element)
    else:
        value = context.cast(builder, args[2], sig.args[2], element)
    builder.store(value, _locate(context, builder, sig, args)[0])
    return context.get_dummy_value()


@lower_builtin(len, ArrayType)
def _length(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


@intrinsic
def floats(_: Any, array: Any) -> Any:
    """An array of lanes as Python sees it, to reach single lanes."""
    inner = _ELEMENT_SHAPE[array.element]
    kind = ArrayType(types.float32, array.axes + len(inner))

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data, *shape = cgutils.unpack_tuple(builder, args[0], array.axes + 1)
        return make_array(context, builder, kind, data, [*shape, *map(cgutils.intp_t, inner)])

    return kind(array), lower


def _flattening(kept_axes: int) -> Any:
    @intrinsic
    def flatten(_: Any, array: Any) -> Any:
        kind = ArrayType(types.float32, kept_axes + 1)

        def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
            data, *shape, last = cgutils.unpack_tuple(builder, args[0], array.axes + 1)
            return make_array(context, builder, kind, data, [*shape, builder.mul(last, cgutils.intp_t(LANES))])

        return (kind(array), lower) if array == ArrayType(REAL, kept_axes + 1) else None

    return flatten


numbers = _flattening(0)  # Real1 as Floats1, one lane after the other
rows = _flattening(1)  # Real2 as Floats2, each row so


@intrinsic
def transpose(_: Any, source: Any, first: Any, destination: Any, place: Any) -> Any:
    """Of Real1 or Complex1: lane i of `destination[place + j]` ← lane j of `source[first + i]`, for eight i and j."""
    parts = 2 if source.element == COMPLEX else 1

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def element(array: Any, start: Any, offset: int, part: int) -> Any:
            index = builder.add(start, cgutils.intp_t(offset))
            return builder.gep(
                builder.extract_value(array, 0), [index, cgutils.int32_t(part)] if parts == 2 else [index]
            )

        halves = [[half + i // 2 + i % 2 * LANES for i in range(LANES)] for half in (0, LANES // 2)]
        masks = [ir.VectorType(cgutils.int32_t, LANES)(half) for half in halves]
        for part in range(parts):
            rows = [builder.load(element(args[0], args[1], i, part)) for i in range(LANES)]
            for _ in range(3):  # as many perfect shuffles as an index has bits
                pairs = zip(rows[: LANES // 2], rows[LANES // 2 :], strict=True)
                rows = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
            for j, row in enumerate(rows):
                builder.store(row, element(args[2], args[3], j, part))
        return context.get_dummy_value()

    return types.none(source, types.int64, destination, types.int64), lower


@intrinsic
def address_of(_: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(args[0], 0), cgutils.intp_t)

    return types.int64(array), lower


@intrinsic
def counter_at(_: Any, address: Any) -> Any:
    kind = ArrayType(types.int64, 1)
    return kind(types.int64), lambda context, builder, _, args: make_array(
        context, builder, kind, args[0], [cgutils.intp_t(1)]
    )


@intrinsic
def samples_at(_: Any, address: Any, frames: Any, channels: Any) -> Any:
    """Interleaved float32 audio at `address`, as (frames, channels)."""
    kind = ArrayType(types.float32, 2)

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return make_array(context, builder, kind, args[0], args[1:])

    return kind(types.int64, types.int64, types.int64), lower
