"""Published figures on the average ear, on speech, and on typical hearing losses."""

import numpy as np

THIRDS_HZ = np.array([
    63, 80, 100, 125, 160, 200, 250, 315, 400, 500, 630, 800, 1000,
    1250, 1600, 2000, 2500, 3150, 4000, 5000, 6300, 8000, 10000, 12500, 16000,
], float)  # fmt: skip
THIRD_EDGES_HZ = np.r_[
    THIRDS_HZ[0] / 2 ** (1 / 6), np.sqrt(THIRDS_HZ[1:] * THIRDS_HZ[:-1]), THIRDS_HZ[-1] * 2 ** (1 / 6)
]

# The long-term average speech spectrum of Byrne and others (1994), at 70 dB SPL.
_SPEECH_DB_SPL = np.array([
    38.6, 43.5, 54.4, 57.7, 56.8, 60.2, 60.3, 59.0, 62.1, 62.1, 60.5, 56.8, 53.7,
    53.0, 52.0, 48.7, 48.1, 46.8, 45.6, 44.5, 44.3, 43.7, 43.4, 41.3, 40.7,
])  # fmt: skip
# From the sound field to the open ear's eardrum: Shaw (1974) and Kuhn (1979), as Moore's loudness model has them.
_FREE_FIELD_DB = np.array([
    0, 0, 0, 0.1, 0.3, 0.5, 0.9, 1.4, 1.6, 1.7, 2.5, 2.6, 2.6,
    3.2, 6.6, 12, 16.8, 15.2, 14.2, 10.7, 6.4, 1.8, -1.6, 4.9, 2.5,
])  # fmt: skip
_DIFFUSE_FIELD_DB = np.array([
    0, 0, 0, 0.1, 0.3, 0.4, 0.5, 1, 1.6, 1.7, 2.2, 2.9, 3.8,
    5.3, 7.2, 10.2, 14.9, 14.4, 12.7, 10.8, 8.7, 8.5, 5, 4, 2,
])  # fmt: skip
_OPEN_EARS_DB = {
    "free-field": _FREE_FIELD_DB,
    "diffuse-field": _DIFFUSE_FIELD_DB,
    "average": (_FREE_FIELD_DB + _DIFFUSE_FIELD_DB) / 2,
}
# The threshold of hearing in a free field: ISO 226 and ISO 389-7.
_THRESHOLD_DB_SPL = np.array([
    37.5, 31.5, 26.5, 22.1, 17.9, 14.4, 11.4, 8.6, 6.2, 4.4, 3.0, 2.2, 2.4,
    3.5, 1.7, -1.3, -4.2, -6.0, -5.4, -1.5, 6.0, 12.6, 13.9, 12.3, 40.2,
])  # fmt: skip
# 0 dB HL from an insert earphone, in an occluded-ear simulator: ISO 389-2, in thirds from 125 Hz to 8 kHz.
_INSERT_ZERO_DB_SPL = 28, 24.5, 21.5, 17.5, 15.5, 13, 9.5, 7.5, 5.5, 5.5, 8.5, 9.5, 11.5, 13.5, 13, 15, 18.5, 16, 15.5

# Bisgaard, Vlaming and Dahlquist (2010), in dB HL.
STANDARD_AUDIOGRAM_HZ = 250, 375, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000
STANDARD_AUDIOGRAMS: dict[str, tuple[float, ...]] = {
    "N1": (10, 10, 10, 10, 10, 10, 15, 20, 30, 40),
    "N2": (20, 20, 20, 22.5, 25, 30, 35, 40, 45, 50),
    "N3": (35, 35, 35, 35, 40, 45, 50, 55, 60, 65),
    "N4": (55, 55, 55, 55, 55, 60, 65, 70, 75, 80),
    "N5": (65, 67.5, 70, 72.5, 75, 80, 80, 80, 80, 80),
    "N6": (75, 77.5, 80, 82.5, 85, 90, 90, 95, 100, 100),
    "N7": (90, 92.5, 95, 100, 105, 105, 105, 105, 105, 105),
    "S1": (10, 10, 10, 10, 10, 10, 15, 30, 55, 70),
    "S2": (20, 20, 20, 22.5, 25, 35, 55, 75, 95, 95),
    "S3": (30, 30, 35, 47.5, 60, 70, 75, 80, 80, 85),
}

Numbers = np.ndarray | tuple[float, ...] | tuple[tuple[float, ...], ...]


def over_frequency(wanted_hz: Numbers, known_hz: Numbers, values: Numbers) -> np.ndarray:
    """Interpolated along the last axis over log frequency, holding the ends."""
    wanted, known = (np.log(np.maximum(each, 1e-3)) for each in (wanted_hz, known_hz))
    return np.apply_along_axis(lambda row: np.interp(wanted, known, row), -1, np.asarray(values, float))


def open_ear_db(frequencies_hz: Numbers, field: str) -> np.ndarray:
    return over_frequency(frequencies_hz, THIRDS_HZ, _OPEN_EARS_DB[field])


def normal_threshold_db_spl(frequencies_hz: Numbers) -> np.ndarray:
    """In a free field."""
    return over_frequency(frequencies_hz, THIRDS_HZ, _THRESHOLD_DB_SPL)


def audiometric_zero_db_spl(frequencies_hz: Numbers) -> np.ndarray:
    """At the eardrum, for an audiogram that was taken with insert earphones."""
    return over_frequency(frequencies_hz, THIRDS_HZ[(THIRDS_HZ >= 125) & (THIRDS_HZ <= 8000)], _INSERT_ZERO_DB_SPL)


def speech_thirds_db(frequencies_hz: Numbers) -> np.ndarray:
    """The level of speech in the third octave round each frequency, relative to its overall level."""
    return over_frequency(frequencies_hz, THIRDS_HZ, _SPEECH_DB_SPL - 70)


def speech_bands_db(edges_hz: np.ndarray) -> np.ndarray:
    """The same between edges (2, bands)."""
    below = np.interp(edges_hz, THIRD_EDGES_HZ, np.r_[0, np.cumsum(10 ** (_SPEECH_DB_SPL / 10 - 7))])
    return 10 * np.log10(np.maximum(below[1] - below[0], 1e-4))
