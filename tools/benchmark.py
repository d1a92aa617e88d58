"""Time the presets on one core, in one run: beside release 1.2, and beside nara_wpe and a plain Woodbury update.

Needs the `test` extra, for nara_wpe, and a clone with its history. The contenders take turns, so a slow spell of the
machine hits all alike.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from nara_wpe.wpe import online_wpe_step
from release_race import race_release
from releases import unpack

import hearproc
from hearproc.cli.messages import print_table
from hearproc.engine.runs import prepare
from hearproc.engine.schedule import Marks

BINS, MICROPHONES, TAPS, DELAY = 257, 4, 13, 3
GAMMA = np.exp(-0.016 / 0.45)
ROUNDS = 25
random = np.random.default_rng(0)

Contender = tuple[Callable[[], object], int]  # some work, and how many 16 ms frames it is


def complex_noise(*shape: int) -> np.ndarray:
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def identities(size: int) -> np.ndarray:
    return np.tile(np.eye(size, dtype=np.complex128), (BINS, 1, 1))


def step(preset: str, overrides: dict[str, Any] | None = None, rate: int = 16000, *, loop: bool = False) -> Contender:
    """With `loop`, the feedback canceller works as it does once it has found one."""
    config, frames = hearproc.load_config(preset, overrides), 200
    marks = Marks((0, 1), [(1, 2)][: len(config.microphones.channels) - 2]) if preset == "paper" else Marks()
    engine = prepare(config, rate, marks)
    if loop:
        engine.chain.canceller.delay[...] = engine.chain.adaptation.place[...] = rate // 250
    sound = random.normal(0, 0.03, (frames * rate * 16 // 1000, engine.channels)).astype(np.float32)
    return lambda: engine.run(sound), frames


def nara() -> Contender:
    size, spectra = MICROPHONES * TAPS, complex_noise(TAPS + DELAY + 6, BINS, MICROPHONES)

    def work() -> None:
        inverse, taps = identities(size), np.zeros((BINS, size, MICROPHONES), np.complex128)
        for t in range(5):
            recent = spectra[t : t + TAPS + DELAY + 1]
            _, inverse, taps = online_wpe_step(recent, np.ones(BINS), inverse, taps, GAMMA, TAPS, DELAY)

    return work, 5


@numba.njit(fastmath=True)
def woodbury_update(inverses: np.ndarray, stacked: np.ndarray) -> None:
    gain = np.empty(stacked.shape[1], np.complex128)
    for k in range(len(stacked)):
        inverse, y, denominator = inverses[k], stacked[k], GAMMA
        for i in range(len(y)):
            entry = 0j
            for j in range(len(y)):
                entry += inverse[i, j] * y[j]
            gain[i] = entry
            denominator += (y[i].conjugate() * entry).real
        for i in range(len(y)):
            scaled = gain[i] / denominator
            for j in range(len(y)):
                inverse[i, j] = (inverse[i, j] - scaled * gain[j].conjugate()) * (1 / GAMMA)


def woodbury() -> Contender:
    size = MICROPHONES * (TAPS + 1)
    frames, inverses = complex_noise(20, BINS, size), identities(size)

    def work() -> None:
        inverses[...] = np.eye(size)
        for stacked in frames:
            woodbury_update(inverses, stacked)

    return work, len(frames)


def race(contenders: dict[Any, Contender], rounds: int) -> dict[Any, float]:
    """The median of each, in ms a frame. The first round only warms up."""
    times: dict[Any, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, (work, frames) in contenders.items():
            start = time.perf_counter()
            work()
            times[name].append(1000 * (time.perf_counter() - start) / frames)
    return {name: float(np.median(values[1:])) for name, values in times.items()}


def beside_the_last_release() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        print_table(("", "release 1.2", "now", "ratio"), list(race_release(unpack("1.2", folder), folder, 15)))


def beside_other_filters() -> None:
    baseline = "nara_wpe online_wpe_step (WPE alone)"
    contenders = {baseline: nara(), "plain Numba Woodbury, complex128 (update alone)": woodbury()}
    cancelling = {"feedback.enabled": True}
    contenders |= {
        "paper, 16 kHz": step("paper"),
        "default, 16 kHz": step("default"),
        "default, 48 kHz": step("default", rate=48000),
        "default, 48 kHz, seeking feedback": step("default", cancelling, 48000),
        "default, 48 kHz, cancelling feedback": step("default", cancelling, 48000, loop=True),
        "quality, 48 kHz": step("quality", rate=48000),
        "classic, 48 kHz": step("classic", rate=48000),
        "cardioid, 48 kHz": step("cardioid", rate=48000),
        "unprocessed, 48 kHz": step("unprocessed", rate=48000),
    }
    times = race(contenders, ROUNDS)
    rows = [(name, f"{ms:.3f}", f"{times[baseline] / ms:.1f}") for name, ms in times.items()]
    print_table(("one 16 ms frame", "ms", "× nara_wpe"), rows)


def by_size() -> None:
    lengths, counts = (4, 8, 16, 24), (2, 4, 6, 8)
    settings = {
        (count, length): {
            "microphones.channels": list(range(1, count + 1)),
            "beamformer": {"filter_length": length, "time_constant_s": 3},
        }
        for count in counts
        for length in lengths
    }
    times = race({key: step("paper", overrides) for key, overrides in settings.items()}, 3)
    print("The cost of `paper`, relative to its own 4 microphones and filter length of 16:")
    rows_by_count = [[count, *(f"{times[count, length] / times[4, 16]:.2f}" for length in lengths)] for count in counts]
    print_table(("microphones", *(f"length {length}" for length in lengths)), rows_by_count)


def main() -> None:
    tables = {"release": beside_the_last_release, "others": beside_other_filters, "sizes": by_size}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, help="print just that table")
    only = parser.parse_args().only
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for name in [only] if only else tables:
        tables[name]()
        print(flush=True)


if __name__ == "__main__":
    main()
