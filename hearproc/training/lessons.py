"""The worker that simulates lessons and records them, beside the one that trains."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.resolution import grid_of
from hearproc.settings.presets import load_config
from hearproc.training.clips import Material
from hearproc.training.labels import Labels, label
from hearproc.training.plans import LENGTH
from hearproc.training.recorder import Array, Heard, record
from hearproc.training.scenes import ALL_DAY, WITH_REMOTE, Lesson, make_lesson
from hearproc.training.sounds import Sounds

FLOORS_DB = -22, -12  # drawn between these, so that the network holds for whichever the user sets
_LARGEST = np.finfo(np.float16).max


class Setup(NamedTuple):
    preset: str
    remote: bool = False  # whether there is a remote microphone


class Example(NamedTuple):
    """A lesson as the trainer takes it. All its arrays have a row for each step."""

    heard: Heard
    candidates: Array  # as in Recording
    labels: Labels


@cache
def sounds_of(material: Material, held_back: bool) -> Sounds:
    return Sounds(material, LENGTH, held_back=held_back)


def live_ears(lesson: Lesson) -> list[int]:
    """An ear whose front microphone is dead has no reference."""
    levels = lesson.mix[:, :2].std(axis=0)
    return np.flatnonzero(levels > 0.05 * levels.max()).tolist()


def example_of(lesson: Lesson, preset: str, weights: Mapping[str, np.ndarray], random: np.random.Generator) -> Example:
    settings = lesson.settings() | {"postfilter.floor_db": random.uniform(*FLOORS_DB)}
    if len(lesson.microphones["channels"]) > 4:
        settings["beamformer.filter_length"] = 10  # only to save time
    config, ear = load_config(preset, settings), int(random.choice(live_ears(lesson)))
    recording = record(config, weights, lesson.mix, lesson.marks, ear)
    return Example(
        recording.heard._replace(features=recording.heard.features.astype(np.float16)),
        recording.candidates.clip(-_LARGEST, _LARGEST).astype(np.float16),
        label(lesson, recording, grid_of(config, RATE), ear),
    )


def make_example(material: Material, seed: tuple[int, ...], setup: Setup, weights: Mapping[str, np.ndarray]) -> Example:
    random = np.random.default_rng(seed)
    chances = WITH_REMOTE if setup.remote else ALL_DAY
    lesson = make_lesson(sounds_of(material, False), random, chances, material.heads, remote=setup.remote)
    return example_of(lesson, setup.preset, weights, random)
