"""A run of training in rounds, which can be stopped at any time and goes on to the same weights.

Each round trains on the recordings so far, while a second process records new lessons with the last round's weights.
After the first third it gets harder. It goes outdoors, one scene may follow on from another, and a missed warning
costs more.
"""

import multiprocessing
import pickle
import time
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hearproc.engine.atomic import replacing
from hearproc.engine.weights import read_weights
from hearproc.errors import HearprocError
from tools.training.lessons import Course, record_lessons, recording_path


class Schedule(NamedTuple):
    rounds: int
    lessons: int  # new in each round
    steps: int  # in each round
    first: int  # the number of the first lesson
    rate: float  # a factor on the learning rate
    start: Path | None  # the weights to go on from

    def numbers(self, done: int) -> range:
        """The lessons that come in after `done` rounds."""
        return range(self.first + done * self.lessons, self.first + (done + 1) * self.lessons)


def train(course: Course, schedule: Schedule, folder: Path, out: Path) -> None:
    from tools.training.trainer import Trainer  # here, so that the worker does not load JAX

    start = read_weights(schedule.start) if schedule.start else None
    trainer = Trainer(folder, course.seed, schedule.rounds * schedule.steps, schedule.rate, start)
    checkpoint, run, done = folder / "progress.pickle", {"seed": course.seed, **schedule._asdict()}, 0
    if checkpoint.exists():
        kept_run, done, trainer.progress, recorders = pickle.loads(checkpoint.read_bytes())
        if kept_run != run:
            changes = ", ".join(f"--{name} {kept_run[name]}" for name in run if kept_run[name] != run[name])
            raise HearprocError(f"{folder} holds a run with {changes}. Give the same again, or another folder.")
        print(f"Going on after round {done}.", flush=True)
    else:
        recorders = trainer.weights()

    started = time.monotonic()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:

        def order(done: int) -> Future[None]:
            numbers = schedule.numbers(done) if done < schedule.rounds else range(0)
            return worker.submit(record_lessons, course, numbers, recorders, folder, 3 * done >= schedule.rounds)

        coming = order(done)
        for number in range(done + 1, schedule.rounds + 1):
            coming.result()
            finished, recorders = trainer.add(schedule.numbers(number - 1)), trainer.weights()
            coming = order(number)
            # Fewer steps at first, when there is little to learn from.
            terms = trainer.train(number * schedule.steps, min(schedule.steps, 40 * number))
            _save_weights(trainer.weights(), out)
            with replacing(checkpoint) as temporary:
                temporary.write_bytes(pickle.dumps((run, number, trainer.progress, recorders)))
            for lesson in finished:
                recording_path(folder, lesson).unlink()
            shown = "  ".join(f"{name} {value:.3f}" for name, value in terms.items())
            print(
                f"round {number} of {schedule.rounds}, {(time.monotonic() - started) / 60:.1f} min: {shown}", flush=True
            )
    _save_weights(trainer.weights(), out)


def _save_weights(weights: dict[str, np.ndarray], out: Path) -> None:
    with replacing(out) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **weights)
