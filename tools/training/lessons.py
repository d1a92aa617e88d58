"""The worker that simulates lessons and records them, beside the one that trains."""

import pickle
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hearproc.engine.atomic import replacing
from hearproc.engine.schedule import Marks
from tools.training.recorder import Recording, record
from tools.training.scenes import HARD, LENGTH, USUAL, Lesson, make_lesson
from tools.training.sounds import Sounds

_QUALITY_SHARE = 0.35
# Hiss as loud as the talker, in each microphone on its own, buries all that a superdirective beam can tell.
_HISSING_SHARE, _HISS_SNR_DB = 0.2, (-7, 10)


class Course(NamedTuple):
    speech: Path
    noise: Path
    seed: int
    kept: Path | None  # a folder that keeps the simulated lessons for the next run


@cache
def _sounds(course: Course) -> Sounds:
    return Sounds((course.speech,), course.noise, LENGTH)


def _lesson(course: Course, number: int) -> Lesson:
    path = course.kept / f"{course.seed}-{number}.pickle" if course.kept else None
    if path and path.exists():
        fields = pickle.loads(path.read_bytes())
        return Lesson(**fields | {"marks": Marks(*fields["marks"])})
    lesson = make_lesson(
        _sounds(course), np.random.default_rng([course.seed, number]), HARD if number % 4 == 3 else USUAL
    )
    lesson = lesson._replace(mix=lesson.mix.astype(np.float16), reference=lesson.reference.astype(np.float16))
    if path:
        with replacing(path) as temporary:
            temporary.write_bytes(pickle.dumps(lesson._asdict() | {"marks": tuple(lesson.marks)}))
    return lesson


def _recorded(course: Course, number: int, weights: Mapping[str, np.ndarray]) -> Recording:
    lesson, random = _lesson(course, number), np.random.default_rng([course.seed, number, 1])
    preset = int(random.random() < _QUALITY_SHARE)
    if random.random() < _HISSING_SHARE:
        hiss = random.standard_normal(lesson.mix.shape, np.float32) * 10 ** (-random.uniform(*_HISS_SNR_DB) / 20)
        lesson = lesson._replace(mix=lesson.mix + hiss)
    return record(lesson, weights, preset)


def record_lessons(course: Course, numbers: range, weights: Mapping[str, np.ndarray]) -> list[Recording]:
    return [_recorded(course, number, weights) for number in numbers]
