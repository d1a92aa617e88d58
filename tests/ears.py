"""Sounds of known level, and their measurement, for the tests of fittings."""

import numpy as np
from scipy.signal import welch

from hearproc.settings.standards import speech_thirds_db

FULL_SCALE = 130
HEADROOM = {"levels": dict.fromkeys(("input_db_spl", "output_db_spl", "max_output_db_spl"), FULL_SCALE)}


def amplitude(level_db_spl):
    return 10 ** ((level_db_spl - FULL_SCALE) / 20)


def on_all(sound):
    return np.repeat(sound[:, None], 4, axis=1)


def speech_noise(level_db_spl, rate, seconds=4):
    hz = np.fft.rfftfreq(seconds * rate, 1 / rate)
    density = 10 ** (speech_thirds_db(hz) / 20) / np.sqrt(hz + 1) * (hz > 56)
    sound = np.fft.irfft(density * np.exp(2j * np.pi * np.random.default_rng(0).random(len(hz))))
    return on_all(sound * amplitude(level_db_spl) / np.sqrt(2) / sound.std())


def thirds_db(sound, rate, centres_hz):
    """(channels, centres) in dB SPL, after the first second."""
    hz, density = welch(sound[rate:].T, rate, nperseg=rate // 2)
    inside = abs(np.log2((hz[:, None] + 1e-9) / centres_hz)) < 1 / 6
    return 10 * np.log10(2 * hz[1] * density @ inside) + FULL_SCALE


def level_db_spl(sound):
    return 10 * np.log10(2 * np.mean(np.square(sound, dtype=float), axis=0) + 1e-30) + FULL_SCALE


def flat_gain(gain_db):
    gains = {"left_db": [[gain_db]], "right_db": [[gain_db]]}
    return {"fitting.rule": "table", "fitting.table": {"frequencies_hz": [1000], "levels_db_spl": [65], **gains}}
