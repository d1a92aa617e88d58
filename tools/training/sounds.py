"""Dry sounds for training: speech and noise from folders, varied at random, and noises that are made up."""

from pathlib import Path

import numpy as np
from scipy import fft
from scipy.signal import resample_poly

from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.evaluation.simulation.speech import read_at_internal_rate, synthesised
from hearproc.files.sound import SOUND_SUFFIXES

_SYNTHETIC_VOICES = 10


def _read_folder(folder: Path) -> list[np.ndarray]:
    paths = [path for path in sorted(folder.rglob("*")) if path.suffix.lower() in SOUND_SUFFIXES]
    if not paths:
        raise HearprocError(f"{folder} holds no sound files ({', '.join(SOUND_SUFFIXES)}).")
    return [read_at_internal_rate(path)[:, 0].astype(np.float32) for path in paths]


def unit(sound: np.ndarray) -> np.ndarray:
    return (sound / (sound.std() + 1e-12)).astype(np.float32)


def coloured(sound: np.ndarray, spread_db: float, random: np.random.Generator, slope_db: float = 0) -> np.ndarray:
    """Through a smooth random equaliser, and a slope per octave."""
    octaves = np.log2(np.maximum(fft.rfftfreq(len(sound), 1 / RATE), 62.5) / 62.5)
    gains_db = np.interp(octaves, np.linspace(0, 7, 6), random.normal(0, spread_db, 6)) + slope_db * octaves
    return fft.irfft(fft.rfft(sound) * 10 ** (gains_db / 20).astype(np.float32), len(sound))


class Sounds:
    """Each method gives `length` samples at unit level."""

    def __init__(self, speech: tuple[Path, ...], noise: Path, length: int) -> None:
        self._length, self._noises = length, _read_folder(noise)
        random = np.random.default_rng(0)
        made = [synthesised(("male", "female")[k % 2], length, random) for k in range(_SYNTHETIC_VOICES)]
        self._voices = [voice for folder in speech for voice in _read_folder(folder)] + [
            x.astype(np.float32) for x in made
        ]

    def _excerpt(self, sounds: list[np.ndarray], random: np.random.Generator) -> np.ndarray:
        """Up to 15% faster or slower, which makes other voices of the same few."""
        sound, speed = sounds[random.integers(len(sounds))], int(random.integers(17, 24))
        piece = sound.take(random.integers(len(sound)) + np.arange(self._length * speed // 20 + 20), mode="wrap")
        return resample_poly(piece, 20, speed)[: self._length]

    def speech(self, random: np.random.Generator) -> np.ndarray:
        return unit(coloured(self._excerpt(self._voices, random), 2.5, random))

    def chatter(self, voices: int, random: np.random.Generator) -> np.ndarray:
        return unit(np.sum([unit(self._excerpt(self._voices, random)) for _ in range(voices)], axis=0))

    def recorded_noise(self, random: np.random.Generator) -> np.ndarray:
        return unit(coloured(self._excerpt(self._noises, random), 4, random))

    def steady_noise(self, random: np.random.Generator) -> np.ndarray:
        return unit(coloured(random.standard_normal(self._length, np.float32), 3, random, random.uniform(-7, 0.5)))

    def hum(self, random: np.random.Generator) -> np.ndarray:
        pitch_hz = random.choice([50, 60, 100, 120, random.uniform(80, 1500)])
        return unit(_note(pitch_hz, self._length, random))

    def music(self, random: np.random.Generator) -> np.ndarray:
        """A few parts of struck or held notes."""
        result, beat = np.zeros(self._length, np.float32), round(RATE * random.uniform(0.15, 0.5))
        for _ in range(random.integers(1, 4)):
            start, lowest_hz, decay_s = 0, random.uniform(60, 400), random.choice([0.15, 0.5, 10])
            while start < self._length:
                length = min(beat * int(random.integers(1, 5)), self._length - start)
                time_s = np.arange(length) / RATE
                envelope = np.exp(-time_s / decay_s) * np.minimum(np.minimum(time_s, time_s[::-1]) / 0.01, 1)
                result[start : start + length] += envelope * _note(
                    lowest_hz * 2 ** (random.integers(15) / 12), length, random
                )
                start += length
        return unit(result)


def _note(pitch_hz: float, length: int, random: np.random.Generator) -> np.ndarray:
    orders = np.arange(1, min(int(7000 / pitch_hz), 16) + 1)
    strengths = random.uniform(0.1, 1, len(orders)) / orders ** random.uniform(0.5, 2.5)
    cycle = np.sin(np.outer(np.linspace(0, 2 * np.pi, 1025), orders) + random.uniform(0, 7, len(orders))) @ strengths
    return np.interp(np.arange(length) * pitch_hz / RATE % 1, np.linspace(0, 1, 1025), cycle)
