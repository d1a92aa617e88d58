"""Keeping machine code where an edit cannot leave a stale copy behind, and nobody else can write."""

import getpass
import hashlib
import os
import re
import secrets
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numba
import platformdirs
from llvmlite import binding

_SUM_BYTES = 32


def read_code(path: Path) -> bytes | None:
    """None unless it is as it was left: damaged machine code could do anything."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(code := content[_SUM_BYTES:]).digest() == content[:_SUM_BYTES]:
            return code
    return None


def keep_code(path: Path, code: bytes) -> None:
    """A full disk only costs the next run a compile."""
    temporary = path.with_suffix(f".{secrets.token_hex(4)}")
    with suppress(OSError):
        try:
            temporary.write_bytes(hashlib.sha256(code).digest() + code)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def machine_digest() -> str:
    """Of the compiler and of the CPU that it compiles for, since machines may share a home folder."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    chosen = numba.config.CPU_NAME, numba.config.CPU_FEATURES, numba.config.ENABLE_AVX, numba.config.BOUNDSCHECK
    facts = numba.__version__, llvmlite.__version__, binding.get_process_triple(), binding.get_host_cpu_name()
    return hashlib.sha256(repr((*facts, features, *chosen)).encode()).hexdigest()[:8]


def source_digest(path: Path) -> str:
    """Of a file and all of `dsp` that it imports, because Numba misses edits to a callee in another file."""
    package, sources, pending = Path(__file__).parents[2], dict[Path, bytes](), [path]
    while pending:
        if (path := pending.pop()) not in sources:
            sources[path] = path.read_bytes()
            for name in re.findall(r"\nfrom hearproc\.(dsp\S*) import", "\n" + sources[path].decode()):
                module = package.joinpath(*name.split("."))
                pending.append(module / "__init__.py" if module.is_dir() else module.with_suffix(".py"))
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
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
