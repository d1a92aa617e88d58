"""Judging weights through the real signal path, on conversations of material that was held back."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.evaluation.metrics import both_ears, decibels, intelligibility, level_db, si_sdr
from hearproc.evaluation.simulation.motion import YAW_RATE
from hearproc.settings.presets import load_config
from hearproc.training.clips import Material
from hearproc.training.lessons import live_ears, sounds_of
from hearproc.training.plans import LENGTH
from hearproc.training.recorder import record
from hearproc.training.scenes import CONVERSATIONS, make_lesson


class Grades(NamedTuple):
    """Of the partners' turns, with no look direction."""

    stoi_gain: float
    si_sdr_gain_db: float
    level_db: float


def examine(
    material: Material, seed: Sequence[int], preset: str, entrants: Sequence[Mapping[str, np.ndarray]]
) -> tuple[list[Grades], str]:
    """Each set of weights' grades for one scene, and what the scene was."""
    lesson = make_lesson(sounds_of(material, True), np.random.default_rng(seed), CONVERSATIONS, material.heads)
    config = load_config(preset, lesson.settings())
    delay, ears = 2 * config.stft.hop_samples, (live_ears(lesson) * 2)[:2]
    talking = np.flatnonzero(np.repeat(~np.isnan(lesson.bearing_deg), RATE // YAW_RATE)[: LENGTH - delay])
    reference, mix = (x[talking][:, ears].astype(np.float64) for x in (lesson.reference, lesson.mix))
    stoi, sdr_db = both_ears(intelligibility, reference, mix), both_ears(si_sdr, reference, mix)
    grades = []
    for weights in entrants:
        output = record(config, weights, lesson.mix, lesson.marks, 0).output[talking + delay][:, ears].astype(float)
        scores = (both_ears(measure, reference, output) for measure in (intelligibility, si_sdr, level_db))
        grades.append(Grades(next(scores) - stoi, next(scores) - sdr_db, next(scores)))
    ratio_db = decibels(np.sum(reference**2), np.sum((mix - reference) ** 2))
    return grades, f"{lesson.mix.shape[1]} microphones, the talker {ratio_db:.0f} dB over the rest, STOI {stoi:.2f}"
