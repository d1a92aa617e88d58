"""A run of training for a set time. It can be stopped at any moment, and goes on from where it was."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from hearproc.engine.atomic import check_writable
from hearproc.engine.weights import read_weights, write_weights
from hearproc.errors import HearprocError
from hearproc.training.checkpoint import Checkpoint, path_beside, read_checkpoint, write_checkpoint
from hearproc.training.clips import Material, check_files
from hearproc.training.exam import Grades, examine
from hearproc.training.heads import measured_ears
from hearproc.training.lessons import Setup
from hearproc.training.model import Weights, first_weights
from hearproc.training.pupil import Pupil
from hearproc.training.supply import Supply, worker
from hearproc.training.trainer import begin, learn

# A step takes one pupil for each of these. The next takes others, or seven in a row would learn from the same scenes.
_CLASSES, _JOINING_STEPS = 7, 20  # one more class joins after so many steps, once there are scenes for it
_PUPILS = (*[Setup("default")] * 5, Setup("default", remote=True), Setup("quality"), Setup("quality", remote=True))
_WARM_STEPS, _COOLING = 40, 0.6  # the rate rises over so many steps, and falls over that share of the time
_FULL_RATE_MINUTES = 200  # a shorter run from trained weights goes gently, or it would lose more than it can learn
_SAVE_EVERY_S = 60
_EXAM_SEED = 1_000_001


class Course(NamedTuple):
    material: Material
    start: Path | None  # the weights to begin with, or else random ones
    seed: int
    minutes: float
    out: Path
    rate_factor: float = 1
    kept: float = 0  # the first weights' share in the result

    def settings(self) -> dict[str, str]:
        """Those that must stay the same for a run to go on."""
        speech, noise, sounds, heads, noise_share = self.material
        paths = {"speech": speech, "noise": noise, "sounds": [sounds], "head": heads, "start": [self.start]}
        named = {f"--{name}": " ".join(str(x.resolve()) for x in each if x) for name, each in paths.items()}
        return named | {"--noise-share": str(noise_share), "--seed": str(self.seed)}

    def rate(self, steps: int, trained_s: float) -> float:
        peak = min(math.sqrt(self.minutes / _FULL_RATE_MINUTES), 1) if self.start else 1
        cooled = 0.01 + (1 - trained_s / 60 / self.minutes) / _COOLING
        return self.rate_factor * peak * min(1, (steps + 1) / _WARM_STEPS, cooled)

    def result(self, first: dict[str, np.ndarray], learnt: Weights) -> dict[str, np.ndarray]:
        return {name: np.asarray(self.kept * first[name] + (1 - self.kept) * learnt[name]) for name in first}


class Status(NamedTuple):
    trained_s: float
    steps: int
    lessons: int
    terms: dict[str, float]  # of the loss, in the last step


def _starting_point(course: Course) -> Checkpoint:
    check_writable(course.out)
    first = read_weights(course.start) if course.start else first_weights(np.random.default_rng(course.seed))
    checkpoint = Checkpoint(begin(first), first, 0.0, 0)
    if path_beside(course.out).exists():
        return read_checkpoint(checkpoint, course.settings(), path_beside(course.out))
    if course.out.exists():
        raise HearprocError(f"{course.out} exists. Name a new file; `--start {course.out}` begins with its weights.")
    return checkpoint


def _steps(course: Course, checkpoint: Checkpoint, pool: Executor) -> Iterator[tuple[Checkpoint, dict[str, float]]]:
    """The first step's time is not counted, since it compiles."""
    progress, trained_s, started = checkpoint.progress, float(checkpoint.trained_s), None
    supply = Supply(pool, course.material, course.seed, _PUPILS, int(checkpoint.lessons))
    random = np.random.default_rng([course.seed, int(progress.steps)])
    classes = [[Pupil(each, partial(supply.draw, each, random), random) for each in _PUPILS] for _ in range(_CLASSES)]
    while trained_s < 60 * course.minutes:
        supply.order(jax.tree.map(np.asarray, progress.weights))
        done = int(progress.steps) - int(checkpoint.progress.steps)
        pupils = classes[done % min(1 + done // _JOINING_STEPS, _CLASSES)]
        progress, terms = learn(progress, pupils, course.rate(int(progress.steps), trained_s))
        now = time.monotonic()
        trained_s, started = trained_s + now - (started or now), now
        yield Checkpoint(progress, checkpoint.first, trained_s, supply.made), terms


def _save(course: Course, checkpoint: Checkpoint) -> None:
    write_checkpoint(checkpoint, course.settings(), path_beside(course.out))
    write_weights(course.result(checkpoint.first, checkpoint.progress.mean), course.out)


def train(course: Course, scenes: int, show: Callable[[Status], None]) -> list[list[Grades]]:
    """Writes the weights as it goes. Returns the grades before and after, on each of `scenes` held-back scenes."""
    checkpoint = _starting_point(course)
    check_files(course.material)
    for path in course.material.heads:
        measured_ears(path)
    saved_s = float(checkpoint.trained_s)
    with worker() as pool:
        try:
            for checkpoint, terms in _steps(course, checkpoint, pool):  # noqa: B020
                show(Status(checkpoint.trained_s, int(checkpoint.progress.steps), checkpoint.lessons, terms))
                if checkpoint.trained_s > saved_s + _SAVE_EVERY_S:
                    _save(course, checkpoint)
                    saved_s = checkpoint.trained_s
        finally:
            if checkpoint.progress.steps:
                _save(course, checkpoint)
        exam = partial(
            examine, course.material, preset="default", entrants=(checkpoint.first, read_weights(course.out))
        )
        seeds = [(_EXAM_SEED, number) for number in range(scenes)]
        theirs = pool.map(exam, seeds[1::2])
        return [grades for grades, _ in (*map(exam, seeds[::2]), *theirs)]
