"""Dry sounds for training: recordings from folders, varied at random, beside those that are made up."""

from functools import cache

import numpy as np
from scipy import fft
from scipy.signal import resample_poly

from hearproc.dsp import RATE
from hearproc.evaluation.simulation.speech import synthesised
from hearproc.training import synthesis
from hearproc.training.clips import Material, find_clips, read_clip
from hearproc.training.synthesis import Random, log_uniform, unit
from hearproc.training.voices import held_vowel, other_mouth, sung

_SYNTHETIC_VOICES = 60


def coloured(sound: np.ndarray, spread_db: float, random: Random, slope_db: float = 0) -> np.ndarray:
    """Through a smooth random equaliser, and a slope per octave."""
    size = fft.next_fast_len(len(sound), real=True)
    octaves = np.log2(np.maximum(fft.rfftfreq(size, 1 / RATE), 62.5) / 62.5)
    gains_db = np.interp(octaves, np.linspace(0, 7, 6), random.normal(0, spread_db, 6)) + slope_db * octaves
    return fft.irfft(fft.rfft(sound, size) * np.exp(gains_db.astype(np.float32) * 0.1151), size)[: len(sound)]


@cache
def _synthetic_voice(number: int, length: int) -> np.ndarray:
    return synthesised(("male", "female")[number % 2], length, np.random.default_rng(number)).astype(np.float32)


class Sounds:
    """Each method gives `length` samples at unit level. What `material` lacks is made up."""

    def __init__(self, material: Material, length: int, *, held_back: bool = False) -> None:
        self._length, self._clips = length, find_clips(material, held_back=held_back)
        self.noise_share = material.noise_share if self._clips["noise"] else 0.0
        self._first_voice = _SYNTHETIC_VOICES * held_back

    def _choose(self, random: Random, **chances: float) -> str:
        """A kind of which there are clips, or else `made`."""
        kinds = [kind for kind in chances if kind == "made" or self._clips[kind]] or ["made"]
        weights = np.array([chances.get(kind, 1.0) for kind in kinds])
        return kinds[random.choice(len(kinds), p=weights / weights.sum())]

    def _clip(self, kind: str, random: Random) -> np.ndarray:
        if kind == "made":
            return _synthetic_voice(self._first_voice + int(random.integers(_SYNTHETIC_VOICES)), self._length)
        return read_clip(self._clips[kind][random.integers(len(self._clips[kind]))])

    def _excerpt(self, kind: str, random: Random, change: int = 3, length: int = 0) -> np.ndarray:
        """Up to `change` twentieths faster or slower, which makes other sounds of the same few."""
        sound, length = self._clip(kind, random), length or self._length
        speed = int(random.integers(20 - change, 21 + change))
        piece = np.resize(np.roll(sound, -random.integers(len(sound))), length * speed // 20 + 20)
        return resample_poly(piece, 20, speed)[:length]

    def speech(self, random: Random) -> np.ndarray:
        """Speed moves pitch and formants together. Another mouth then parts them."""
        sound = self._excerpt(
            self._choose(random, speech=0.66, voices=0.23, made=0.11), random, int(random.integers(1, 6))
        )
        if random.random() < 0.5:
            sound = other_mouth(sound, random)
        return unit(coloured(sound, 2.5, random, random.normal(0, 0.7)))

    def partner(self, random: Random) -> np.ndarray:
        """Some draw a vowel out, or sing a note."""
        sound = self.speech(random)
        if random.random() < 0.07:
            note = held_vowel(round(random.uniform(0.7, 4) * RATE), random) * random.uniform(0.6, 1.5)
            start = random.integers(RATE, self._length // 2)
            sound[start : start + len(note)] = note
        return sound

    def chatter(self, voices: int, random: Random) -> np.ndarray:
        kinds = [self._choose(random, speech=0.77, voices=0.16, made=0.07) for _ in range(voices)]
        return unit(np.sum([unit(self._excerpt(kind, random, 0)) for kind in kinds], axis=0))

    def users_noise(self, random: Random) -> np.ndarray:
        return unit(coloured(self._excerpt("noise", random, 1), 1.5, random))

    def recorded_noise(self, random: Random) -> np.ndarray:
        """Anything from outdoors that is no warning."""
        kind = self._choose(random, noise=0.35, street=0.35, made=0.3)
        if kind == "made":
            return (synthesis.machine if random.random() < 0.65 else synthesis.birdsong)(self._length, random)
        return unit(coloured(self._excerpt(kind, random, 10)[:: random.choice([1, 1, -1])], 5, random))

    def steady_noise(self, random: Random) -> np.ndarray:
        return unit(coloured(random.standard_normal(self._length, np.float32), 3, random, random.uniform(-7, 0.5)))

    def hum(self, random: Random) -> np.ndarray:
        """Of the mains, or of an engine."""
        if random.random() < 0.4:
            return synthesis.harmonic(np.full(self._length, random.choice([50, 60, 100, 120, 400])), random)
        pitch_hz = log_uniform(20, 130, random) * np.exp(0.15 * synthesis.drift(self._length, 1.5, random))
        return unit(synthesis.harmonic(pitch_hz, random) + random.random() * self.steady_noise(random))

    def _accompaniment(self, random: Random) -> np.ndarray:
        kind = self._choose(random, music=0.7, made=0.3)
        return synthesis.instruments(self._length, random) if kind == "made" else unit(self._excerpt(kind, random, 7))

    def _singing(self, random: Random) -> np.ndarray:
        if self._choose(random, singing=0.3, made=0.7) == "made":
            return sung(self.speech(random), random)
        return unit(self._excerpt("singing", random, 6))

    def music(self, random: Random) -> np.ndarray:
        style = random.choice(4, p=[0.3, 0.46, 0.11, 0.13])
        if style == 3 and self._clips["song"]:
            sound = self._excerpt("song", random, 6)
        elif style == 2:
            sound = self._singing(random)
        else:
            sound = self._accompaniment(random)
            if style:
                sound = sound + self._singing(random) * 10 ** (random.uniform(-4, 9) / 20)
        return unit(coloured(sound, 4, random))

    def warning(self, length: int, random: Random) -> np.ndarray:
        """A ringtone that goes on for long is music, so it is among the short ones only."""
        kind = self._choose(random, made=0.55, warning=0.22, baby=0.13, ringtone=0.1 * (length < 4 * RATE))
        sound = synthesis.warning(length, random) if kind == "made" else self._excerpt(kind, random, 4, length)
        if random.random() < 0.35:  # as recorded in a street
            sound = unit(sound) + random.uniform(0.05, 0.4) * self.steady_noise(random)[:length]
        return unit(coloured(sound, 5, random))

    def clatter(self, random: Random) -> np.ndarray:
        kind = self._choose(random, clatter=0.6, made=0.4)
        if kind == "clatter" and random.random() < 0.4:
            return unit(coloured(self._excerpt(kind, random, 7), 5, random))
        few = [synthesis.knock(random) for _ in range(4)]
        if kind == "clatter":
            few = [self._clip(kind, random)[:RATE] for _ in range(4)]
        few = [each / (abs(each).max() + 1e-9) for each in few]
        times_s = np.cumsum(random.gamma(2, 0.5 / log_uniform(0.7, 9, random), 300))
        sound = synthesis.scattered(lambda: few[random.integers(4)] * random.lognormal(0, 0.6), times_s, self._length)
        return unit(coloured(sound, 5, random))

    def wind(self, microphones: int, random: Random) -> np.ndarray:
        """(samples, microphones)"""
        if self._choose(random, wind=0.25, made=0.75) == "made":
            steady = synthesis.turbulence(self._length, microphones, random)
        else:
            sound = coloured(self._excerpt("wind", random, 6), 3, random)
            steady = np.stack([np.roll(sound, random.integers(self._length)) for _ in range(microphones)])
        return unit(synthesis.gusty(steady, random).T)
