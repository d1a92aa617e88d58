"""A talker's single words, cut close and brought to about equal intelligibility."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.evaluation.sii import IMPORTANCE, SII_HZ
from hearproc.evaluation.simulation.speech import read_at_rate, spoken
from hearproc.evaluation.speech_map import third_powers
from hearproc.files.sound import SOUND_SUFFIXES

Talker = list[np.ndarray]  # by word

_SHORTEST_S, _LONGEST_S, _FADE_S, _QUIET_DB = 0.08, 2.0, 0.01, -35
_PAUSE_S, _STEADY, _UNDER_SPEECH = (
    0.25,
    5.0,
    0.05,
)  # a pause is longer than a consonant, and its power this even and low
_USUAL_SNR_DB, _LARGEST_CORRECTION_DB = -9, 4
_WINDOW_S = 0.032


def sounds_in(folder: Path, needs: str) -> list[Path]:
    if not folder.is_dir():
        raise HearprocError(f"The folder {folder} does not exist. It needs {needs}.")
    paths = [x for x in sorted(folder.iterdir()) if x.suffix.lower() in SOUND_SUFFIXES and not x.name.startswith(".")]
    if not paths:
        raise HearprocError(f"{folder} holds no sounds. It needs {needs}.")
    return paths


class Reading(NamedTuple):
    """Each method gives words with a mean power of 1."""

    rate: int
    keep_levels: bool
    trims_noise: bool  # whether a recording's own noise counts as a pause, or only silence does

    def synthesised(self, words: Sequence[str]) -> Talker:
        with ThreadPoolExecutor(4) as pool:
            return self._levelled([self._trimmed(each) for each in pool.map(partial(spoken, rate=self.rate), words)])

    def recorded(self, paths: Sequence[Path]) -> Talker:
        return self._levelled([self._read(path) for path in paths])

    def _read(self, path: Path) -> np.ndarray:
        sound = read_at_rate(path, self.rate)
        word = self._trimmed(sound[:, sound.std(axis=0).argmax()])
        if not _SHORTEST_S <= (length_s := len(word) / self.rate) <= _LONGEST_S:
            raise HearprocError(
                f"{path} sounds for {length_s:.2f} s, but a word lasts {_SHORTEST_S} to {_LONGEST_S:g} s."
            )
        return word

    def _trimmed(self, sound: np.ndarray) -> np.ndarray:
        """Without the pauses round it, which would count towards its level."""
        fade, pause = round(_FADE_S * self.rate), round(_PAUSE_S * self.rate)
        sound = np.pad(sound - sound.mean(), fade)
        powers = np.convolve(sound**2, np.ones(2 * fade), "same")
        quiet = powers.max() * 10 ** (_QUIET_DB / 10)
        for end in (powers[2 * fade :][:pause], powers[: -2 * fade][-pause:]) if self.trims_noise else ():
            if len(end) and end.max() < min(_STEADY * end.min(), _UNDER_SPEECH * powers.max()):
                quiet = max(quiet, 2 * end.max())
        first, last = np.flatnonzero(powers >= quiet)[[0, -1]]
        ramp = np.minimum(np.arange(1, last - first + 2) / fade, 1)
        return sound[first : last + 1] * ramp * ramp[::-1]

    def _levelled(self, words: Talker) -> Talker:
        words = words if self.keep_levels else _equalised(words, self.rate)
        return [word / np.concatenate(words).std() for word in words]


def audibility(word: np.ndarray, noise: np.ndarray, gain_db: float = 0, rate: int = RATE) -> float:
    """A short-time SII near the usual threshold, in a steady noise with those third-octave powers."""
    powers = third_powers(word[:, None], rate, _WINDOW_S)[0]
    ratios_db = 10 * np.log10(powers / noise[:, None]) + _USUAL_SNR_DB + gain_db
    return float((IMPORTANCE * (SII_HZ < RATE / 2)) @ np.clip((ratios_db + 15) / 30, 0, 1).mean(axis=1))


def long_term_powers(words: Talker, rate: int = RATE) -> np.ndarray:
    return third_powers(np.concatenate(words)[:, None], rate, _WINDOW_S)[0].mean(axis=1)


def _equalised(words: Talker, rate: int) -> Talker:
    """By a model, since no listener has been asked."""
    words = [word / word.std() for word in words]
    audible = partial(audibility, noise=long_term_powers(words, rate), rate=rate)
    goal = np.median([audible(word) for word in words])
    gains_db = [brentq(lambda db, word=word: audible(word, gain_db=db) - goal, -60, 200) for word in words]
    bounded_db = np.clip(gains_db, -_LARGEST_CORRECTION_DB, _LARGEST_CORRECTION_DB)
    return [word * 10 ** (gain_db / 20) for word, gain_db in zip(words, bounded_db, strict=True)]
