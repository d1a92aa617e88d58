"""The Speech Intelligibility Index (SII) of ANSI S3.5-1997, in third octaves, for one ear."""

import numpy as np

from hearproc.settings.standards import THIRDS_HZ

SII_HZ = THIRDS_HZ[(THIRDS_HZ >= 160) & (THIRDS_HZ <= 8000)]
BANDWIDTHS_DB = 10 * np.log10(0.2316 * SII_HZ)
IMPORTANCE = np.array([
    83, 95, 150, 289, 440, 578, 653, 711, 818, 844, 882, 898, 868, 844, 771, 527, 364, 185,
]) / 1e4  # fmt: skip
_INTERNAL_NOISE_DB = np.array([
    0.6, -1.7, -3.9, -6.1, -8.2, -9.7, -10.8, -11.9, -12.5,
    -13.5, -15.4, -17.7, -21.2, -24.2, -25.9, -23.6, -15.8, -7.1,
])  # fmt: skip
NORMAL_SPEECH_DB = np.array([
    32.41, 34.48, 34.75, 33.98, 34.59, 34.27, 32.06, 28.3, 25.01,
    23, 20.15, 17.32, 13.18, 11.55, 9.33, 5.31, 2.59, 1.13,
])  # fmt: skip


def sii(speech_db: np.ndarray, thresholds_db_hl: np.ndarray, noise_db: np.ndarray | float = -50) -> float:
    """Speech and noise are spectrum levels, in 1 Hz of a free field, at each of SII_HZ."""
    maskers = np.maximum(noise_db, speech_db - 24)
    slopes = -80 + 0.6 * (maskers + 10 * np.log10(SII_HZ) - 6.353)
    spread = maskers + 3.32 * slopes * np.log10(0.89 * SII_HZ[:, None] / SII_HZ)  # to a row's band, from a column's
    masking = 10 * np.log10(10 ** (np.asarray(noise_db) / 10) + np.tril(10 ** (spread / 10), -1).sum(axis=1))
    masking[0] = maskers[0]
    disturbance = np.maximum(masking, _INTERNAL_NOISE_DB + thresholds_db_hl)
    undistorted = np.clip(1 - (speech_db - NORMAL_SPEECH_DB - 10) / 160, 0, 1)
    return float(IMPORTANCE @ (undistorted * np.clip((speech_db - disturbance + 15) / 30, 0, 1)))
