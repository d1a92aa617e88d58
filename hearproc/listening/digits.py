"""The spoken digits: synthetic, or from a folder, and brought to about equal intelligibility."""

import re
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.evaluation.sii import IMPORTANCE, SII_HZ
from hearproc.evaluation.simulation.speech import read_at_internal_rate, spoken
from hearproc.evaluation.speech_map import third_powers
from hearproc.files.sound import SOUND_SUFFIXES

Talker = list[np.ndarray]  # by digit

_WORDS = "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"
_LONGEST_S, _FADE_SAMPLES, _QUIET_DB = 2.0, 160, -35
_USUAL_SNR_DB, _LARGEST_CORRECTION_DB = -9, 4
_WINDOW_S = 0.032


def load_digits(folder: str | None, *, keep_levels: bool = False) -> dict[str, Talker]:
    """By talker, each with a mean power of 1."""
    talkers = _from_folder(Path(folder)) if folder else {"synthetic": [_trimmed(spoken(word)) for word in _WORDS]}
    return {name: _at_unit_power(digits if keep_levels else _equalised(digits)) for name, digits in talkers.items()}


def _from_folder(folder: Path) -> dict[str, Talker]:
    if not folder.is_dir():
        raise HearprocError(f"The digits' folder {folder} does not exist.")
    paths: dict[str, dict[int, Path]] = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() not in SOUND_SUFFIXES or path.name.startswith("."):
            continue
        if not (match := re.fullmatch(r"(|.*[^0-9])0?([0-9])", path.stem)):
            raise HearprocError(f"The name of {path} must end in its digit, as 7.wav or anna_7.wav does.")
        known = paths.setdefault(match[1].rstrip("_- ") or folder.name, {})
        if (other := known.setdefault(int(match[2]), path)) != path:
            raise HearprocError(f"{other} and {path} hold the same digit of one talker. Keep one.")
    if not paths:
        raise HearprocError(f"{folder} holds no sounds. It needs 0.wav to 9.wav, or TALKER_0.wav and so on.")
    for name, known in paths.items():
        if missing := [str(digit) for digit in range(10) if digit not in known]:
            raise HearprocError(f"In {folder}, the talker {name} lacks the digits {', '.join(missing)}.")
    return {name: [_read(known[digit]) for digit in range(10)] for name, known in paths.items()}


def _read(path: Path) -> np.ndarray:
    sound = read_at_internal_rate(path)
    digit = _trimmed(sound[:, sound.std(axis=0).argmax()])
    if not 0.08 * RATE <= len(digit) <= _LONGEST_S * RATE:
        raise HearprocError(f"{path} sounds for {len(digit) / RATE:.2f} s, but a digit lasts 0.08 to {_LONGEST_S:g} s.")
    return digit


def _trimmed(sound: np.ndarray) -> np.ndarray:
    """Without the silence round it."""
    sound = np.pad(sound - sound.mean(), _FADE_SAMPLES)
    powers = np.convolve(sound**2, np.ones(2 * _FADE_SAMPLES), "same")
    first, last = np.flatnonzero(powers >= powers.max() * 10 ** (_QUIET_DB / 10))[[0, -1]]
    fade = np.minimum(np.arange(1, last - first + 2) / _FADE_SAMPLES, 1)
    return sound[first : last + 1] * fade * fade[::-1]


def _at_unit_power(digits: Talker) -> Talker:
    level = np.concatenate(digits).std()
    return [digit / level for digit in digits]


def audibility(digit: np.ndarray, noise: np.ndarray, gain_db: float = 0) -> float:
    """A short-time SII near the usual threshold, in a steady noise with those third-octave powers."""
    powers = third_powers(digit[:, None], RATE, _WINDOW_S)[0]
    ratios_db = 10 * np.log10(powers / noise[:, None]) + _USUAL_SNR_DB + gain_db
    return float((IMPORTANCE * (SII_HZ < RATE / 2)) @ np.clip((ratios_db + 15) / 30, 0, 1).mean(axis=1))


def long_term_powers(digits: Talker) -> np.ndarray:
    return third_powers(np.concatenate(digits)[:, None], RATE, _WINDOW_S)[0].mean(axis=1)


def _equalised(digits: Talker) -> Talker:
    """By a model, since no listener has been asked."""
    digits = [digit / digit.std() for digit in digits]
    noise = long_term_powers(digits)
    goal = np.median([audibility(digit, noise) for digit in digits])
    gains_db = [brentq(lambda db, digit=digit: audibility(digit, noise, db) - goal, -60, 200) for digit in digits]
    bounded_db = np.clip(gains_db, -_LARGEST_CORRECTION_DB, _LARGEST_CORRECTION_DB)
    return [digit * 10 ** (gain_db / 20) for digit, gain_db in zip(digits, bounded_db, strict=True)]
