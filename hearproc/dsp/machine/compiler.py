"""Compiling kernels, and caching them where an edit cannot leave stale code behind."""

import getpass
import hashlib
import logging
import os
import pickle
import re
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numba
import platformdirs
from numba.core import event

from hearproc.dsp.machine.state import kind_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime, code that would allocate does not compile. NumPy's error model raises no exceptions.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_ONE_AT_A_TIME = threading.Lock()  # a compile changes Numba's global settings, and then restores them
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


def entry_point(function: Callable[..., Any], signature: Any, what: str) -> Any:
    """Compile `function` to a C function, or load it from the cache. A compile is logged as being of `what`."""
    with _ONE_AT_A_TIME:
        return _compile(function, signature, what)


@cache
def part(function: Any, what: str) -> Any:
    """A kernel of states and numbers as a C function of its own, for `call_address`.

    So only the parts that a config uses are compiled and loaded.
    """
    hints = get_type_hints(function.py_func, include_extras=True)
    arguments = [kind_of(hint) for name, hint in hints.items() if name != "return"]
    return entry_point(function.py_func, numba.void(*arguments), what)


def _compile(function: Callable[..., Any], signature: Any, what: str) -> Any:
    """A cache that is not as it was left is made again: damaged machine code could do anything."""
    if not (base := _cache_folder()):
        return _build(function, signature, what, None)
    name = f"{function.__qualname__}-{source_digest(Path(function.__code__.co_filename))}"
    folder, record = base / name, base / f"{name}.sha256"
    before = _checksum(folder)
    with suppress(OSError):
        if not (record.exists() and record.read_bytes() == before):
            shutil.rmtree(folder)
    try:
        compiled = _build(function, signature, what, folder)
    except (OSError, EOFError, pickle.UnpicklingError):  # another process is mending it too, or the disk is full
        return _build(function, signature, what, None)
    with suppress(OSError):
        if not compiled.cache_hits:
            record.write_bytes(_checksum(folder))
    return compiled


def _checksum(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.nb[ic]")):
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest().encode()


def _build(function: Callable[..., Any], signature: Any, what: str, folder: Path | None) -> Any:
    # The kernels are SIMD already; LLVM's vectoriser and top level only make the compile longer.
    ours = {"CACHE_DIR": str(folder or ""), "LOOP_VECTORIZE": 0, "OPT": type(numba.config.OPT)(2)}
    theirs = {name: getattr(numba.config, name) for name in ours}
    vars(numba.config).update(ours)
    try:
        with event.install_listener("numba:compile", _Announcement(what)):
            return numba.cfunc(signature, cache=folder is not None, **_OPTIONS)(function)
    finally:
        vars(numba.config).update(theirs)


class _Announcement(event.Listener):
    def __init__(self, what: str) -> None:
        self._what = what

    def on_start(self, _: Any) -> None:
        if self._what:
            logging.getLogger("hearproc").info("Compiling %s for this machine; later runs reuse it.", self._what)
            self._what = ""

    def on_end(self, _: Any) -> None:
        pass


def source_digest(path: Path) -> str:
    """Of a file and all of `dsp` that it imports, because Numba misses edits to a callee in another file."""
    package, sources, pending = Path(__file__).parents[2], dict[Path, bytes](), [path]
    while pending:
        if (path := pending.pop()) not in sources:
            sources[path] = path.read_bytes()
            for name in re.findall(r"^from hearproc\.(dsp\S*) import", sources[path].decode(), re.MULTILINE):
                module = package.joinpath(*name.split("."))
                pending.append(module / "__init__.py" if module.is_dir() else module.with_suffix(".py"))
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:16]


@cache
def _cache_folder() -> Path | None:
    """The first that is private and writable."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    chosen = [Path(numba.config.CACHE_DIR) / "hearproc"] if numba.config.CACHE_DIR else []
    for base in *chosen, platformdirs.user_cache_path("hearproc"), Path(tempfile.gettempdir()) / f"hearproc-{user}":
        try:
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so nobody else may be able to write there.
            if hasattr(os, "getuid") and (base.lstat().st_uid != user or base.stat().st_mode & 0o022):
                continue
            tempfile.TemporaryFile(dir=base).close()
        except OSError:
            continue
        return base
    return None
