"""Other voices from those that were recorded: another mouth, a held vowel, and singing."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.signal import istft, lfilter, stft

from hearproc.dsp import RATE
from hearproc.training.synthesis import Random, drift, harmonic, log_uniform, melody, smoothed, unit

_FRAME = 512
_ENVELOPE_LAGS = 28  # of the cepstrum; fewer than the period of a child's voice


def other_mouth(speech: np.ndarray, random: Random) -> np.ndarray:
    """`speech` with its formants moved, each by its own amount, and its pitch as it was."""
    spectra = stft(speech, nperseg=_FRAME)[2].T
    cepstra = fft.dct(np.log(abs(spectra) + 0.01 * abs(spectra).mean(axis=1, keepdims=True) + 1e-9), 1)
    bins, lags = np.arange(spectra.shape[1]), np.arange(1, _ENVELOPE_LAGS)[:, None]
    shifts = random.normal(0, 0.07) + np.interp(bins, [10, 35, 70, 130], random.normal(0, 0.04, 4))
    moved = np.minimum(bins * np.exp(shifts), bins[-1])
    change = (np.cos(np.pi * lags * moved / bins[-1]) - np.cos(np.pi * lags * bins / bins[-1])) / bins[-1]
    gains = np.exp(np.clip(cepstra[:, 1:_ENVELOPE_LAGS] @ change.astype(np.float32), -2, 2))
    return istft((spectra * gains).T, nperseg=_FRAME)[1][: len(speech)]


def held_vowel(length: int, random: Random) -> np.ndarray:
    time_s = np.arange(length) / RATE
    vibrato = random.choice([0, 0.01, 0.03]) * np.sin(2 * np.pi * random.uniform(4.5, 7) * time_s)
    bends = vibrato + random.uniform(0.002, 0.015) * drift(length, 0.1, random)
    sound = harmonic(log_uniform(95, 400, random) * np.exp(bends), random, (0.5, 1.5))
    for formant_hz in random.uniform([280, 900, 2300, 3200], [900, 2300, 3100, 4200]):
        radius = np.exp(-np.pi * random.uniform(60, 200) / RATE)
        sound = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * formant_hz / RATE), radius**2], sound)
    return unit(sound) * np.minimum(np.minimum(time_s, time_s[::-1]) / log_uniform(0.005, 0.08, random), 1)


def sung(speech: np.ndarray, random: Random) -> np.ndarray:
    """`speech` with its vowels drawn out, and a tune in place of its own pitch."""
    length, frame, hop = len(speech), _FRAME, _FRAME // 4
    powers = abs(stft(speech, nperseg=frame, noverlap=frame - hop)[2]) ** 2
    voiced = powers[3:40].sum(axis=0) / (powers[3:].sum(axis=0) + 1e-12)
    loud = np.minimum(powers.sum(axis=0) / powers.sum(axis=0).mean(), 1) ** 0.5
    durations = 0.7 + log_uniform(0.4, 4, random) * voiced * loud
    which = np.minimum(np.searchsorted(np.cumsum(durations), np.arange(len(loud))), len(loud) - 1)
    envelopes = gaussian_filter1d(gaussian_filter1d(powers, 3.5, axis=0)[:, which], 1.5, axis=1)
    envelopes *= (envelopes.sum(axis=0) + 0.02 * envelopes.sum(axis=0).mean()) ** -random.uniform(0.2, 0.6)
    voicing = np.clip(2.5 * voiced[which] - 0.5, 0, 1)

    semitones, age_s = melody(length, round(RATE * random.uniform(0.14, 0.4)), random)
    vibrato = np.sin(np.arange(length) * (2 * np.pi * random.uniform(4.5, 7) / RATE)) * np.minimum(age_s / 0.4, 1)
    tune = smoothed(semitones * 1.0, random.uniform(0.01, 0.06)) + random.choice([0.1, 0.4, 0.9]) * vibrato
    tune += random.uniform(0.05, 0.3) * drift(length, 0.06, random) + 0.05 * drift(length, 0.004, random)
    pitch_hz = log_uniform(95, 330, random) * 2 ** (tune / 12)
    phase, highest = np.pi * (np.cumsum(pitch_hz / RATE) % 1) + 1e-6, np.floor(7800 / pitch_hz)
    pulses = (np.sin((2 * highest + 1) * phase) / np.sin(phase) - 1) / np.sqrt(2 * highest)
    sources = pulses.astype(np.float32), random.standard_normal(length, np.float32)
    buzz, breath = (stft(x, nperseg=frame, noverlap=frame - hop)[2] for x in sources)
    breathiness = 1 - voicing * (1 - np.linspace(0.02, random.uniform(0.1, 0.9), len(powers))[:, None])
    spectra = np.sqrt(envelopes) * ((1 - breathiness) * buzz + breathiness * breath)
    return unit(istft(spectra, nperseg=frame, noverlap=frame - hop)[1][:length])
