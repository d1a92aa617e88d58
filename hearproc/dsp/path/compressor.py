"""Wide dynamic range compression (WDRC): each band looks its gain up in a table, by its smoothed level."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import Doubles2, Doubles3, Real2
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.fitting_bands import FittingBands, band_level_db
from hearproc.dsp.path.hold import interpolated
from hearproc.dsp.path.stft import Grid, windows

LEVELS_DB_SPL = np.arange(141.0)  # the input levels of a gain table's rows
_STEP_DB_SPL = 55.0, 90.0  # ANSI S3.22 defines the times on this step
_ATTACK_WITHIN_DB, _RELEASE_WITHIN_DB = 3.0, 4.0


@stores(
    level_db=Stored("compressor_levels_db", limits=(0, 141), optional=True),
    gain_db=Stored("refit_gains_db", limits=(-1000, 1000), optional=True),
)
class Compressor(NamedTuple):
    linked: bool  # both ears follow the louder one's level
    gains_db: Doubles3  # (2, bands, levels)
    attack: Doubles2  # (2, bands), smoothing factors per hop
    release: Doubles2
    level_db: Doubles2  # (2, bands), smoothed
    gain_db: Doubles2  # (2, bands), in force


def make_compressor(grid: Grid, gains_db: np.ndarray, *, attack_s: float, release_s: float, linked: bool) -> Compressor:
    """`gains_db` is (2, bands, LEVELS_DB_SPL)."""
    analysis, (soft, loud) = windows(grid.frame, grid.hop)[0], _STEP_DB_SPL
    return Compressor(
        linked=linked,
        gains_db=np.ascontiguousarray(gains_db, np.float64),
        attack=_smoothing(gains_db, analysis, grid.hop, soft, loud, attack_s, _ATTACK_WITHIN_DB),
        release=_smoothing(gains_db, analysis, grid.hop, loud, soft, release_s, _RELEASE_WITHIN_DB),
        level_db=np.full(gains_db.shape[:2], soft),
        gain_db=np.zeros(gains_db.shape[:2]),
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
    curves = np.apply_along_axis(lambda row: np.interp(path, LEVELS_DB_SPL, row), -1, gains_db)
    outside = abs(curves - curves[..., :1]) > within_db
    # A nearly flat curve is within the tolerance however slow it is. So the level must always come half of the way.
    outside |= abs(path - after) >= abs(before - after) / 2
    settled = abs(path[outside.argmax(axis=-1)] - after)
    low, high, share = np.zeros(settled.shape), np.ones(settled.shape), (time_s * RATE + hop - ends[-2]) / hop
    for _ in range(24):
        factor = (low + high) / 2
        decay = factor[..., None] ** np.arange(len(ends))
        earlier, later = (
            factor * decay[..., n] * (before - after) + (1 - factor) * (decay[..., n::-1] @ (measured[: n + 1] - after))
            for n in (len(ends) - 2, len(ends) - 1)
        )
        late = abs(earlier + min(max(share, 0), 1) * (later - earlier)) > settled
        low, high = np.where(late, low, factor), np.where(late, factor, high)
    return low


@inline
def _within_table(level_db: float) -> float:
    return min(level_db, 139.999) if level_db > 0 else 0.0


@kernel
def choose_gains(state: Compressor, bands: FittingBands, powers: Real2) -> None:
    """Move `gain_db` one hop on, by the `powers` (groups, 2) in the sound field."""
    for band in range(len(bands.centres_hz)):
        left = _within_table(band_level_db(bands, band, powers, 0))
        right = _within_table(band_level_db(bands, band, powers, 1))
        for ear in range(2):
            measured = max(left, right) if state.linked else right if ear else left
            factor = state.attack[ear, band] if measured > state.level_db[ear, band] else state.release[ear, band]
            level = state.level_db[ear, band] = measured + factor * (state.level_db[ear, band] - measured)
            state.gain_db[ear, band] = interpolated(state.gains_db[ear, band], level)
