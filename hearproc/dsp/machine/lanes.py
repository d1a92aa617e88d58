"""Eight float32 or complex64 numbers that kernels treat as one, so that per-bin maths is SIMD by construction.

The lanes are neighbouring frequency bins or, in the time domain, channels. They take + − × ÷ and comparisons,
with each other and with plain numbers. A complex value is a vector of real parts and one of imaginary parts.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, register_model

from hearproc.dsp.machine.vectors import VectorModel, VectorType, call, constant, repeated

LANES = 8
Lanes = Any  # for annotations: real or complex lanes, or the result of comparing them

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FUSE = ("contract",)  # no other fast-math flag: NaN must stay detectable


class LaneType(VectorType):
    """What the operators take."""


register_model(LaneType)(VectorModel)

REAL = LaneType("real_lanes", _VECTOR)
COMPLEX = LaneType("complex_lanes", ir.LiteralStructType([_VECTOR, _VECTOR]))
MASK = LaneType("mask_lanes", ir.VectorType(ir.IntType(1), LANES))


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The one or two vectors of a value. A plain number is repeated across the lanes."""
    if kind == COMPLEX:
        return [builder.extract_value(value, 0), builder.extract_value(value, 1)]
    if isinstance(kind, LaneType):
        return [value]
    return [repeated(builder, context.cast(builder, value, kind, types.float32), _VECTOR)]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _padded(parts: list[Any], count: int) -> list[Any]:
    return [*parts, _VECTOR(None)][:count]


def convert(context: Any, builder: Any, kind: Any, value: Any, target: LaneType) -> Any:
    """Widen a number to lanes, or real lanes to complex ones."""
    return _join(builder, _padded(_parts(context, builder, kind, value), 2 if target == COMPLEX else 1))


def _widest(*kinds: Any) -> LaneType:
    return COMPLEX if COMPLEX in kinds else REAL


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _join(builder, emit(builder, *(_parts(context, builder, *x) for x in zip(sig.args, args, strict=True))))

    return lower


def _define_operator(operations: list[Any], result: Callable[..., LaneType], emit: Callable[..., Any]) -> None:
    class Typing(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            numeric = all(isinstance(kind, LaneType | types.Float | types.Integer) for kind in args)
            if numeric and any(isinstance(kind, LaneType) for kind in args):
                return signature(result(*args), *args)
            return None

    for operation in operations:
        infer_global(operation)(Typing)
        for pair in (LaneType, LaneType), (LaneType, types.Number), (types.Number, LaneType):
            lower_builtin(operation, *pair)(_lowering(emit))


def _termwise(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        count = max(len(a), len(b))
        pairs = zip(_padded(a, count), _padded(b, count), strict=True)
        return [getattr(builder, name)(x, y, flags=_FUSE) for x, y in pairs]

    return emit


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FUSE), builder.fadd(terms[1], terms[2], flags=_FUSE)]


def _divide(builder: Any, a: Any, b: Any) -> Any:
    (real_divisor,) = b
    return [builder.fdiv(x, real_divisor) for x in a]


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: [builder.fcmp_ordered(symbol, *a, *b)]


_define_operator([operator.add, operator.iadd], _widest, _termwise("fadd"))
_define_operator([operator.sub, operator.isub], _widest, _termwise("fsub"))
_define_operator([operator.mul, operator.imul], _widest, _multiply)
_define_operator([operator.truediv, operator.itruediv], _widest, _divide)
_define_operator([operator.lt], lambda *_: MASK, _comparison("<"))
_define_operator([operator.gt], lambda *_: MASK, _comparison(">"))


@intrinsic
def spread(_: Any, x: Any) -> Any:
    """A number in every lane."""
    return REAL(x), _lowering(lambda builder, x: x)


@intrinsic
def complex_of(_: Any, re: Any, im: Any) -> Any:
    return COMPLEX(re, im), _lowering(lambda builder, re, im: re + im)


@intrinsic
def real(_: Any, x: Any) -> Any:
    return REAL(x), _lowering(lambda builder, x: x[:1])


@intrinsic
def imaginary(_: Any, x: Any) -> Any:
    return REAL(x), _lowering(lambda builder, x: x[1:])


@intrinsic
def conj(_: Any, x: Any) -> Any:
    return COMPLEX(x), _lowering(lambda builder, x: [x[0], builder.fneg(x[1])])


@intrinsic
def power(_: Any, x: Any) -> Any:
    """|x|² of complex lanes."""
    return REAL(x), _lowering(lambda builder, x: [call(builder, "fmuladd", x[0], x[0], builder.fmul(x[1], x[1]))])


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c of complex lanes, in four fused instructions."""

    def emit(builder: Any, a: Any, b: Any, c: Any) -> Any:
        re = call(builder, "fmuladd", builder.fneg(a[1]), b[1], call(builder, "fmuladd", a[0], b[0], c[0]))
        return [re, call(builder, "fmuladd", a[1], b[0], call(builder, "fmuladd", a[0], b[1], c[1]))]

    return COMPLEX(a, b, c), _lowering(emit)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return REAL(x), _lowering(lambda builder, x: [call(builder, "sqrt", *x)])


@intrinsic
def nearest_whole(_: Any, x: Any) -> Any:
    return REAL(x), _lowering(lambda builder, x: [call(builder, "rint", x[0])])


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    kind = _widest(a, b)
    count = 2 if kind == COMPLEX else 1

    def emit(builder: Any, mask: Any, a: Any, b: Any) -> Any:
        return [builder.select(*mask, x, y) for x, y in zip(_padded(a, count), _padded(b, count), strict=True)]

    return kind(mask, a, b), _lowering(emit)


def _choice(symbol: str) -> Callable[..., Any]:
    return _lowering(lambda builder, a, b: [builder.select(builder.fcmp_ordered(symbol, *a, *b), *a, *b)])


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger, or `b` where either is NaN."""
    return REAL(a, b), _choice(">")


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller, or `b` where either is NaN."""
    return REAL(a, b), _choice("<")


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum across real lanes, as a plain number."""

    def emit(builder: Any, x: Any) -> Any:
        terms = [builder.extract_element(x[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        while len(terms) > 1:
            terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
        return [builder.fpext(terms[0], ir.DoubleType())]

    return types.float64(x), _lowering(emit)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    result = constant(coefficients[-1], _VECTOR)
    for coefficient in coefficients[-2::-1]:
        result = call(builder, "fmuladd", result, x, constant(coefficient, _VECTOR))
    return result


@intrinsic
def log(_: Any, x: Any) -> Any:
    """The natural logarithm of positive lanes, to float32 precision. LLVM's own calls libm lane by lane."""

    def emit(builder: Any, x: Any) -> Any:
        # x = 2^e m with m in [√½, √2), and ln m = 2 artanh((m − 1) / (m + 1)).
        bits = builder.bitcast(x[0], _INTEGERS)
        e = builder.ashr(builder.sub(bits, constant(0x3F3504F3, _INTEGERS)), constant(23, _INTEGERS))
        m = builder.bitcast(builder.sub(bits, builder.shl(e, constant(23, _INTEGERS))), _VECTOR)
        s = builder.fdiv(builder.fsub(m, constant(1, _VECTOR)), builder.fadd(m, constant(1, _VECTOR)))
        series = builder.fmul(s, _polynomial(builder, builder.fmul(s, s), [2, 2 / 3, 2 / 5, 2 / 7]))
        return [call(builder, "fmuladd", builder.sitofp(e, _VECTOR), constant(0.6931471805599453, _VECTOR), series)]

    return REAL(x), _lowering(emit)


@intrinsic
def exp(_: Any, x: Any) -> Any:
    """e^x of real lanes, with x held within ±80."""

    def emit(builder: Any, x: Any) -> Any:
        held = call(builder, "minnum", call(builder, "maxnum", x[0], constant(-80, _VECTOR)), constant(80, _VECTOR))
        e = call(builder, "rint", builder.fmul(held, constant(1.4426950408889634, _VECTOR)))
        rest = call(builder, "fmuladd", e, constant(-0.6931471805599453, _VECTOR), held)
        series = _polynomial(builder, rest, [1, 1, 1 / 2, 1 / 6, 1 / 24, 1 / 120, 1 / 720])
        exponent = builder.shl(builder.fptosi(e, _INTEGERS), constant(23, _INTEGERS))
        return [builder.bitcast(builder.add(builder.bitcast(series, _INTEGERS), exponent), _VECTOR)]

    return REAL(x), _lowering(emit)
