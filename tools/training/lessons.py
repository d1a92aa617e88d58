"""The worker that simulates lessons and records them, beside the one that trains."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tools.training.plans import LENGTH
from tools.training.recorder import record
from tools.training.scenes import LATER, USUAL, make_lesson
from tools.training.sounds import Sounds

_QUALITY_SHARE = 0.3


class Course(NamedTuple):
    speech: Path
    noise: Path
    more: Path | None  # the folder of the other kinds of sound
    seed: int


@cache
def _sounds(course: Course) -> Sounds:
    return Sounds((course.speech,), course.noise, LENGTH, course.more)


def recording_path(folder: Path, number: int) -> Path:
    return folder / f"lesson-{number}.npy"


def record_lessons(
    course: Course, numbers: range, weights: Mapping[str, np.ndarray], folder: Path, later: bool
) -> None:
    """Each file has a row for each step, with the fields of a Recording. `later` lessons are harder."""
    for number in numbers:
        random = np.random.default_rng([course.seed, number])
        lesson = make_lesson(_sounds(course), random, LATER if later else USUAL, later=later)
        fields = record(lesson, weights, int(random.random() < _QUALITY_SHARE), random)._asdict()
        table = np.zeros(len(fields["own"]), [(name, each.dtype, each.shape[1:]) for name, each in fields.items()])
        for name, each in fields.items():
            table[name] = each
        np.save(recording_path(folder, number), table)
