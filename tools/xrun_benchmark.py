"""Time the live callback on speech, beside a compiled pass-through. They take turns on one device, in one run.

Each turn is recorded, and has a Python thread spinning beside it. The pass-through replaces only the signal path.
A stall of the system seldom falls within so short a callback, so it also runs with a fixed sum as long as a preset's.
"""

import argparse
import tempfile
import threading
from collections import defaultdict
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numba import types

import hearproc
from hearproc.cli.messages import plain_errors, print_table
from hearproc.dsp.chain import chain_at
from hearproc.dsp.machine.arrays import samples_at
from hearproc.dsp.machine.compiler import entry_point, kernel

PASS_THROUGH, CANCELLING, FIXED_WORK = "pass-through", "cancelling", "with fixed work"
_TERMS_A_SAMPLE = 850


def copy(chain_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    source, destination = samples_at(input_address, count, channels), samples_at(output_address, count, 2)
    for n in range(count):
        destination[n, 0], destination[n, 1] = source[n, 0], source[n, 1]
    chain_at(chain_address).clock += count
    return 0


def copy_and_sum(chain_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    output = chain_at(chain_address).output
    for _ in range(count * _TERMS_A_SAMPLE):
        output.envelope = output.envelope * output.release + output.ceiling
    return _copy(chain_address, input_address, channels, output_address, count)


_copy = kernel(copy)


@cache
def compiled(function: Any) -> Any:
    return entry_point(function, types.int64(*[types.int64] * 5), "the pass-through")


def spin(done: threading.Event) -> None:
    while not done.is_set():
        pass


def take_turn(preset: str, variant: str, arguments: argparse.Namespace) -> dict[str, Any]:
    passing, stand_in = preset == PASS_THROUGH, copy_and_sum if variant == FIXED_WORK else copy
    config = hearproc.load_config("unprocessed" if passing else preset, {"feedback.enabled": not passing})
    with (
        patch("hearproc.engine.core.compiled_step", lambda: compiled(stand_in)) if passing else nullcontext(),
        tempfile.TemporaryDirectory() as folder,
        hearproc.Live(config, arguments.device, arguments.sound, record=folder, period=arguments.period) as live,
    ):
        if variant == CANCELLING:  # a file has no loop, so it is told that it has found one
            chain = live._run.heard.chain
            chain.adaptation.place[...] = chain.canceller.delay[...] = 200
        threading.Thread(target=spin, args=[done := threading.Event()]).start()
        try:
            live.wait(arguments.duration)
        finally:
            done.set()
    return live.status()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sound", type=Path, help="four microphones, such as the demo's mix.flac")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--device")
    parser.add_argument("--period", type=int, default=0)
    parser.add_argument("--duration", type=float, default=20, help="seconds a turn")
    parser.add_argument("--rounds", type=int, default=5)
    arguments, turns = parser.parse_args(), defaultdict(list)
    for _ in range(arguments.rounds):
        for contender in [
            (PASS_THROUGH, ""),
            (PASS_THROUGH, FIXED_WORK),
            (arguments.preset, "seeking"),
            (arguments.preset, CANCELLING),
        ]:
            turns[contender].append(take_turn(*contender, arguments))
    rows = [
        (
            *contender,
            *(f"{np.median([each['load'][key] for each in runs]):.1%}" for key in ("median", "p99", "p99.9")),
            f"{max(each['load']['max'] * each['period'] / each['sample_rate'] for each in runs) * 1000:.1f}",
            f"{max(each['longest_gap_s'] for each in runs) * 1000:.0f}",
            "{} of {}".format(*(sum(each[key] for each in runs) for key in ("xruns", "callbacks"))),
        )
        for contender, runs in turns.items()
    ]
    print(f"Shares of a period of {turns[PASS_THROUGH, ''][0]['period']} frames; the median over the rounds.")
    print_table(("", "", "median", "p99", "p99.9", "longest, ms", "longest gap, ms", "xruns"), rows, (0, 1))


if __name__ == "__main__":
    with plain_errors():
        main()
