"""A listener's fitting as the step holds it, and the change from one to the next.

The new one takes over at once. Whatever it would raise is held back, and the rest of the step fades without a click.
"""

import math
from typing import NamedTuple

from hearproc.dsp.controls import amplitude
from hearproc.dsp.machine.arrays import Complex2, Doubles1, Doubles2, Doubles3, Real2, complex_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.state import Count, Number, count, number, reader
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.compressor import Compressor
from hearproc.dsp.path.fitting_bands import FittingBands
from hearproc.dsp.path.hold import LOWEST_DBFS, ROW_DB, ROWS, Hold, interpolated, release
from hearproc.dsp.path.level_guard import RATE_DB_PER_S
from hearproc.dsp.path.mpo import NO_MPO_DB_SPL, Mpo
from hearproc.dsp.path.output import OutputStage

_FADE_S, _LEFT_OUT_DB = 0.15, -50.0
_LIMIT_FALL_DB_PER_S = 300.0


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
    known_db: Doubles3  # hold.TABLE, of the gain from input to output that all this comes to
    reach: int  # how many of its points sound can come out at
    places: Doubles1  # of each of that table's points among the bands


plan_at = reader(Plan)


@stores(
    fresh=Stored("refit_fresh", limits=(0, 1)),
    fading=Stored("refit_fading", limits=(0, 1)),
    logs=Stored("refit_logs", "plain", limits=(-1000, 1000), optional=True),
    steps=Stored("refit_steps", "plain", limits=(-1000, 1000), optional=True),
)
class Glide(NamedTuple):
    plan: Count  # the address of the Plan in force
    guarded: Count  # 1 where the level guard releases what is held
    granted_db: Number  # by that, for the limits to rise by
    lifting: Count  # whether a limit is still under its goal
    busy: Count
    fresh: Count  # 1 if the next frame's gains are to start from the last one's
    fading: Number  # the share of `steps` that is left
    logs: Complex2  # (groups, 2), of the last frame's gains
    steps: Complex2


def make_glide(groups: int, plan: int) -> Glide:
    logs, steps = complex_zeros(groups, 2), complex_zeros(groups, 2)
    return Glide(count(plan), count(), number(), count(), count(), count(), number(), logs, steps)


@inline
def _place(centres_hz: Doubles1, frequency_hz: float) -> float:
    below = 0
    while below + 2 < len(centres_hz) and centres_hz[below + 1] <= frequency_hz:
        below += 1
    return below + math.log(frequency_hz / centres_hz[below]) / math.log(centres_hz[below + 1] / centres_hz[below])


@kernel
def hand_over(was: Hold, old: Plan, hold: Hold, new: Plan, more_db: Doubles2) -> None:
    """The new gains, with `more_db` (2, points), start no higher than the old were heard. The holds may be the same.

    What the MPO takes off this sound, and off any near its level, was not heard. Nor was treble that was left out.
    """
    for ear in range(2):
        peaks_db = 20 * math.log10(max(old.mpo.excess[ear], 1.0))
        for point in range(len(old.places)):
            limited_db = (peaks_db - interpolated(old.mpo.gain_db[ear], old.places[point])) * old.mpo.active
            level_db = interpolated(old.compressor.level_db[ear], old.places[point]) - old.bands.full_scale_db_spl
            for row in range(ROWS):
                gain_db = old.calibration_db + _LEFT_OUT_DB if old.reach <= point < new.reach else math.inf
                gain_db = min(gain_db, old.known_db[ear, point, row]) - was.table_db[ear, point, row]
                gain_db -= max(limited_db - max(level_db - LOWEST_DBFS - ROW_DB * (row + 1), 0.0), 0.0)
                hold.table_db[ear, point, row] = max(new.known_db[ear, point, row] + more_db[ear, point] - gain_db, 0.0)
                hold.kept_db[ear, point, row] = 0
    hold.holding = 1


@kernel
def carry_levels(old: Plan, new: Plan) -> None:
    """The new compressor goes on from where the old one is."""
    shift_db = new.bands.full_scale_db_spl - old.bands.full_scale_db_spl
    for band in range(len(new.bands.centres_hz)):
        place = _place(old.bands.centres_hz, new.bands.centres_hz[band])
        for ear in range(2):
            level_db = interpolated(old.compressor.level_db[ear], place) + shift_db
            new.compressor.level_db[ear, band] = min(max(level_db, 0.0), 139.0)
            new.mpo.gain_db[ear, band] = 0  # `hand_over` has it


@kernel
def take_over(state: Glide, hold: Hold, address: int) -> None:
    """Go on with the Plan that is pinned at `address`. The old one is no longer needed afterwards."""
    old, new = plan_at(state.plan), plan_at(address)
    carry_levels(old, new)
    shift_db = new.bands.full_scale_db_spl - old.bands.full_scale_db_spl
    for band in range(len(new.bands.centres_hz)):
        place = _place(old.bands.centres_hz, new.bands.centres_hz[band])
        for ear in range(2):
            limit_db = interpolated(old.mpo.limits_db[ear], place)
            if limit_db < NO_MPO_DB_SPL:  # the same output, as the new calibration measures it
                limit_db += new.mpo.earphones_db[ear, band] - interpolated(old.mpo.earphones_db[ear], place)
                limit_db += shift_db + old.calibration_db - new.calibration_db
            new.mpo.limits_db[ear, band] = min(max(limit_db, 0.0), NO_MPO_DB_SPL)
    hand_over(hold, old, hold, new, hold.none_db)
    state.plan, state.fresh = address, 1


@kernel
def fade_step(state: Glide, logs: Complex2) -> None:
    """Add to a frame's `logs` what is left of the last step in them."""
    for group in range(len(logs)):
        for ear in range(2):
            if state.fresh:
                state.steps[group, ear] = state.logs[group, ear] - logs[group, ear]
            if state.fading:
                logs[group, ear] += state.steps[group, ear] * state.fading
            state.logs[group, ear] = logs[group, ear]
    state.fresh = 0


@kernel
def follow_plan(state: Glide, hold: Hold, output: OutputStage, hop_s: float) -> None:
    """Move one hop on."""
    plan, down_db = plan_at(state.plan), _LIMIT_FALL_DB_PER_S * hop_s
    up_db, state.granted_db = state.granted_db if state.guarded else RATE_DB_PER_S * hop_s, 0.0
    if hold.holding and not state.guarded:
        release(hold, up_db)
    state.fading = 1.0 if state.fresh else max(state.fading - hop_s / _FADE_S, 0.0)
    output.ceiling = min(max(plan.ceiling, output.ceiling * amplitude(-down_db)), output.ceiling * amplitude(up_db))
    mpo, limited, state.lifting = plan.mpo, False, output.ceiling < plan.ceiling
    for ear in range(2):
        for band in range(len(plan.bands.centres_hz)):
            goal_db, now_db = mpo.goals_db[ear, band], mpo.limits_db[ear, band]
            mpo.limits_db[ear, band] = now_db = min(max(goal_db, now_db - down_db), now_db + up_db)
            limited |= now_db < NO_MPO_DB_SPL
            state.lifting |= now_db < goal_db
    mpo.active = limited
    state.busy = limited or state.fading > 0 or hold.holding != 0
