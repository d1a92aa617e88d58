"""The network's frequency bands, which are the same for every filter bank, and the way between them and the bins."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import Floats2, Ints2, Real1, Real2, to_lanes, transpose
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, spread

BANDS = 48
# In bins of a 512-sample frame: one bin wide up to 580 Hz, which resolves harmonics, and an eighth of an octave above.
_EDGES = np.concatenate([[0], np.arange(3, 19), np.geomspace(19, 257, BANDS - 16).round()])
EDGES_HZ = (_EDGES - 0.5) * RATE / 512


class Bands(NamedTuple):
    members: Floats2  # (BANDS, bins), each bin's weight in each band's mean
    bins: Ints2  # (BANDS, 2), the first member, and the bin after the last
    shares: Real2  # (groups, BANDS), each band's weight in each bin's value
    bands: Ints2  # (groups, 2), the first band with a share, and the one after the last


def band_matrices(frequencies_hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`members` and `shares`, as (bins, BANDS)."""
    half = (frequencies_hz[1] - frequencies_hz[0]) / 2
    inside = np.clip(EDGES_HZ, frequencies_hz[:, None] - half, frequencies_hz[:, None] + half)
    members, centres = np.diff(inside), (EDGES_HZ[:-1] + EDGES_HZ[1:]) / 2
    shares = np.stack([np.interp(frequencies_hz, centres, band) for band in np.eye(BANDS)], axis=1)
    return members / members.sum(axis=0), shares


def _spans(used: np.ndarray) -> np.ndarray:
    return np.array([np.flatnonzero(row)[[0, -1]] + np.arange(2) for row in used], np.int64)


def make_bands(frequencies_hz: np.ndarray) -> Bands:
    members, shares = band_matrices(frequencies_hz)
    members, shares = np.ascontiguousarray(members.T, np.float32), to_lanes(shares)
    return Bands(members, _spans(members), shares, _spans(shares.max(axis=2)))


@kernel
def pool_bins(state: Bands, by_bin: Real1, means: Real2, eight: int) -> None:
    """Each band's mean of `by_bin`, which has columns in its lanes, goes to `means[:, eight]`."""
    for band in range(BANDS):
        summed = spread(0)
        for k in range(state.bins[band, 0], state.bins[band, 1]):
            summed += state.members[band, k] * by_bin[k]
        means[band, eight] = summed


@kernel
def pool(state: Bands, values: Real2, by_bin: Real1, means: Real2) -> None:
    """Of `values` (groups, columns), each band's mean goes to `means` (BANDS, columns in lanes). `by_bin` is work."""
    for eight in range(len(values[0]) // LANES):
        for group in range(len(values)):
            transpose(values[group], LANES * eight, by_bin, LANES * group)
        pool_bins(state, by_bin, means, eight)


@inline
def in_bins(state: Bands, group: int, values: Floats2, column: int) -> Lanes:
    """A column of `values` (BANDS, columns), interpolated to the group's bins."""
    result = spread(0)
    for band in range(state.bands[group, 0], state.bands[group, 1]):
        result += state.shares[group, band] * values[band, column]
    return result
