"""Compiling a user's stage to a C function, and refusing one that the audio thread may not run."""

import re
import warnings
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from hearproc.errors import HearprocError

PLAIN_PYTHON = "With `python: true`, it runs as plain Python"
_FORBIDDEN = {"allocates memory": r"NRT_MemInfo_(?:alloc|new)", "needs the Python interpreter": r"numba_gil_ensure"}
# Bounds are checked, because a stray write could land in the limiter.
_OPTIONS = {"boundscheck": True, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def compiled_stage(
    process: Any, arguments: list[np.ndarray], parameters: Any, kept: list[np.ndarray], failures: np.ndarray
) -> Any:
    """It returns 1 if `process` raised. Until one of its `failures`, it first copies the arguments to `kept`."""
    inner, views, failed = numba.njit(**_OPTIONS)(process), _views(arguments), _views([failures])
    copied = [(a, b) for a, b in zip(arguments, kept, strict=True) if a is not b]
    copies = np.array([(b.ctypes.data, a.ctypes.data, a.nbytes) for a, b in copied], np.int64)

    def call(_: int) -> int:
        if not failed()[0][0]:
            for index in range(len(copies)):
                _copy_bytes(copies[index, 0], copies[index, 1], copies[index, 2])
        try:
            inner(*(views() + (parameters,)))  # noqa: RUF005 (Numba takes a star only at the end)
        except Exception:
            return 1
        return 0

    function = numba.cfunc(numba.int64(numba.int64))(call)
    code = "".join(inner.inspect_llvm().values())
    for offence, symbol in _FORBIDDEN.items():
        if re.search(rf"call .*@{symbol}", code):
            line = _line_that_calls(symbol, process, inner.signatures[0])
            raise HearprocError(
                f"process {offence}{f' at line {line}' if line else ''}, which the audio thread may not. "
                f"Use loops over arrays made in prepare, and no array expressions or print. {PLAIN_PYTHON}"
            )
    return function


def _line_that_calls(symbol: str, process: Any, signature: Any) -> int | None:
    """The first of `process` that does, itself or through other functions. It is compiled again to keep its lines."""
    with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):  # an array expression has no source
        traced = numba.njit(signature, debug=True, **_OPTIONS)(process)
    code = traced.inspect_llvm(signature)
    bodies = dict(re.findall(r'^define [^@\n]*@"?([^"(]+)"?\((.*?)^}', code, re.MULTILINE | re.DOTALL))
    calls = {name: re.findall(r'call [^@\n]*@"?([^"(]+)"?\((.*)', body) for name, body in bodies.items()}
    guilty = set(re.findall(rf"@({symbol}\w*)", code))
    while more := {name for name in calls if any(callee in guilty for callee, _ in calls[name])} - guilty:
        guilty |= more
    places = {number: rest for number, rest in re.findall(r"^!(\d+) = .*DILocation\((.*)", code, re.MULTILINE)}
    lines: list[int] = []
    for callee, rest in calls.get(traced.overloads[signature].fndesc.mangled_name, []):
        if callee in guilty and (place := re.search(r"!dbg !(\d+)", rest)):
            while outer := re.search(r"inlinedAt: !(\d+)", places[place[1]]):
                place = outer
            lines += map(int, re.findall(r"line: (\d+)", places[place[1]]))
    return min(filter(None, lines), default=None)


def _views(arrays: list[np.ndarray]) -> Any:
    """A compiled function that returns these very arrays. Numba would freeze copies of any that it met by name."""
    kinds = numba.types.Tuple([numba.typeof(array) for array in arrays])

    @intrinsic
    def views(_: Any) -> Any:
        def lower(context: Any, builder: Any, *_: Any) -> Any:
            values = []
            for array, kind in zip(arrays, kinds, strict=True):
                view = context.make_array(kind)(context, builder)
                data = builder.inttoptr(cgutils.intp_t(array.ctypes.data), view.data.type)
                shape, strides = ([cgutils.intp_t(x) for x in sizes] for sizes in (array.shape, array.strides))
                size = cgutils.intp_t(array.itemsize)
                context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
                values.append(view._getvalue())
            return context.make_tuple(builder, kinds, values)

        return kinds(), lower

    return views


@intrinsic
def _copy_bytes(_: Any, destination: Any, source: Any, count: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        cgutils.raw_memcpy(builder, *(builder.inttoptr(x, cgutils.voidptr_t) for x in args[:2]), args[2], 1)
        return context.get_dummy_value()

    return numba.void(destination, source, count), lower
