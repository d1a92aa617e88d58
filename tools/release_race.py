"""Time this checkout beside an earlier release. They take turns, so a slow spell of the machine hits both alike."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import soundfile
from releases import ROOT, environment

import hearproc
from hearproc.numeric import resampled

_FITTED = {"fitting.rule": "fig6", "feedback.enabled": True}
CASES = {
    "default, 48 kHz": ("default", {}, 48000),
    "default, 48 kHz, fitted, with the canceller": ("default", _FITTED, 48000),
    "default, 16 kHz": ("default", {}, 16000),
    "quality, 48 kHz": ("quality", {}, 48000),
    "paper, 16 kHz": ("paper", {}, 16000),
}
# Only the public interface, so that it runs on the release. It answers each case with CPU seconds a second.
_WORKER = """
import json, sys, time, hearproc, soundfile
assert hearproc.__file__.startswith(sys.argv[1])
running = {}
for line in sys.stdin:
    preset, settings, rate = json.loads(line)
    sound = soundfile.read(f"{sys.argv[2]}/{rate}.wav", dtype="float32")[0]
    if line not in running:
        config = hearproc.load_config(preset, settings, listener="examples/listener.csv" if settings else None)
        running[line] = hearproc.Processor(config, rate)
        if preset == "paper":
            running[line].calibrate((0, 1), [(1, 2)])
    start = time.process_time()
    running[line].process(sound)
    print((time.process_time() - start) * rate / len(sound), flush=True)
"""
_SOUND_S = 6


def _write_sounds(folder: Path) -> None:
    mix, rate = soundfile.read(hearproc.simulate("demo", folder / "scene") / "mix.flac")
    for wanted in 16000, 48000:
        soundfile.write(folder / f"{wanted}.wav", resampled(mix[: _SOUND_S * rate], rate, wanted), wanted, "FLOAT")
    soundfile.write(folder / "short.wav", mix[: rate // 10], rate, "FLOAT")


def _ask(worker: "subprocess.Popen[str]", case: object) -> float:
    assert worker.stdin and worker.stdout
    print(json.dumps(case), file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def _start(tree: Path, folder: Path) -> tuple[float, float]:
    """Seconds from start to exit, and the most memory in MB."""
    command = sys.executable, "-m", "hearproc", "process", folder / "short.wav", folder / "out.wav", "--overwrite"
    # A child's peak starts from its parent's, so a small one stands between.
    measuring = "import os, sys; _, status, used = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0); "
    measuring += "print(used.ru_maxrss); sys.exit(bool(status))"
    began = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-S", "-c", measuring, *command], cwd=tree, env=environment(tree)
    )
    return time.perf_counter() - began, int(printed.split()[-1]) / (2**20 if sys.platform == "darwin" else 2**10)


def _row(name: str, pairs: Sequence[Sequence[float]], form: str) -> tuple[str, ...]:
    """The first pair only warms up."""
    medians = (format(statistics.median(each), form) for each in zip(*pairs[1:], strict=True))
    return name, *medians, f"{statistics.median(now / then for then, now in pairs[1:]):.2f}"


def race_release(release: Path, folder: Path, rounds: int) -> Iterator[tuple[str, ...]]:
    """Rows of what was measured, the release's figure, this checkout's, and the median of their ratios."""
    _write_sounds(folder)
    trees = release, ROOT
    with ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-W", "ignore", "-c", _WORKER, tree, folder],
                    cwd=tree,
                    env=environment(tree),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for tree in trees
        ]
        for name, case in CASES.items():
            pairs = [[_ask(worker, case) for worker in workers] for _ in range(rounds + 1)]
            yield _row(f"{name}: CPU, s a second", pairs, ".4f")
    if hasattr(os, "wait4"):
        starts = [[_start(tree, folder) for tree in trees] for _ in range(rounds // 2 + 2)]
        for part, name, form in (0, "a warm start of process, s", ".2f"), (1, "its memory, MB", ".0f"):
            yield _row(name, [[each[part] for each in pair] for pair in starts], form)
