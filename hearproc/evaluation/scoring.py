"""Scoring an output, with its delay taken out, or a sweep of settings on any executor."""

import math
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.evaluation import clarity
from hearproc.evaluation.alignment import find_delay, shifted
from hearproc.evaluation.material import Material, at_scoring_rate, check_covers, read_finite, two_ears
from hearproc.evaluation.metrics import (
    MEASURES,
    Unmeasurable,
    both_ears,
    improvements,
    level_db,
    optional_measures,
)
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.worn import as_sound_field
from hearproc.settings.config import Audiogram, Config, Levels

Scores = dict[str, float]  # NaN where a measure cannot be taken
_SHORTEST_S = 0.05


class Aligned(NamedTuple):
    sound: np.ndarray  # (frames, 2) at 16 kHz, in step with the mix; it may end a moment sooner
    delay_samples: int  # that were taken out, at `sample_rate`
    sample_rate: int
    levels: Levels  # what its samples and the mix's stand for
    fitted: np.ndarray | None = None  # as a sound field, for HASPI and HASQI, if `sound` lacks the fitting


class Trial(NamedTuple):
    scene: Path
    config: Config
    marks: Marks


def read_output(material: Material, path: Path, levels: Levels, delay_ms: float | None = None) -> Aligned:
    sound, rate = read_finite(path)
    return aligned_output(material, two_ears(sound, path), rate, path, levels, delay_ms)


def aligned_output(
    material: Material, sound: np.ndarray, rate: int, name: object, levels: Levels, delay_ms: float | None = None
) -> Aligned:
    """The delay is a whole number of the sound's own samples, and is sought unless it is given."""
    if delay_ms is not None:
        delay_s: float | None = delay_ms / 1000
    elif (delay_s := find_delay(at_scoring_rate(sound, rate), [material.reference, material.front])) is None:
        message = f"{name} does not resemble {material.name}, so no delay was found. Is it that scene's output?"
        warnings.warn(message, HearprocWarning, stacklevel=2)
    delay = round((delay_s or 0) * rate)
    sound = shifted(sound, delay)
    check_covers(name, len(sound) * RATE // rate - min(delay, 0), material.span[1], material.name)
    return Aligned(at_scoring_rate(sound, rate)[: len(material.mix)], delay, rate, levels)


def _counted(material: Material, output: np.ndarray) -> list[np.ndarray]:
    """The reference, the front microphones and the output, where they count."""
    counted = material.scored[: len(output)]
    sounds = [x[: len(output)][counted].astype(np.float64) for x in (material.reference, material.front, output)]
    if len(sounds[0]) < RATE * _SHORTEST_S or not sounds[0].any(axis=0).all():
        raise HearprocError(
            f"{material.reference_file} has under {_SHORTEST_S:g} s of sound that counts, in one ear or both."
        )
    return sounds


def score(material: Material, output: np.ndarray) -> Scores:
    """The gains alone."""
    return improvements(*_counted(material, output))


class Scorer:
    """Gives each measure's gain under its own name, beside NAME_before and NAME_after.

    After each call, `gaps` says why any of them is NaN.
    """

    def __init__(self, material: Material, *, with_mbstoi: bool) -> None:
        self._material, self._with_mbstoi = material, with_mbstoi
        self._befores: dict[tuple[object, ...], tuple[Scores, dict[str, str]]] = {}
        self.gaps = ""

    def __call__(self, output: Aligned, listener: Audiogram | None = None) -> Scores:
        levels = output.levels
        reference, front, ears = _counted(self._material, as_sound_field(output.sound, RATE, levels))
        aided = ears if output.fitted is None else _counted(self._material, output.fitted)[2]
        rms_1_db_spl = self._material.rms_1_db_spl or levels.input_db_spl + 10 * math.log10(2)
        if (key := (len(front), rms_1_db_spl, listener)) not in self._befores:
            self._befores[key] = self._measure(reference, front, front, listener, rms_1_db_spl)
        (before, causes), (after, more) = (
            self._befores[key],
            self._measure(reference, ears, aided, listener, rms_1_db_spl),
        )
        self.gaps = " ".join(f"No {name}: {cause}." for name, cause in (causes | more).items())
        scores = {name: after[name] - before[name] for name in after}
        off_db = both_ears(level_db, reference, front)
        scores["level_db"] = both_ears(level_db, reference, ears) - off_db * (abs(off_db) > self._material.chance_db)
        scores |= {"delay_ms": 1000 * output.delay_samples / output.sample_rate, "delay_samples": output.delay_samples}
        sides = ("before", before), ("after", after)
        return scores | {f"{name}_{side}": values[name] for name in after for side, values in sides}

    def _measure(
        self,
        reference: np.ndarray,
        ears: np.ndarray,
        aided: np.ndarray,
        listener: Audiogram | None,
        rms_1_db_spl: float,
    ) -> tuple[Scores, dict[str, str]]:
        jobs: dict[str, Callable[[], float]] = {
            name: partial(both_ears, measure, reference, ears)
            for name, measure in (MEASURES | optional_measures()).items()
        }
        if self._with_mbstoi:
            jobs["mbstoi"] = partial(clarity.mbstoi, reference, ears)
        if listener:
            jobs["haspi"] = partial(clarity.haspi, reference, aided, listener, rms_1_db_spl)
            jobs["hasqi"] = partial(clarity.hasqi, reference, aided, listener, rms_1_db_spl)
        scores, causes = dict.fromkeys(jobs, math.nan), {}
        for name, job in jobs.items():
            try:
                scores[name] = job()
                if not math.isfinite(scores[name]):
                    raise Unmeasurable("it is undefined for this sound")
            except Unmeasurable as error:
                scores[name], causes[name] = math.nan, str(error)
            except (ArithmeticError, LookupError, ValueError) as error:
                causes[name] = f"its library fails on this sound ({error})"
        return scores, causes


def run_trial(trial: Trial) -> dict[str, float]:
    scene = Scene(trial.scene)
    return score(scene, enhance_array(trial.config, scene.mix, trial.marks))


def sweep(trials: Sequence[Trial], executor: Executor | None = None) -> list[dict[str, float]]:
    """Each trial's scores, in order. The executor's workers must see the same files."""
    return list((executor.map if executor else map)(run_trial, trials))
