"""The level guard. docs/live.md states its rule, which holds for each ear and each octave.

Every rise is paid for from one credit. What is known beforehand is the wearer's levers and a program's table of gains.
What any other command does is measured, between the microphones and the fitting.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.angles import signed
from hearproc.dsp.machine.arrays import Doubles1, Doubles2, Doubles3
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.state import Count, Number, count, number, reader
from hearproc.dsp.path.hold import OCTAVES_HZ, POINTS_HZ, ROWS, TABLE, Hold, release
from hearproc.dsp.path.readings import MEAN_S, SETTLING_S, SILENCE, Readings, make_readings

RATE_DB_PER_S, BURST_DB, HEADROOM_DB, STEP_DB = 3.0, 4.0, 10.0, 5.0
VOLUME, BASS, TREBLE, LEFT, RIGHT = range(LEVERS := 5)
_RISE_DB_PER_S, _FALL_DB_PER_S = 100.0, 1000.0  # any faster would click
_TOGETHER_S = 0.2  # commands so close belong together, as when a controller recalls a preset
_SPEECH_FROM, _SPEECH_TO = np.searchsorted(POINTS_HZ, (240, 6400)).tolist()
_LIMITED_S, _WATCH_S = 2.0, 1.0
_SUDDEN_TURN_DEG, _TURN_S = 30.0, 0.05  # no head turns so far in so short a time
_FULL_GAIN = 2.0  # of power; the most that the processing gives a talker
_RESERVE_DB = 1.0  # of the credit, for the error of a measured gain
_LEAST_GAIN = 1e-5  # or the way back from silence would never end


class LevelGuard(NamedTuple):
    """Gains in dB count from those at the start."""

    step_s: float  # between two looks
    speech_row: int  # of a table, for a band of conversation
    credit_db: Number
    allowance_db: Number  # how far any gain may go
    shapes: Doubles3  # (LEVERS, 2, points), the gain for 1 dB of each lever
    levers_db: Doubles1  # in force
    goals_db: Doubles1
    highest_db: Doubles1  # at which speech would meet the allowance
    leads_db: Doubles3  # TABLE, of the program that is heard
    match_db: Number  # its gain for matching the loudness
    spent_db: Number  # of the credit, by the volume alone
    limited_db: Number  # by which the limiters have lately turned it down
    pinned_db: Number  # of that, what it may not let go, since that would raise all that a command has not lowered
    limited_s: Number  # since the limiter or the MPO last acted
    trim_db: Number  # of the volume, what comes after the limits, or a sound that meets one would get no softer
    asked_s: Number  # since a command may have asked for more
    turned_deg: Number  # lately
    moving: Count  # 0 while the table needs no look
    watch_s: Number  # for so much longer, a measured gain is capped
    halted: Count  # 1 while no command asks for the caps to rise
    readings: Readings
    caps: Doubles2  # (2, octaves), power gains
    bases: Doubles2  # from which their allowance counts


guard_at = reader(LevelGuard)


def make_level_guard(step_s: float, speech_row: int, shelves_db: np.ndarray) -> LevelGuard:
    """`shelves_db` is (points, 2), of bass and treble."""
    shapes = np.zeros((LEVERS, *TABLE[:2]))
    shapes[VOLUME] = shapes[LEFT, 0] = shapes[RIGHT, 1] = 1
    shapes[BASS], shapes[TREBLE] = shelves_db.T
    caps, bases = np.ones((2, 2, len(OCTAVES_HZ)))
    numbers = step_s, speech_row, number(BURST_DB), number(HEADROOM_DB), shapes
    known = np.zeros(LEVERS), np.zeros(LEVERS), np.full(LEVERS, HEADROOM_DB), np.full(TABLE, 0.0), number(), number()
    limiting = number(), number(), number(_LIMITED_S), number()
    commands = number(), number(), count(1), number(), count()
    return LevelGuard(*numbers, *known, *limiting, *commands, make_readings(), caps, bases)


@inline
def _levered_db(state: LevelGuard, ear: int, point: int) -> float:
    summed = 0.0
    for lever in range(LEVERS):
        summed += state.levers_db[lever] * state.shapes[lever, ear, point]
    return summed


@inline
def _rise_db(state: LevelGuard, hold: Hold, ear: int, point: int, row: int) -> float:
    return state.leads_db[ear, point, row] + state.match_db - hold.table_db[ear, point, row]


@kernel
def set_lever(state: LevelGuard, hold: Hold, lever: int, goal_db: float) -> None:
    """Turning the volume down also ends every rise that is under way, until the next command asks for one."""
    state.goals_db[lever] = goal_db
    if lever != VOLUME or goal_db >= state.levers_db[VOLUME] or state.asked_s < _TOGETHER_S:
        return
    for each in range(LEVERS):
        state.goals_db[each] = min(state.goals_db[each], state.levers_db[each])
    for ear in range(2):
        for point in range(len(POINTS_HZ)):
            for row in range(ROWS):
                hold.kept_db[ear, point, row] = hold.table_db[ear, point, row]
    state.halted = 1


@kernel
def allow_louder(state: LevelGuard, hold: Hold) -> None:
    """A step counts from what is heard, so repeating it at once adds nothing."""
    most_db = -math.inf
    for ear in range(2):
        for point in range(len(POINTS_HZ)):
            levered_db = max(_levered_db(state, ear, point), 0.0)
            for row in range(ROWS):
                most_db = max(most_db, _rise_db(state, hold, ear, point, row) + levered_db)
                kept_db = max(hold.table_db[ear, point, row] - STEP_DB, 0.0)
                hold.kept_db[ear, point, row] = min(hold.kept_db[ear, point, row], kept_db)
    state.allowance_db, state.moving = max(state.allowance_db, most_db + STEP_DB), 1
    _move_table(state, hold, 0.0)  # for a lever that is pulled in the same moment


@kernel
def note_limiting(state: LevelGuard, limited_db: float, by_mpo: bool) -> None:
    state.limited_db += (limited_db - state.limited_db) * state.step_s / MEAN_S
    state.limited_s = 0.0 if limited_db > 0 or by_mpo else state.limited_s + state.step_s


@kernel
def watch(state: LevelGuard) -> None:
    """From now on, a measured gain rises only from what it just was."""
    if state.readings.since_s > 2 * SETTLING_S or not state.watch_s:  # sooner, what the last command did is not known
        state.readings.since_s = 0
        for ear in range(2):
            for octave in range(len(OCTAVES_HZ)):
                gain = max(state.readings.lately[ear, octave], _LEAST_GAIN)
                state.caps[ear, octave] = min(state.caps[ear, octave], gain) if state.watch_s else gain
                state.bases[ear, octave] = state.bases[ear, octave] if state.watch_s else max(gain, 1.0)
    state.watch_s, state.halted = _WATCH_S, 0


@kernel
def note_command(state: LevelGuard, measured: bool) -> None:
    """One that may raise the level, by what is known or else by what must be `measured`."""
    state.asked_s, state.pinned_db = 0, max(state.pinned_db, state.limited_db)
    if measured:
        watch(state)


@kernel
def note_turn(state: LevelGuard, by_deg: float) -> None:
    """A head tracker's stream is no command, but a jump in it is."""
    state.turned_deg += abs(signed(by_deg))
    if state.turned_deg > _SUDDEN_TURN_DEG:
        watch(state)


@kernel
def narrow_caps(state: LevelGuard, reach: int) -> None:
    """The gains were measured below the point `reach`. Lowering can fill that part with a whole octave's power."""
    for octave in range(len(OCTAVES_HZ)):
        share = min(max(reach - 3 * octave, 1), 6) / 6
        state.caps[0, octave] *= share
        state.caps[1, octave] *= share


@kernel
def raise_caps(state: LevelGuard, heard: Doubles2, made: Doubles2) -> None:
    """As far as this frame wants and the credit allows. A real sound lifts them at once."""
    room = 10 ** (min(max(state.highest_db[VOLUME] - state.levers_db[VOLUME], 0.3), state.allowance_db) / 10)
    caps, wanted = state.caps, 1.0
    for ear in range(2):
        for k in range(len(OCTAVES_HZ)):
            caps[ear, k] = max(caps[ear, k], _FULL_GAIN * state.readings.novelty[ear, k])
            gain = (made[ear, k] + SILENCE) / (heard[ear, k] + SILENCE) if heard[ear, k] + made[ear, k] < 1e35 else 0.0
            wanted = max(wanted, min(gain, state.bases[ear, k] * room) / caps[ear, k])
    step_db = 0.0 if state.halted else min(10 * math.log10(wanted), max(state.credit_db - _RESERVE_DB, 0.0))
    state.credit_db -= step_db
    for ear in range(2):
        for k in range(len(OCTAVES_HZ)):
            caps[ear, k] = min(caps[ear, k] * 10 ** (step_db / 10), state.bases[ear, k] * room)


@kernel
def _move_levers(state: LevelGuard, budget_db: float) -> float:
    """Returns what is left of the budget, as the next one does."""
    for lever in range(LEVERS):
        now_db = state.levers_db[lever]
        state.goals_db[lever] = goal_db = min(state.goals_db[lever], max(state.highest_db[lever], now_db))
        moved_db = min(max(goal_db, now_db - _FALL_DB_PER_S * state.step_s), now_db + budget_db)
        state.levers_db[lever], budget_db = moved_db, max(budget_db - max(moved_db - now_db, 0.0), 0.0)
        state.moving |= moved_db != now_db
        if lever == VOLUME:
            state.spent_db = max(state.spent_db - RATE_DB_PER_S * state.step_s, 0.0) + max(moved_db - now_db, 0.0)
        if lever == VOLUME and (moved_db > now_db or state.limited_s < _LIMITED_S):
            state.trim_db = min(state.trim_db + moved_db - now_db, 0.0)
    return budget_db


@kernel
def _move_table(state: LevelGuard, hold: Hold, budget_db: float) -> float:
    """A lever that is turned down makes no room, or the table would rise into it."""
    state.moving = 0
    for ear in range(2):
        hold.ears_db[ear] = state.levers_db[LEFT + ear]
        for point in range(len(POINTS_HZ)):
            room_db = state.allowance_db - state.match_db - max(_levered_db(state, ear, point), 0.0)
            held, kept = hold.table_db[ear, point], hold.kept_db[ear, point]
            for row in range(ROWS):
                kept[row] = max(kept[row], state.leads_db[ear, point, row] - room_db)
                state.moving |= held[row] > kept[row]
    risen_db = release(hold, budget_db)
    for lever in range(LEVERS):
        state.highest_db[lever] = math.inf
    for ear in range(2):
        for point in range(_SPEECH_FROM, _SPEECH_TO):
            used_db = _rise_db(state, hold, ear, point, state.speech_row) + _levered_db(state, ear, point)
            for lever in range(LEVERS):
                shape = state.shapes[lever, ear, point]
                if shape > 0:
                    highest_db = state.levers_db[lever] + (state.allowance_db - used_db) / shape
                    state.highest_db[lever] = min(state.highest_db[lever], highest_db)
    return max(budget_db - risen_db, 0.0)


@kernel
def look(state: LevelGuard, hold: Hold, match_db: float, muted: bool, lasting: bool, lifting: bool) -> float:
    """Move one step on, and nothing up while `muted`. Returns by how much a limit may rise, if one is `lifting`.

    While it is `lasting`, a command's effect may be yet to come.
    """
    state.asked_s, state.turned_deg = state.asked_s + state.step_s, state.turned_deg * (1 - state.step_s / _TURN_S)
    if muted:
        state.goals_db[VOLUME] = min(state.goals_db[VOLUME], state.levers_db[VOLUME])
    state.credit_db = min(state.credit_db + RATE_DB_PER_S * state.step_s * (not muted), BURST_DB)
    budget_db = 0.0 if muted else min(state.credit_db, _RISE_DB_PER_S * state.step_s)
    left_db = _move_levers(state, budget_db)
    if match_db != state.match_db:
        matched_db = min(max(match_db, state.match_db - _FALL_DB_PER_S * state.step_s), state.match_db + left_db)
        left_db, state.match_db, state.moving = left_db - max(matched_db - state.match_db, 0.0), matched_db, 1
    unpinned_db = min(state.pinned_db, left_db)
    state.pinned_db, left_db = state.pinned_db - unpinned_db, left_db - unpinned_db
    if state.moving:
        left_db = _move_table(state, hold, left_db)
    if state.watch_s:
        state.watch_s = _WATCH_S if hold.measuring or lasting or muted else max(state.watch_s - state.step_s, 0.0)
    lifted_db = min(max(left_db, 0.0), RATE_DB_PER_S * state.step_s)
    paid_db = budget_db - left_db + lifted_db * (lifting and state.limited_s < _LIMITED_S)
    state.credit_db = max(state.credit_db - paid_db, 0.0)
    return lifted_db
