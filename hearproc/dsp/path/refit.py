"""A listener's fitting as the step holds it, and the glide from one to the next.

The new one takes over at once, with offsets that make it sound like the old, and these then fade. What is to fall does
so quickly, and what is to rise no faster than the volume may.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.controls import amplitude
from hearproc.dsp.machine.arrays import Complex2, Doubles1, Real2, complex_zeros, floats
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, complex_of, imaginary, minimum, real, where
from hearproc.dsp.machine.state import Count, Number, count, number, reader
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.compressor import Compressor, faded, table_gain_db
from hearproc.dsp.path.fitting_bands import NEPERS_PER_DB, FittingBands, log_gains
from hearproc.dsp.path.level_guard import RATE_DB_PER_S
from hearproc.dsp.path.mpo import NO_MPO_DB_SPL, Mpo
from hearproc.dsp.path.output import OutputStage

SHORTEST_GLIDE_S = 0.15
_LIMIT_FALL_DB_PER_S = 300.0
BANDS, FILTER, CALIBRATION = range(3)


class Plan(NamedTuple):
    """All that a config's `fitting` and `levels` decide. It is made off the audio thread, and pinned on its own."""

    in_use: bool  # whether it filters at all
    bands: FittingBands
    microphones: Real2  # (groups, 2), the power gain back to the sound field
    compressor: Compressor
    correction: Complex2  # (groups, 2), the log of the filter that makes gains insertion gains
    mpo: Mpo
    lowering_start_hz: float
    lowering_ratio: float  # 1 for none
    calibration_db: float
    ceiling: float  # linear
    lead_db: float  # the most by which any gain lies over that of the run's first fitting


plan_at = reader(Plan)
_ANY_DB = -1000, 1000


@stores(
    falling=Stored("refit_falling", limits=(0, 1)),
    rising=Stored("refit_rising", limits=(0, 1)),
    rises_db=Stored("refit_rises_db", limits=(0, 1000)),
    filter_offsets=Stored("refit_filter_offsets", "plain", limits=(-100, 100), optional=True),
    calibration_offset_db=Stored("refit_calibration_offset_db", limits=_ANY_DB),
)
class Glide(NamedTuple):
    plan: Count  # the address of the Plan in force
    paced: Count  # 1 where the level guard moves `rising`
    busy: Count
    falling: Number  # the share that is left of the positive offsets
    rising: Number  # the share that is left of `rises_db`
    rises_db: Doubles1  # the most by which each of BANDS, FILTER and CALIBRATION is to rise
    filter_offsets: Complex2  # like Plan.correction
    calibration_offset_db: Number
    lead_offset_db: Number


def make_glide(groups: int, plan: int) -> Glide:
    return Glide(
        plan=count(plan),
        paced=count(),
        busy=count(),
        falling=number(),
        rising=number(),
        rises_db=np.zeros(3),
        filter_offsets=complex_zeros(groups, 2),
        calibration_offset_db=number(),
        lead_offset_db=number(),
    )


@inline
def risen_db(state: Glide, which: int) -> float:
    return (1 - state.rising) * state.rises_db[which]


@inline
def whole_rise_db(state: Glide) -> float:
    return max(state.rises_db[BANDS] + state.rises_db[FILTER] + state.rises_db[CALIBRATION], 1e-3)


@inline
def filter_offset(state: Glide, group: int, ear: int) -> Lanes:
    offset, risen = state.filter_offsets[group, ear], risen_db(state, FILTER) * NEPERS_PER_DB
    level = where(real(offset) > 0, real(offset) * state.falling, minimum(real(offset) + risen, 0))
    return complex_of(level, imaginary(offset) * max(state.rising, state.falling))


@inline
def lead_now_db(state: Glide) -> float:
    risen = (1 - state.rising) * max(whole_rise_db(state), -state.lead_offset_db)
    return plan_at(state.plan).lead_db + faded(state.lead_offset_db, state.falling, risen)


@inline
def calibration_offset_db(state: Glide) -> float:
    return faded(state.calibration_offset_db, state.falling, risen_db(state, CALIBRATION))


@inline
def _between(centres_hz: Doubles1, frequency_hz: float) -> tuple[int, float]:
    """The band below, and the share of the one above."""
    below = 0
    while below + 2 < len(centres_hz) and centres_hz[below + 1] <= frequency_hz:
        below += 1
    share = math.log(frequency_hz / centres_hz[below]) / math.log(centres_hz[below + 1] / centres_hz[below])
    return below, min(max(share, 0.0), 1.0)


@inline
def _mixed(values: Doubles1, below: int, share: float) -> float:
    return values[below] + share * (values[below + 1] - values[below])


@kernel
def _take_bands(state: Glide, old: Plan, new: Plan) -> float:
    """Returns the most that a band's gain is to rise."""
    was, now, rise_db = old.compressor, new.compressor, 0.0
    shift_db, risen = new.bands.offset_db - old.bands.offset_db, risen_db(state, BANDS)
    for band in range(len(new.bands.centres_hz)):
        below, share = _between(old.bands.centres_hz, new.bands.centres_hz[band])
        for ear in range(2):
            now.level_db[ear, band] = min(max(_mixed(was.level_db[ear], below, share) + shift_db, 0.0), 139.0)
            now.gain_db[ear, band] = _mixed(was.gain_db[ear], below, share)
            limit_db = _mixed(old.mpo.limits_db[ear], below, share)
            if limit_db < NO_MPO_DB_SPL:  # the same output, as the new calibration measures it
                limit_db += new.mpo.earphones_db[ear, band] - _mixed(old.mpo.earphones_db[ear], below, share)
                limit_db += shift_db + old.calibration_db - new.calibration_db
            new.mpo.limits_db[ear, band] = min(max(limit_db, 0.0), NO_MPO_DB_SPL)
            new.mpo.gain_db[ear, band] = _mixed(old.mpo.gain_db[ear], below, share)
            for level in range(len(now.gains_db[ear, band])):
                lower = table_gain_db(was, ear, below, level - shift_db, state.falling, risen)
                upper = table_gain_db(was, ear, below + 1, level - shift_db, state.falling, risen)
                now.offsets_db[ear, band, level] = lower + share * (upper - lower) - now.gains_db[ear, band, level]
                rise_db = max(rise_db, -now.offsets_db[ear, band, level])
    return rise_db


@kernel
def _take_filter(state: Glide, old: Plan, new: Plan) -> float:
    """It also makes up for what the new bands cannot follow of the old. Returns the most that it is to rise."""
    rise = 0.0
    for group in range(len(state.filter_offsets)):
        for ear in range(2):
            was = old.correction[group, ear] + log_gains(old.bands, group, old.compressor.gain_db)[ear]
            now = new.correction[group, ear] + log_gains(new.bands, group, new.compressor.gain_db)[ear]
            state.filter_offsets[group, ear] = was - now + filter_offset(state, group, ear)
            for lane in range(LANES):
                rise = max(rise, -floats(state.filter_offsets)[group, ear, 0, lane])
    return rise / NEPERS_PER_DB


@kernel
def take_over(state: Glide, address: int) -> None:
    """Start on the way to the Plan that is pinned at `address`. The old one is no longer needed afterwards."""
    old, new = plan_at(state.plan), plan_at(address)
    bands_db, filter_db = _take_bands(state, old, new), _take_filter(state, old, new)
    state.calibration_offset_db = old.calibration_db + calibration_offset_db(state) - new.calibration_db
    state.lead_offset_db = lead_now_db(state) - new.lead_db
    state.rises_db[BANDS], state.rises_db[FILTER] = bands_db, filter_db
    state.rises_db[CALIBRATION] = max(-state.calibration_offset_db, 0.0)
    state.plan, state.falling, state.rising = address, 1, 1


@inline
def rise(state: Glide, by_db: float, seconds: float) -> None:
    if state.rising:
        state.rising = max(state.rising - min(by_db / whole_rise_db(state), seconds / SHORTEST_GLIDE_S), 0.0)


@kernel
def follow_plan(state: Glide, output: OutputStage, hop_s: float) -> None:
    """Move one hop on. The limits have a pace of their own, since what meets one does not rise with the gain."""
    plan, up_db, down_db = plan_at(state.plan), RATE_DB_PER_S * hop_s, _LIMIT_FALL_DB_PER_S * hop_s
    if not state.paced:
        rise(state, up_db, hop_s)
    state.falling = max(state.falling - hop_s / SHORTEST_GLIDE_S, 0.0)
    output.calibration_goal = amplitude(plan.calibration_db + calibration_offset_db(state))
    output.ceiling = min(max(plan.ceiling, output.ceiling * amplitude(-down_db)), output.ceiling * amplitude(up_db))
    mpo, moving, limited = plan.mpo, output.ceiling != plan.ceiling, False
    for ear in range(2):
        for band in range(len(plan.bands.centres_hz)):
            goal_db, now_db = mpo.goals_db[ear, band], mpo.limits_db[ear, band]
            mpo.limits_db[ear, band] = now_db = min(max(goal_db, now_db - down_db), now_db + up_db)
            moving, limited = moving | (now_db != goal_db), limited | (now_db < NO_MPO_DB_SPL)
    mpo.active = limited
    state.busy = moving or state.falling + state.rising > 0
