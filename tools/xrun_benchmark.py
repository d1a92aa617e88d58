"""Time the live callback on speech, beside a compiled pass-through. They take turns on one device, in one run.

Each turn is recorded, and has a Python thread spinning beside it. The pass-through replaces only the signal path.
A stall of the system seldom falls within so short a callback, so it also runs with a fixed sum. That takes as long as
the preset's mean, so it shows what an even load would give.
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

PASS_THROUGH, CANCELLING, FIXED_WORK = "pass-through", "cancelling", "an equal fixed sum"
_FIRST_TERMS = 1000  # for each sample


def copy(chain_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    source, destination = samples_at(input_address, count, channels), samples_at(output_address, count, 2)
    for n in range(count):
        destination[n, 0], destination[n, 1] = source[n, 0], source[n, 1]
    chain_at(chain_address).clock += count
    return 0


def copy_and_sum(chain_address: int, input_address: int, channels: int, output_address: int, count: int) -> int:
    chain = chain_at(chain_address)
    output, terms = chain.output, chain.inputs.overloaded  # a counter that the pass-through has no other use for
    for _ in range(count * terms):
        output.envelope = output.envelope * output.release + output.ceiling
    return _copy(chain_address, input_address, channels, output_address, count)


_copy = kernel(copy)


@cache
def compiled(function: Any) -> Any:
    return entry_point(function, types.int64(*[types.int64] * 5), "the pass-through")


def spin(done: threading.Event) -> None:
    while not done.is_set():
        pass


def take_turn(preset: str, variant: str, arguments: argparse.Namespace, terms: int = 0) -> dict[str, Any]:
    """The status at the end, and the `mean` load."""
    passing, stand_in, loads = preset == PASS_THROUGH, copy_and_sum if terms else copy, []
    config = hearproc.load_config("unprocessed" if passing else preset, {"feedback.enabled": not passing})
    with (
        patch("hearproc.engine.core.compiled_step", lambda: compiled(stand_in)) if passing else nullcontext(),
        tempfile.TemporaryDirectory() as folder,
        hearproc.Live(config, arguments.device, arguments.sound, record=folder, period=arguments.period) as live,
    ):
        chain = live._run.heard.chain
        chain.inputs.overloaded[...] = terms
        if variant == CANCELLING:  # a file has no loop, so it is told that it has found one
            chain.adaptation.place[...] = chain.canceller.delay[...] = 200
        threading.Thread(target=spin, args=[done := threading.Event()]).start()
        try:
            while (status := live.status())["duration_s"] < arguments.duration:
                loads.append(status["recent_load"])
                live.wait(0.1)
        finally:
            done.set()
    return live.status() | {"mean": np.median(loads)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sound", type=Path, help="four microphones, such as the demo's mix.flac")
    parser.add_argument("--preset", default="default")
    parser.add_argument("--device")
    parser.add_argument("--period", type=int, default=0)
    parser.add_argument("--duration", type=float, default=20, help="seconds a turn")
    parser.add_argument("--rounds", type=int, default=5)
    arguments, turns, ratios = parser.parse_args(), defaultdict(list), defaultdict(list)
    first = take_turn(PASS_THROUGH, FIXED_WORK, arguments, _FIRST_TERMS)["mean"]
    for _ in range(arguments.rounds):
        turns[PASS_THROUGH, ""].append(bare := take_turn(PASS_THROUGH, "", arguments))
        for variant in "seeking", CANCELLING:
            turns[arguments.preset, variant].append(own := take_turn(arguments.preset, variant, arguments))
            terms = round(_FIRST_TERMS * (own["mean"] - bare["mean"]) / (first - bare["mean"]))
            turns[FIXED_WORK, variant].append(even := take_turn(PASS_THROUGH, FIXED_WORK, arguments, terms))
            ratios[variant].append(own["load"]["p99"] / even["load"]["p99"])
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
    for variant, each in ratios.items():
        print(f"The 99th percentile over the fixed sum's, {variant}: {np.median(each):.2f}")


if __name__ == "__main__":
    with plain_errors():
        main()
