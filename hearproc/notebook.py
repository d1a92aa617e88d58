"""The public interface for simulating scenes and scoring outputs."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.dsp import RATE
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.evaluation.comparison import Bench, Options
from hearproc.evaluation.corpus import find_scenes
from hearproc.evaluation.scoring import Scorer, aligned_output
from hearproc.evaluation.simulation import render
from hearproc.files.offline import check_rate
from hearproc.settings.audiogram import read_audiogram
from hearproc.settings.config import Config
from hearproc.settings.presets import load_config

File = str | os.PathLike[str]


def simulate(scene: File, folder: File, overrides: Mapping[str, Any] | None = None) -> Path:
    """Do what `hearproc simulate` does, with a built-in scene or a YAML file. Returns the folder."""
    render.simulate(scene, Path(folder), overrides)
    return Path(folder)


def score(
    scene: File,
    output: Config | File | np.ndarray,
    *,
    sample_rate: int = RATE,
    listener: File | None = None,
    mbstoi: bool = False,
) -> dict[str, float]:
    """The scores of `hearproc evaluate`, for a scene's folder. One that cannot be taken is NaN, with a warning.

    `output` is a config to run, a sound file, or (frames, 2) at `sample_rate`. Its delay is found and taken out.
    """
    material, *others = find_scenes(Path(scene))
    if others:
        raise HearprocError(f"{scene} holds {len(others) + 1} scenes. Name one of them.")
    levels, who = load_config().levels, None if listener is None else os.fspath(listener)
    if isinstance(output, np.ndarray):
        scorer = Scorer(material, with_mbstoi=mbstoi)
        aligned = aligned_output(material, _checked(output, sample_rate), int(sample_rate), "The output", levels)
        scores, gaps = scorer(aligned, read_audiogram(who) if who else None), scorer.gaps
    else:
        system = output if isinstance(output, Config) else [Path(output)]
        (row,) = Bench(material, Options(levels, mbstoi)).score("", system, who)
        if row["error"]:
            raise HearprocError(row["error"])
        scores, gaps = (
            {key: np.nan if x is None else x for key, x in row.items() if not isinstance(x, str)},
            row["gaps"],
        )
    if gaps:
        warnings.warn(gaps, HearprocWarning, stacklevel=2)
    return {key: float(value) for key, value in scores.items()}


def _checked(sound: np.ndarray, sample_rate: int) -> np.ndarray:
    check_rate("The output", sample_rate)
    if sound.ndim != 2 or sound.shape[1] != 2 or sound.dtype.kind != "f" or not np.isfinite(sound).all():
        raise HearprocError(f"An output is (frames, 2) of finite floats, but this is {sound.shape} of {sound.dtype}.")
    return sound.astype(np.float64)
