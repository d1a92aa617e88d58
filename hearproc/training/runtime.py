"""How this process is to run JAX. It takes effect only before JAX is imported."""

import ctypes
import os
import platform
from importlib.util import find_spec

from hearproc.errors import HearprocError

# The loss needs its barriers, and the second core makes the lessons.
_XLA_FLAGS = "--xla_disable_hlo_passes=cse_barrier_expander --xla_cpu_multi_thread_eigen=false"
# By the names and numbers of the GNU C library. Otherwise it maps every large array anew, which doubles the time.
_ALLOCATOR = {("MALLOC_TRIM_THRESHOLD_", -1): 2**30, ("MALLOC_MMAP_MAX_", -4): 0, ("MALLOC_ARENA_MAX", -8): 1}


def prepare_process() -> None:
    if missing := [name for name in ("jax", "optax") if not find_spec(name)]:
        raise HearprocError(f'Training needs {" and ".join(missing)}. In a clone, run: pip install ".[train]"')
    os.environ.setdefault("XLA_FLAGS", _XLA_FLAGS)
    os.environ.setdefault("NPROC", "1")
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "0")
    if platform.libc_ver()[0] == "glibc":
        for (name, number), value in _ALLOCATOR.items():
            os.environ[name] = str(value)  # for the worker
            ctypes.CDLL(None).mallopt(number, value)
