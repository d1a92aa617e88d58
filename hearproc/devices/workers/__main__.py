"""The worker: it loads the stages at one place, and serves their blocks until its parent has gone.

Orders come pickled on the standard input, and reports go out on the standard output, each as (kind, content).
"""

import faulthandler
import gc
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import IO, Any

import numpy as np

from hearproc.devices.workers.process import Job
from hearproc.devices.workers.rings import backlog_of, shared
from hearproc.dsp import RATE
from hearproc.dsp.machine.state import count, pin
from hearproc.engine.stages import StagePlace, server
from hearproc.errors import HearprocError

_IDLE_S = 0.0002
_STUCK_S = 6  # in a library that never lets another thread run
_TRIAL_S, _LEAST_TRIALS = 0.4, 12
_NICENESS = -10

Report = Callable[[str, Any], None]


def _take_orders(pipe: IO[bytes], orders: "queue.SimpleQueue[tuple[str, Any]]") -> None:
    """The pipe ends when the parent does, however that ends."""
    try:
        while True:
            orders.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _end_if_stuck() -> None:
    """The watchdog needs no interpreter, so it also ends a worker that could not notice its parent's end."""
    with open(os.devnull, "w") as nowhere:
        while True:
            faulthandler.dump_traceback_later(_STUCK_S, exit=True, file=nowhere)
            time.sleep(_STUCK_S / 4)


def _failure(place: StagePlace) -> str | None:
    failed = next((stage for stage in place.loaded.values() if stage.failures[0]), None)
    return f"The stage {failed.settings.source} failed: {failed.cause()}." if failed else None


def _try_out(place: StagePlace) -> np.ndarray:
    """The seconds that each block of noise takes, after the first few."""
    relay, serve, times = place.relay(count()), server().ctypes, list[float]()
    words, generator, started = pin(relay), np.random.default_rng(0), time.perf_counter()
    while len(times) < _LEAST_TRIALS or time.perf_counter() - started < _TRIAL_S:
        relay.given[...] = generator.uniform(-0.1, 0.1, relay.given.shape)
        relay.sent[0] += 1
        time.sleep(_IDLE_S)
        before = time.perf_counter()
        serve(words.ctypes.data, int(relay.sent[0]) - 1)
        times.append(time.perf_counter() - before)
    if sum(stage.failures[0] for stage in place.loaded.values()) == len(times):
        raise HearprocError(_failure(place))
    block_s, usual_s = place.timing.block / RATE, float(np.median(times))
    if usual_s > block_s:
        raise HearprocError(
            f"The stages at {place.name} take {1000 * usual_s:.1f} ms for a block of {1000 * block_s:g} ms, so they "
            "cannot keep up live. Take a smaller model, or longer blocks."
        )
    return np.array(times[_LEAST_TRIALS // 3 :])


def _serve(place: StagePlace, job: Job, orders: "queue.SimpleQueue[tuple[str, Any]]", report: Report) -> None:
    relay, _memory = shared(place.relay(count()), place.timing, job.memory)
    words, serve, backlog, failure = pin(relay), server().ctypes, backlog_of(place.timing), None
    gc.collect()
    gc.freeze()  # or a collection would walk all that the libraries have loaded
    with suppress(AttributeError, OSError):
        os.nice(_NICENESS)
    threading.Thread(target=_end_if_stuck, daemon=True).start()
    report("ready", None)
    _, first = orders.get()
    report("started", block := int(relay.sent[0]) + 1 if first is None else first)
    while True:
        if not orders.empty():
            orders.get()
            report("memories", place.memories)
        if (sent := int(relay.sent[0])) <= block:
            time.sleep(_IDLE_S)
        elif sent - block > backlog:
            report("skipped", (block, block := sent - 1))
        else:
            serve(words.ctypes.data, block)
            block += not relay.overtaken
            if any(stage.interrupt for stage in place.loaded.values()):
                return report("skipped", (block - 1, block))
            if not failure and (failure := _failure(place)):
                report("failing", failure)


def _report_writes(report: Report) -> None:
    told = cache(lambda path: report("writing", os.path.realpath(os.fsdecode(path))))

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "os.rename":
            told(arguments[1])
        elif event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR) and not isinstance(arguments[0], int):
            told(arguments[0])

    sys.addaudithook(audit)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which fades the sound out first
    pipe, reports = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # for what a stage prints
    orders: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_take_orders, args=(pipe, orders), daemon=True).start()

    def report(kind: str, content: Any) -> None:
        with suppress(OSError):
            reports.write(pickle.dumps((kind, content)))
            reports.flush()

    _, job = orders.get()
    _report_writes(report)
    try:
        place = StagePlace(job.config, job.place)
        if job.trial:
            report("timed", _try_out(place))
        if job.memory:
            place = StagePlace(job.config, job.place) if job.trial else place
            place.remember(job.memories)
            _serve(place, job, orders, report)
    except HearprocError as error:
        report("broken", str(error))
    os._exit(0)


if __name__ == "__main__":
    main()
