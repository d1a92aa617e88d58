"""Loading a user's stage, as a C function that the step can call: compiled, or else calling back into Python."""

import ctypes
import importlib
import re
import sys
import traceback
from collections.abc import Generator
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from hearproc.errors import HearprocError
from hearproc.settings.config import Stage

_FORBIDDEN = {"allocates memory": r"NRT_MemInfo_(alloc|new)", "needs the Python interpreter": r"numba_gil_ensure"}
_PLAIN_PYTHON = "On files, `python: true` runs it as plain Python"
_LARGEST_KEPT_STATE_BYTES = 2**16
_BAD_VALUES = "it gave NaN, or values far over full scale"


class LoadedStage:
    """`buffers` are its arguments before the state, of which it changes the last. The step counts its `failures`."""

    def __init__(
        self, settings: Stage, frequencies_hz: np.ndarray, hop_s: float, buffers: list[np.ndarray], failures: np.ndarray
    ) -> None:
        self.settings, self.failures = settings, failures
        self.interrupt: list[BaseException] = []  # such as Ctrl-C, which cannot pass through the step
        self._first_failure: list[str] = []
        try:
            self._process, self.state, self._parameters = _prepare(settings, frequencies_hz, hop_s)
            self._arguments = [*buffers, self.state]
            # The arguments as they were before the first failure. A large state is not worth copying in every hop.
            self._kept = [
                x.copy() if x.nbytes <= _LARGEST_KEPT_STATE_BYTES or x is not self.state else x for x in self._arguments
            ]
            self._function = self._as_callback() if settings.python else self._compiled()
        except Exception as error:  # the stage is the user's code, and may raise anything
            raise HearprocError(f"The stage {settings.source} cannot be used: {self._describe(error)}") from error
        self.address: int = ctypes.cast(getattr(self._function, "ctypes", self._function), ctypes.c_void_p).value or 0

    def failure_message(self) -> str:
        return (
            f"The stage {self.settings.source} failed in {self.failures[0]} frames, which skipped it. "
            f"The first time: {self._cause().rstrip('.')}."
        )

    def _cause(self) -> str:
        """Compiled code keeps no trace of an exception, so the frame is run again as plain Python."""
        if self.settings.python:
            return self._first_failure[0] if self._first_failure else _BAD_VALUES
        arguments = [x.copy() for x in self._kept]
        try:
            with np.errstate(all="ignore"):
                self._process(*arguments, self._parameters)
        except Exception as error:
            return self._describe(error)
        return _BAD_VALUES

    def _as_callback(self) -> Any:
        process, arguments, parameters = self._process, self._arguments, self._parameters
        interrupt, first_failure, describe = self.interrupt, self._first_failure, self._describe

        def serve() -> Generator[int, int, None]:
            """A generator, because a function would be interrupted at its very start, outside any `try`."""
            failed = 0
            while True:
                try:
                    yield failed
                    if not interrupt and (result := process(*arguments, parameters)) is not None:
                        arguments[-2][...] = result
                    failed = 0
                except Exception as error:
                    failed, first_failure[:] = 1, first_failure or [describe(error)]
                except (KeyboardInterrupt, SystemExit) as error:
                    interrupt.append(error)

        next(server := serve())
        return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(server.send)

    def _compiled(self) -> Any:
        # Bounds are checked, because a stray write could land in the limiter.
        options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        inner, parameters = numba.njit(boundscheck=True, **options)(self._process), self._parameters
        arguments, failures = _views(self._arguments), _views([self.failures])
        copied = [(a, b) for a, b in zip(self._arguments, self._kept, strict=True) if a is not b]
        copies = np.array([(b.ctypes.data, a.ctypes.data, a.nbytes) for a, b in copied], np.int64)

        def call(_: int) -> int:
            for index in range(0 if failures()[0][0] else len(copies)):
                _copy_bytes(copies[index, 0], copies[index, 1], copies[index, 2])
            try:
                inner(*(arguments() + (parameters,)))  # noqa: RUF005 (Numba takes a star only at the end)
            except Exception:
                return 1
            return 0

        function = numba.cfunc(numba.int64(numba.int64))(call)
        code = "".join(inner.inspect_llvm().values())
        for offence, symbol in _FORBIDDEN.items():
            if re.search(rf"call .*@{symbol}", code):
                raise HearprocError(
                    f"process {offence}, which the audio thread may not. "
                    f"Use loops over arrays made in prepare, and no array expressions or print. {_PLAIN_PYTHON}"
                )
        return function

    def _describe(self, error: Exception) -> str:
        text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        if isinstance(error, HearprocError):
            return f"{text}."
        if isinstance(error, numba.core.errors.NumbaError):
            cause = next(
                line for line in [*text.splitlines(), "?"] if line.strip() and not line.startswith("Failed in")
            )
            place = re.search(r'File "[^"]*", line (\d+)', text)
            return f"it does not compile{f' at line {place[1]}' if place else ''}: {cause.strip()}. {_PLAIN_PYTHON}."
        source = getattr(sys.modules.get(self.settings.source), "__file__", self.settings.source)
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
        return f"{type(error).__name__}{f' at line {lines[-1]}' if lines else ''}: {text}"


def _prepare(settings: Stage, frequencies_hz: np.ndarray, hop_s: float) -> tuple[Any, np.ndarray, Any]:
    module = _import(settings.source)
    if not callable(getattr(module, "process", None)):
        raise HearprocError("it has no function process")
    if hasattr(module, "prepare"):
        state, parameters = module.prepare(frequencies_hz, hop_s, **settings.parameters)
    elif settings.parameters:
        raise HearprocError("the config gives it parameters, but it has no function prepare to take them")
    else:
        state, parameters = None, ()
    state = np.zeros(1) if state is None else state
    if not isinstance(state, np.ndarray) or state.dtype.kind not in "biufc":
        raise HearprocError("prepare must return (state, parameters), with the state a NumPy array of numbers or None")
    return getattr(module.process, "py_func", module.process), np.array(state, order="C", ndmin=1), parameters


def _import(source: str) -> ModuleType:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    # Compiled from its text each time, so that an edit always counts.
    module = ModuleType(f"hearproc_stage_{Path(source).stem}")
    module.__file__ = source
    sys.modules[module.__name__] = module
    exec(compile(Path(source).read_bytes(), source, "exec"), module.__dict__)
    return module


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
