"""Loading a user's stage and compiling it to a C function that the step can call."""

import importlib
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np

from hearproc.errors import HearprocError
from hearproc.settings.config import Stage

_FORBIDDEN = {"allocates memory": r"NRT_MemInfo_(alloc|new)", "needs the Python interpreter": r"numba_gil_ensure"}


class LoadedStage(NamedTuple):
    function: Any  # a C function of (spectrum, state) that returns 1 if the stage raised
    state: np.ndarray


def load_stage(stage: Stage, frequencies_hz: np.ndarray, hop_s: float) -> LoadedStage:
    try:
        module = _import(stage.source)
        if not callable(getattr(module, "process", None)):
            raise HearprocError("it has no function process(spectrum, state, parameters)")
        if hasattr(module, "prepare"):
            state, parameters = module.prepare(frequencies_hz, hop_s, **stage.parameters)
        elif stage.parameters:
            raise HearprocError("the config gives it parameters, but it has no function prepare to take them")
        else:
            state, parameters = np.zeros(1), ()
        if not isinstance(state, np.ndarray) or state.dtype.kind not in "biufc":
            raise HearprocError("prepare must return (state, parameters), with the state a NumPy array of numbers")
        state = np.array(state, order="C", ndmin=1)
        return LoadedStage(_compile(module.process, len(frequencies_hz), state, parameters), state)
    except Exception as error:  # the stage is the user's code, and may raise anything
        raise HearprocError(f"The stage {stage.source} cannot be used: {_describe(error, stage.source)}") from error


def _import(source: str) -> ModuleType:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    # Compiled from its text each time, so that an edit always counts.
    module = ModuleType(f"hearproc_stage_{Path(source).stem}")
    module.__file__ = source
    sys.modules[module.__name__] = module
    exec(compile(Path(source).read_bytes(), source, "exec"), module.__dict__)
    return module


def _compile(process: Any, bins: int, state: np.ndarray, parameters: Any) -> Any:
    # Bounds are checked, because a stray write could land in the limiter.
    inner = numba.njit(boundscheck=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        getattr(process, "py_func", process)
    )
    shape, dtype = state.shape, state.dtype

    def call(spectrum: Any, memory: Any) -> int:
        try:
            inner(numba.carray(spectrum, (2, bins), np.complex64), numba.carray(memory, shape, dtype), parameters)
        except Exception:
            return 1
        return 0

    function = numba.cfunc(numba.int64(numba.types.voidptr, numba.types.voidptr))(call)
    code = "".join(inner.inspect_llvm().values())
    for offence, symbol in _FORBIDDEN.items():
        if re.search(rf"call .*@{symbol}", code):
            raise HearprocError(
                f"process {offence}, which the audio thread may not. "
                "Use loops over arrays made in prepare, and no array expressions or print"
            )
    return function


def _describe(error: Exception, source: str) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    if isinstance(error, HearprocError):
        return f"{text}."
    if isinstance(error, numba.core.errors.NumbaError):
        cause = next(line for line in [*text.splitlines(), "?"] if line.strip() and not line.startswith("Failed in"))
        place = re.search(r'File "[^"]*", line (\d+)', text)
        return f"it does not compile{f' at line {place[1]}' if place else ''}: {cause.strip()}"
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
    return f"{type(error).__name__}{f' at line {lines[-1]}' if lines else ''}: {text}"
