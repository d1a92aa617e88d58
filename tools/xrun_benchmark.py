"""Count xruns of `hearproc live` and of a compiled pass-through, each with a Python thread spinning beside it.

Usage: xrun_benchmark.py engine|pass-through [options of hearproc live]

The pass-through replaces only the step, so the console, the recording and the stream are the same for both.
"""

import sys
import threading
from typing import Any

from numba import types

import hearproc.engine.core
from hearproc.cli import main
from hearproc.dsp.machine.arrays import samples_at
from hearproc.dsp.machine.compiler import entry_point
from hearproc.dsp.step import chain_at


def copy(chain_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    source, destination = samples_at(input_address, count, channels), samples_at(output_address, count, 2)
    for n in range(count):
        destination[n, 0], destination[n, 1] = source[n, 0], source[n, 1]
    chain_at(chain_address).clock += count
    return 0


def compiled_copy() -> Any:
    return entry_point(copy, types.int64(*[types.int64] * 5), "the pass-through")


def spin() -> None:
    while True:
        pass


if __name__ == "__main__":
    if sys.argv[1:2] not in (["engine"], ["pass-through"]):
        sys.exit(__doc__)
    if sys.argv[1] == "pass-through":
        hearproc.engine.core.compiled_step = compiled_copy  # type: ignore[assignment]
    sys.argv[1] = "live"
    starter = threading.Timer(3, spin)  # once the imports are done
    starter.daemon = True
    starter.start()
    main()
