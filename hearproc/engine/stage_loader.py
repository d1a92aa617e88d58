"""Loading a user's stage, as a C function that the step can call: compiled, or else calling back into Python."""

import ast
import ctypes
import importlib.util
import os
import re
import sys
import traceback
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np

from hearproc.engine.stage_compiler import PLAIN_PYTHON, compiled_stage
from hearproc.errors import HearprocError
from hearproc.settings.config import Stage

_LARGEST_KEPT_STATE_BYTES = 2**16
_BAD_VALUES = "it gave NaN, or values far over full scale"


class LoadedStage:
    """`buffers` are its arguments before the state, of which it changes the last. The step counts its `failures`."""

    def __init__(
        self, settings: Stage, frequencies_hz: np.ndarray, hop_s: float, buffers: list[np.ndarray], failures: np.ndarray
    ) -> None:
        self.settings, self.failures, self.hop_s = settings, failures, hop_s
        self.interrupt: list[BaseException] = []  # such as Ctrl-C, which cannot pass through the step
        self._frequencies_hz, self._buffers, self._first_failure = frequencies_hz, buffers, ""
        try:
            self._load()
            arguments = [*buffers, self.state]
            # The arguments as they were before the first failure. A large state is not worth copying in every hop.
            self._kept = [
                x.copy() if x.nbytes <= _LARGEST_KEPT_STATE_BYTES or x is not self.state else x for x in arguments
            ]
            if settings.python:
                self._function = self._as_callback()
            else:
                self._function = compiled_stage(self._process, arguments, self._parameters, self._kept, failures)
        except Exception as error:  # the stage is the user's code, and may raise anything
            raise self._unusable(error) from error
        self.address: int = ctypes.cast(getattr(self._function, "ctypes", self._function), ctypes.c_void_p).value or 0

    def _load(self) -> None:
        self._process, self.state, self._parameters = _prepare(self.settings, self._frequencies_hz.copy(), self.hop_s)
        self.memories = [self.state, *_memories_in(self._parameters)]
        self._first_memories = [memory.copy() for memory in self.memories]

    def _unusable(self, error: Exception) -> HearprocError:
        return HearprocError(f"The stage {self.settings.source} cannot be used: {self._describe(error)}")

    def rewind(self) -> None:
        self.failures[...] = 0
        for memory, first in zip(self.memories, self._first_memories, strict=True):
            memory[...] = first

    def restart(self) -> None:
        """Plain Python may keep anything anywhere, so it is loaded again. What that raises joins `interrupt`."""
        if not self.settings.python:
            self.state[...] = self._first_memories[0]
            return
        try:
            self._load()
        except Exception as error:
            self.interrupt.append(self._unusable(error))

    def failure_message(self) -> str:
        return (
            f"The stage {self.settings.source} failed in {self.failures[0]} frames, which skipped it. "
            f"The first time: {self.cause()}."
        )

    def cause(self) -> str:
        """Of its first failure. Compiled code keeps no trace of an exception, so it is run again as plain Python."""
        if self.settings.python:
            return self._first_failure.rstrip(".") or _BAD_VALUES
        try:
            with np.errstate(all="ignore"):
                self._process(*(x.copy() for x in self._kept), self._parameters)
        except Exception as error:
            return self._describe(error).rstrip(".")
        return _BAD_VALUES

    def _as_callback(self) -> Any:
        def serve() -> Generator[int, int, None]:
            """A generator, because a function would be interrupted at its very start, outside any `try`."""
            failed = 0
            while True:
                try:
                    yield failed
                    result = None if self.interrupt else self._process(*self._buffers, self.state, self._parameters)
                    if result is not None:
                        self._buffers[-1][...] = result
                    failed = 0
                except Exception as error:
                    failed, self._first_failure = 1, self._first_failure or self._describe(error)
                except (KeyboardInterrupt, SystemExit) as error:
                    failed = 1
                    self.interrupt.append(error)

        next(server := serve())
        return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(server.send)

    def _describe(self, error: Exception) -> str:
        text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        source = getattr(sys.modules.get(self.settings.source), "__file__", self.settings.source)
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source]
        if isinstance(error, HearprocError):
            return f"{f'at line {lines[-1]}: ' if lines else ''}{text.rstrip('.')}."
        if isinstance(error, numba.core.errors.NumbaError):
            cause = next(
                line for line in [*text.splitlines(), "?"] if line.strip() and not line.startswith("Failed in")
            )
            place = re.search(r'File "[^"]*", line (\d+)', text)
            return f"it does not compile{f' at line {place[1]}' if place else ''}: {cause.strip()}. {PLAIN_PYTHON}."
        if isinstance(error, SyntaxError) and error.filename == source:
            return f"{type(error).__name__} at line {error.lineno}: {error.msg}"
        return f"{type(error).__name__}{f' at line {lines[-1]}' if lines else ''}: {text}"


def files_of(settings: Stage) -> list[Path]:
    """Its source, and the files that its parameters or its text name, from here or from beside it."""
    source, names = Path(settings.source), [x for x in settings.parameters.values() if isinstance(x, str)]
    with suppress(ImportError, OSError, SyntaxError, ValueError):
        if source.suffix != ".py" and (module := importlib.util.find_spec(settings.source)) and module.origin:
            source = Path(module.origin)
        constants = (node.value for node in ast.walk(ast.parse(source.read_bytes())) if isinstance(node, ast.Constant))
        names += [value for value in constants if isinstance(value, str)]
    named = (folder / name for name in names for folder in (Path(), source.parent))
    return sorted({Path(os.path.realpath(path)) for path in (source, *named) if os.path.isfile(path)})


def _memories_in(parameters: Any) -> Iterator[np.ndarray]:
    """Those of the helpers in `hearproc.stages`, and of any other object that lists its `memories`."""
    if isinstance(parameters, tuple | list | Mapping):
        for each in parameters.values() if isinstance(parameters, Mapping) else parameters:
            yield from _memories_in(each)
    elif isinstance(memories := getattr(parameters, "memories", None), list):
        yield from (memory for memory in memories if isinstance(memory, np.ndarray))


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
