"""From a config's `fitting` and `levels` to the Plan that the step follows."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hearproc.dsp.chain import chain_at
from hearproc.dsp.machine.compiler import entry_point
from hearproc.dsp.machine.state import pin
from hearproc.dsp.path.compressor import make_compressor
from hearproc.dsp.path.fitting_bands import log_filters, make_bands
from hearproc.dsp.path.hold import POINTS_HZ
from hearproc.dsp.path.mpo import NO_MPO_DB_SPL, make_mpo
from hearproc.dsp.path.output import linear_ceiling
from hearproc.dsp.path.refit import Plan, take_over
from hearproc.dsp.path.stft import Grid
from hearproc.errors import HearprocError
from hearproc.settings.config import Config
from hearproc.settings.correction import correction_db, response_db, smoothed_db, trusted_db
from hearproc.settings.targets import known_gains_db, mpo_db_spl, prescribed

_PASSED = 0.87  # of the band, before a resampler's filter falls


class Pinned(NamedTuple):
    """The step may use `address` while this lives."""

    plan: Plan
    words: np.ndarray

    @property
    def address(self) -> int:
        return self.words.ctypes.data


def plan_of(config: Config, grid: Grid) -> Pinned:
    fitting, levels, frequencies = config.fitting, config.levels, grid.frequencies_hz
    centres_hz, gains_db = prescribed(config, frequencies[-1])
    limits_db = mpo_db_spl(config, centres_hz)
    # A tone on a narrow peak must not pass the MPO, and a notch may have moved.
    earphones_db = np.maximum(response_db(levels.earphones, frequencies), smoothed_db(levels.earphones, frequencies))
    start_hz, ratio = (fitting.lowering.start_hz, fitting.lowering.ratio) if fitting.lowering else (0, 1)
    highest_hz = start_hz ** (1 - 1 / ratio) * frequencies[-1] ** (1 / ratio)
    plan = Plan(
        in_use=config.filters(),
        bands=make_bands(grid, centres_hz, levels.input_db_spl),
        microphones=grid.arranged(10 ** (-trusted_db(levels.microphones, frequencies).T / 10)),
        compressor=make_compressor(
            grid, gains_db, attack_s=fitting.attack_s, release_s=fitting.release_s, linked=fitting.link_ears
        ),
        correction=log_filters(grid, correction_db(levels, frequencies).T),
        mpo=make_mpo(
            grid,
            centres_hz,
            np.full(gains_db.shape[:2], NO_MPO_DB_SPL) if limits_db is None else limits_db,
            earphones_db.T,
        ),
        lowering_start_hz=start_hz,
        lowering_ratio=ratio,
        calibration_db=levels.input_db_spl - levels.output_db_spl,
        ceiling=linear_ceiling(config.ceiling_dbfs()),
        known_db=known_gains_db(config, (centres_hz, gains_db), frequencies[-1]),
        reach=int(np.searchsorted(POINTS_HZ, _PASSED * highest_hz)),
        places=np.interp(np.log(POINTS_HZ), np.log(centres_hz), np.arange(len(centres_hz))),
    )
    return Pinned(plan, pin(plan))


def refitted(config: Config, source: Config) -> Config:
    if not isinstance(source, Config):
        raise HearprocError(f"refit needs a Config from hearproc.load_config, but got {source!r}.")
    return config.model_copy(update={"fitting": source.fitting, "levels": source.levels})


def _refit(chain: int, plan: int) -> int:
    fitting = chain_at(chain).fitting
    take_over(fitting.glide, fitting.hold, plan)
    return 0


@cache
def compiled_refit() -> Any:
    """A C function of a pinned Chain and a pinned Plan."""
    return entry_point(_refit, types.int64(types.int64, types.int64), "the change of fitting")
