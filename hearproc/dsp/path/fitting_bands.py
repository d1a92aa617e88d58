"""The bands of a fitting: what each measures, and how a gain in each becomes a filter that adds no delay.

A band measures the octave around its centre. Neighbours overlap, so both bands that share a tone measure all of it.
Gains are interpolated in dB between the centres.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import Complex2, Doubles1, Doubles2, Ints2, Real2
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, complex_of, spread, total
from hearproc.dsp.path.stft import Grid, windows

NEPERS_PER_DB = math.log(10) / 20
_LONGEST_SHORT_HOP = 128
_LOOK_AHEAD = 0.55  # hops


class FittingBands(NamedTuple):
    centres_hz: Doubles1
    sine_power: float  # a full-scale one's, summed over a frame's bins
    full_scale_db_spl: float
    detectors: Real2  # (groups, bands), 1 for each bin that a band measures
    reach: Ints2  # (bands, 2), the first group that a band measures, and the one after its last; 0 for none
    shares: Complex2  # (groups, bands): the log of each bin's gain, for 1 dB in each band


def band_edges_hz(centres_hz: np.ndarray, frame: int) -> np.ndarray:
    """(2, bands). Each is widened by two bins, the spread of a tone."""
    low = np.minimum(centres_hz[1:] / math.sqrt(2), centres_hz[:-1]) - 2 * RATE / frame
    high = np.maximum(centres_hz[:-1] * math.sqrt(2), centres_hz[1:]) + 2 * RATE / frame
    return np.array([[0, *np.maximum(low, 0)], [*high, np.inf]])


def has_short_hop(grid: Grid) -> bool:
    return grid.hop <= _LONGEST_SHORT_HOP and grid.frame >= 4 * grid.hop


def log_filters(grid: Grid, gains_db: np.ndarray) -> np.ndarray:
    """From (frequencies, filters) to complex lanes.

    With a short hop a filter can look ahead by less than a hop. Its broad shape has zero phase, which keeps interaural
    time differences, and only its detail has minimum phase.
    """
    if has_short_hop(grid):
        frame, hop = grid.zones * grid.frame, grid.zones * grid.hop
        lags = np.fft.fftfreq(frame, 1 / frame) * (np.arange(frame) != frame // 2)
        folding = 1 + np.sin(np.pi / 2 * np.clip(lags / (_LOOK_AHEAD * hop), -1, 1))
        gains_db = np.fft.rfft(np.fft.irfft(gains_db, axis=0) * folding[:, None], axis=0)
    return grid.arranged(gains_db * NEPERS_PER_DB + 0j)


def make_bands(grid: Grid, centres_hz: np.ndarray, full_scale_db_spl: float) -> FittingBands:
    (frame, hop, _), frequencies = grid, grid.frequencies_hz
    low, high = band_edges_hz(centres_hz, frame)
    detectors = ((low <= frequencies[:, None]) & (frequencies[:, None] <= high)).astype(float)
    detectors[frame // 2 : -1 : frame // 2] /= 2  # a bin between two zones is in both
    lanes, position = grid.arranged(detectors), np.log(np.maximum(frequencies, 1))
    shares = np.stack([np.interp(position, np.log(centres_hz), band) for band in np.eye(len(centres_hz))], axis=1)
    reached = map(np.flatnonzero, lanes.max(axis=2).T)
    return FittingBands(
        centres_hz=centres_hz.astype(float),
        sine_power=frame * (windows(frame, hop)[0] ** 2).sum() / 4,
        full_scale_db_spl=full_scale_db_spl,
        detectors=lanes,
        reach=np.array([(used[0], used[-1] + 1) if len(used) else (0, 0) for used in reached], np.int64),
        shares=log_filters(grid, shares),
    )


@cache
def fixed_bands(grid: Grid, centres_hz: tuple[float, ...]) -> FittingBands:
    """Shared by all that have this grid, since kernels only read them."""
    return make_bands(grid, np.array(centres_hz), 0)


@kernel
def band_power(bands: FittingBands, band: int, powers: Real2, ear: int) -> float:
    """With a full-scale sine at 1."""
    summed = spread(0)
    for group in range(bands.reach[band, 0], bands.reach[band, 1]):
        summed += bands.detectors[group, band] * powers[group, ear]
    return total(summed) / bands.sine_power


@inline
def band_level_db(bands: FittingBands, band: int, powers: Real2, ear: int) -> float:
    return 10 * math.log10(band_power(bands, band, powers, ear) + 1e-34) + bands.full_scale_db_spl


@inline
def log_gains(bands: FittingBands, group: int, gains_db: Doubles2) -> tuple[Lanes, Lanes]:
    """Of the left and the right ear."""
    left = right = complex_of(0, 0)
    for band in range(len(bands.centres_hz)):
        share = bands.shares[group, band]
        left, right = left + share * gains_db[0, band], right + share * gains_db[1, band]
    return left, right
