"""Compiling kernels to C functions.

The machine code is cached and loaded as a plain object file. Numba's own cache would first load all its implementations
and SciPy's linear algebra, which takes longer than all the rest of a start.
"""

import ctypes
import logging
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numba
from llvmlite import binding
from numba.core.registry import cpu_target

from hearproc.dsp.machine.cache import cache_folder, keep_code, machine_digest, read_code, source_digest
from hearproc.dsp.machine.state import kind_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime, code that would allocate does not compile. NumPy's error model raises no exceptions.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_ONE_AT_A_TIME = threading.Lock()  # a compile changes Numba's global settings, and then restores them
_C_TYPES: dict[str, Any] = {"none": None} | {
    f"{u}int{n}": getattr(ctypes, f"c_{u}int{n}") for u in ("", "u") for n in (32, 64)
}
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def kernel(function: Function) -> Function:
    """Make `function` callable from compiled code, and only from there."""
    return numba.njit(**_INNER)(function)


def inline(function: Function) -> Function:
    """A kernel small enough to be copied into its callers."""
    return numba.njit(forceinline=True, **_INNER)(function)


def section(function: Function) -> Function:
    """A list of kernel calls with one caller. Numba compiles all callees again at every level, and this adds none."""
    return numba.njit(inline="always", **_INNER)(function)


class Compiled:
    """A C function at `address`, which Python calls as `ctypes`. Its code lives as long as this does."""

    def __init__(self, code: bytes, signature: Any) -> None:
        name, _, machine_code = code.partition(b"\n")
        _ = cpu_target.target_context  # making it registers the helpers that Numba's C wrapper names
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        self._engine.add_object_file(binding.ObjectFileRef.from_data(machine_code))
        self._engine.finalize_object()
        self.address: int = self._engine.get_function_address(name.decode())
        kinds = (_C_TYPES.get(str(kind), ctypes.c_void_p) for kind in (signature.return_type, *signature.args))
        self.ctypes = ctypes.CFUNCTYPE(*kinds)(self.address)


def entry_point(function: Callable[..., Any], signature: Any, what: str) -> Compiled:
    """Compile `function`, or load it from the cache. A compile is logged as being of `what`."""
    with _ONE_AT_A_TIME:
        name = f"{function.__qualname__}-{source_digest(Path(function.__code__.co_filename))}-{machine_digest()}"
        path = (folder := cache_folder()) and folder / f"{name}.code"
        if not (code := path and read_code(path)):
            if what:
                logging.getLogger("hearproc").info("Compiling %s for this machine; later runs reuse it.", what)
            built = build(function, signature)
            code = built.native_name.encode() + b"\n" + built._library._get_compiled_object()
            if path:
                keep_code(path, code)
        return Compiled(code, signature)


@cache
def part(function: Any, what: str) -> Compiled:
    """A kernel of states and numbers as a C function of its own, for `call_address`.

    So only the parts that a config uses are compiled and loaded.
    """
    return entry_point(function.py_func, signature_of(function), what)


def signature_of(function: Any) -> Any:
    hints = get_type_hints(function.py_func, include_extras=True)
    return numba.void(*(kind_of(hint) for name, hint in hints.items() if name != "return"))


def build(function: Callable[..., Any], signature: Any) -> Any:
    """As a Numba `cfunc`, with no cache."""
    # The kernels are SIMD already; LLVM's vectoriser and top level only make the compile longer.
    ours = {"LOOP_VECTORIZE": 0, "OPT": type(numba.config.OPT)(2)}
    theirs = {name: getattr(numba.config, name) for name in ours}
    vars(numba.config).update(ours)
    try:
        return numba.cfunc(signature, **_OPTIONS)(function)
    finally:
        vars(numba.config).update(theirs)
