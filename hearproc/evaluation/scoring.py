"""Scoring outputs against scenes: one file, or a sweep of settings on any executor."""

from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.errors import HearprocError
from hearproc.evaluation.metrics import improvements
from hearproc.evaluation.scene import Scene
from hearproc.files.sound import read_sound
from hearproc.settings.config import Config


class Trial(NamedTuple):
    scene: Path
    config: Config
    marks: Marks


def read_output(scene: Scene, path: Path) -> np.ndarray:
    output, rate = read_sound(path)
    if rate != RATE or output.shape != scene.reference.shape:
        raise HearprocError(
            f"{path} has {len(output)} samples in {output.shape[1]} channels at {rate} Hz, but the scene needs "
            f"{len(scene.reference)} in 2 at {RATE} Hz. Make it with `hearproc process {scene.folder / 'mix.flac'}`."
        )
    if not np.isfinite(output).all():
        raise HearprocError(f"{path} holds NaN or infinity, so it cannot be scored.")
    return output


def score(scene: Scene, output: np.ndarray, *, with_pesq: bool = False) -> dict[str, float]:
    reference, mix, output = (x[scene.scored].astype(np.float64) for x in (scene.reference, scene.mix, output))
    if len(reference) < RATE // 2 or not reference.any(axis=0).all():
        raise HearprocError(f"{scene.folder} has under 0.5 s of reference after its first target's start.")
    return improvements(reference, mix, output, with_pesq=with_pesq)


def run_trial(trial: Trial) -> dict[str, float]:
    scene = Scene(trial.scene)
    return score(scene, enhance_array(trial.config, scene.mix, trial.marks))


def sweep(trials: Sequence[Trial], executor: Executor | None = None) -> list[dict[str, float]]:
    """Each trial's scores, in order. The executor's workers must see the same files."""
    return list((executor.map if executor else map)(run_trial, trials))
