"""The listener's gains: a multiband compressor that measures the left and right spectra.

Each band measures the level in the octave around its centre and looks its gain up in a table. Neighbouring bands
overlap, so both bands that share a tone measure all of it.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import (
    Complex2,
    Doubles2,
    Doubles3,
    Ints2,
    Real2,
)
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import power, spread, total
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.stft import Grid, windows

LEVELS_DB_SPL = np.arange(141.0)  # the input levels of a gain table's rows
_STEP_DB_SPL = 55.0, 90.0  # ANSI S3.22 defines the times on this step
_ATTACK_WITHIN_DB, _RELEASE_WITHIN_DB = 3.0, 4.0


@stores(level_db=Stored("compressor_levels_db", limits=(0, 141), optional=True))
class Compressor(NamedTuple):
    linked: bool  # both ears follow the louder one's level
    offset_db: float  # from a band's summed power to dB SPL
    gains_db: Doubles3  # (2, bands, levels)
    detectors: Real2  # (groups, bands), 1 for each bin that a band measures
    reach: Ints2  # (bands, 2), the first group that a band measures, and the one after its last
    attack: Doubles2  # (2, bands), smoothing factors per hop
    release: Doubles2
    level_db: Doubles2  # (2, bands), smoothed
    measured_db: Doubles2  # (2, bands)
    gain_db: Doubles2  # (2, bands), in force


def make_compressor(
    grid: Grid,
    centres_hz: np.ndarray,
    gains_db: np.ndarray,
    *,
    full_scale_db_spl: float,
    attack_s: float,
    release_s: float,
    linked: bool,
) -> Compressor:
    """`gains_db` is (2, bands, LEVELS_DB_SPL)."""
    frame, hop, _ = grid
    bands, spacing, frequencies = len(centres_hz), RATE / frame, grid.frequencies_hz
    detectors = np.zeros((len(frequencies), bands))
    for band, centre in enumerate(centres_hz):
        # Widened by two bins, the spread of a tone.
        low = min(centre / math.sqrt(2), centres_hz[band - 1]) - 2 * spacing if band else 0
        high = max(centre * math.sqrt(2), centres_hz[band + 1]) + 2 * spacing if band + 1 < bands else np.inf
        detectors[:, band] = (low <= frequencies) & (frequencies <= high)
    detectors[frame // 2 : -1 : frame // 2] /= 2  # a bin between two zones is in both
    lanes = grid.arranged(detectors)
    reach = [(used[0], used[-1] + 1) for used in map(np.flatnonzero, lanes.max(axis=2).T)]
    analysis = windows(frame, hop)[0]
    soft, loud = _STEP_DB_SPL
    return Compressor(
        linked=linked,
        offset_db=full_scale_db_spl - 10 * math.log10(frame * (analysis**2).sum() / 4),
        gains_db=np.ascontiguousarray(gains_db, np.float64),
        detectors=lanes,
        reach=np.array(reach, np.int64).reshape(-1, 2),
        attack=_smoothing(gains_db, analysis, hop, soft, loud, attack_s, _ATTACK_WITHIN_DB),
        release=_smoothing(gains_db, analysis, hop, loud, soft, release_s, _RELEASE_WITHIN_DB),
        level_db=np.full((2, bands), soft),
        measured_db=np.zeros((2, bands)),
        gain_db=np.zeros((2, bands)),
    )


def _smoothing(
    gains_db: np.ndarray, analysis: np.ndarray, hop: int, before: float, after: float, time_s: float, within_db: float
) -> np.ndarray:
    """Factors (2, bands) with which the gain is `within_db` of its final value `time_s` after a step in level.

    The analysis window smooths the step too, so they are found by bisection on a model of both.
    """
    # The gain of a frame counts most one hop before its end. A step falls half way through a hop, on average.
    ends = np.arange(hop // 2, time_s * RATE + 2 * hop, hop).astype(int)
    covered = np.cumsum(analysis[::-1] ** 2)[np.minimum(ends, len(analysis)) - 1] / (analysis**2).sum()
    measured = 10 * np.log10(covered * 10 ** (after / 10) + (1 - covered) * 10 ** (before / 10))
    path = np.linspace(after, before, 351)
    factors = np.zeros(gains_db.shape[:2])
    for index in np.ndindex(factors.shape):
        distance = abs(np.interp(path, LEVELS_DB_SPL, gains_db[index]) - gains_db[index][int(after)])
        # A curve too flat to leave the tolerance is timed like one of ratio 2.
        settled = abs(path[np.argmax(distance > within_db)] - after) if distance.max() > within_db else 2 * within_db
        low, high = 0.0, 1.0
        for _ in range(24):
            factor = (low + high) / 2
            decay = factor ** np.arange(len(ends))
            left = [
                factor * decay[n] * (before - after) + (1 - factor) * decay[n::-1] @ (measured[: n + 1] - after)
                for n in (len(ends) - 2, len(ends) - 1)
            ]
            late = abs(np.interp(time_s * RATE + hop, ends[-2:], left)) > settled
            low, high = (low, factor) if late else (factor, high)
        factors[index] = low
    return factors


@kernel
def _measure(state: Compressor, ears: Complex2) -> None:
    for band in range(len(state.reach)):
        for ear in range(2):
            summed = spread(0)
            for group in range(state.reach[band, 0], state.reach[band, 1]):
                summed += state.detectors[group, band] * power(ears[group, ear])
            level_db = 10 * math.log10(total(summed) + 1e-30) + state.offset_db
            state.measured_db[ear, band] = min(max(level_db, 0), len(state.gains_db[0, 0]) - 1.001)


@kernel
def choose_gains(state: Compressor, ears: Complex2) -> None:
    """Move `gain_db` one hop on, by the levels of `ears` (groups, 2)."""
    _measure(state, ears)
    for ear in range(2):
        for band in range(len(state.reach)):
            measured = state.measured_db[ear, band]
            if state.linked:
                measured = max(measured, state.measured_db[1 - ear, band])
            factor = state.attack[ear, band] if measured > state.level_db[ear, band] else state.release[ear, band]
            level = state.level_db[ear, band] = measured + factor * (state.level_db[ear, band] - measured)
            table = state.gains_db[ear, band]
            row = min(max(int(level), 0), len(table) - 2)
            state.gain_db[ear, band] = table[row] + (level - row) * (table[row + 1] - table[row])
