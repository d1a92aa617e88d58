"""The one rule for how fast and how far a command may raise the level at the ears.

What is known beforehand, the volume, each program's lead and a refit, is simply held back. What any other command does
is measured: for a while after it, the gain from the microphones to the ears may rise only as the volume may. Both draw
on one credit. A real sound is told from a command's effect by the microphones, which hear it too.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.controls import amplitude
from hearproc.dsp.frames import Frames
from hearproc.dsp.machine.arrays import Doubles1, Real1
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import power, spread, total
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.path.stand_ins import StandIns

RATE_DB_PER_S, BURST_DB, HEADROOM_DB, STEP_DB = 3.0, 4.0, 10.0, 5.0
_SLACK_DB = 0.2  # a step of the volume comes a callback later than it was allowed
_RESERVE_DB = 1.2  # of the credit, for the error of a measured gain
_LEAST_HEADROOM_DB = 0.3
_LEAST_GAIN = 1e-5  # or the way back from a silent program would never end
_WATCH_S = 1.0
_ATTACK_S, _FADE_S, _RELEASE_DB_PER_S = 0.0015, 0.02, 60.0
_LET_GO_S, _LET_GO_DB_PER_S = 0.04, (10.0, 300.0)  # a little slower than the volume fades down
_MEAN_S, _SYLLABLE_S, _QUICK_S, _SWING_S = 0.4, 0.1, 0.04, 2.0
_DRIFT_DB_PER_S = 1.5  # at which a peak is forgotten
_STEADY_DB, _LIVELY_DB = 0.45, 0.9  # the mean swing of a sound's level from syllable to syllable
_NEW = 2.0  # times the recent peak of the power
_SUDDEN_TURN_DEG, _TURN_S = 30.0, 0.05  # no head turns so far in so short a time
_SILENCE = 1e-20


class Past(NamedTuple):
    """Of the sound before a command. Gains are of power, and 1 for the front microphones through the fitting."""

    heard_s: Number  # up to the longest memory
    means: Doubles1  # (4,): the power in and out over _MEAN_S, and then over _SYLLABLE_S
    usual: Number  # the power in over _MEAN_S, whatever the commands
    swing_db: Number
    highest_gain: Number  # lately
    peak: Number  # of the power in


class LevelGuard(NamedTuple):
    every: int  # samples between two looks
    step_s: float
    attack: float  # smoothing factors per sample
    fade: float
    limit_db: Number  # for the volume, the lead and refits together
    level_db: Number  # what the first two come to now
    refitted_db: Number  # the most that refits have added at any frequency
    credit_db: Number
    turned_deg: Number  # lately
    watch_s: Number  # left
    commanded: Count  # 1 from a command until the next look
    allowed_gain: Number
    full_gain: Number  # from which the headroom counts
    past: Past
    ahead_db: Doubles1  # (programs,), held back of the volume and the lead
    held_db: Doubles1  # and of what is measured
    goals: Doubles1  # both together, as gains
    gains: Doubles1  # which follow those from sample to sample


def make_level_guard(sample_rate: int, volume_db: float, leads_db: np.ndarray) -> LevelGuard:
    every, ahead_db = sample_rate // 1000, np.maximum(leads_db, 0)
    return LevelGuard(
        every=every,
        step_s=every / sample_rate,
        attack=1 - math.exp(-1 / (_ATTACK_S * sample_rate)),
        fade=1 - math.exp(-1 / (_FADE_S * sample_rate)),
        limit_db=number(volume_db + HEADROOM_DB),
        level_db=number(volume_db),
        refitted_db=number(),
        credit_db=number(BURST_DB + _SLACK_DB),
        turned_deg=number(),
        watch_s=number(),
        commanded=count(),
        allowed_gain=number(1),
        full_gain=number(1),
        past=Past(number(), np.zeros(4), number(), number(), number(), number()),
        ahead_db=ahead_db,
        held_db=np.zeros(len(ahead_db)),
        goals=10 ** (-ahead_db / 20),
        gains=10 ** (-ahead_db / 20),
    )


@kernel
def frame_powers(frames: Frames, stand_ins: StandIns, scale: float, weights: Real1) -> tuple[float, float]:
    """In and out. The level in is that of all microphones as they come, which no command changes."""
    plain, weighted, ears, mean = spread(0), spread(0), spread(0), 0.0
    for group in range(len(frames.ears)):
        front = power(frames.unprocessed[group, 0]) + power(frames.unprocessed[group, 1])
        plain, weighted = plain + front, weighted + front * weights[group]
        ears += power(frames.ears[group, 0]) + power(frames.ears[group, 1])
    for m in range(len(stand_ins.powers)):
        mean += 2 * stand_ins.powers[m] / len(stand_ins.powers)
    heard, played = mean * (total(weighted) + _SILENCE) / (total(plain) + _SILENCE), total(ears)
    return (scale * heard, scale * played) if heard + played < 1e35 else (0.0, 0.0)


@inline
def note_turn(state: LevelGuard, turn_deg: float) -> None:
    """A head tracker's stream is no command, but a jump in it is."""
    state.turned_deg += abs(turn_deg - 360 * np.floor(turn_deg / 360 + 0.5))
    state.commanded |= state.turned_deg > _SUDDEN_TURN_DEG


@kernel
def follow_known_level(state: LevelGuard, volume_db: float, lead_db: float, muted: bool) -> None:
    """The volume passes the limit only by a deliberate step, and then takes it along."""
    state.turned_deg *= 1 - state.step_s / _TURN_S
    state.credit_db = min(state.credit_db + RATE_DB_PER_S * state.step_s * (not muted), BURST_DB + _SLACK_DB)
    state.limit_db = max(state.limit_db, volume_db)
    goal_db = min(volume_db + lead_db, state.limit_db - state.refitted_db)
    rise_db = min(max(goal_db - state.level_db, 0.0), state.credit_db)
    state.level_db = goal_db if goal_db - state.level_db <= rise_db else state.level_db + rise_db
    state.credit_db -= rise_db


@inline
def permit_step(state: LevelGuard) -> None:
    """It counts from the level in force, so repeating it adds nothing."""
    state.limit_db = max(state.limit_db, state.level_db + state.refitted_db + STEP_DB)


@inline
def _ratio(played: float, heard: float) -> float:
    return (played + _SILENCE) / (heard + _SILENCE)


@kernel
def _remember(state: LevelGuard, heard: float, played: float) -> None:
    """While it watches, the mean gain is that of the moment, for the next command to start from."""
    past, means, drift = state.past, state.past.means, amplitude(-2 * _DRIFT_DB_PER_S * state.step_s)
    past.heard_s = min(past.heard_s + state.step_s, _SWING_S)
    for pair in range(2):
        rate = state.step_s / min(past.heard_s, _SYLLABLE_S if pair else _QUICK_S if state.watch_s else _MEAN_S)
        means[2 * pair] += rate * (heard - means[2 * pair])
        means[2 * pair + 1] += rate * (played - means[2 * pair + 1])
    past.usual += (heard - past.usual) * state.step_s / min(past.heard_s, _MEAN_S)
    past.swing_db += (abs(10 * math.log10(_ratio(means[2], past.usual))) - past.swing_db) * state.step_s / past.heard_s
    past.highest_gain = max(past.highest_gain * drift, _ratio(means[3], means[2]) if heard else 0.0)
    if not state.watch_s:  # forgotten meanwhile, the same sound would soon pass for a new one
        past.peak = max(past.peak * drift, heard)


@inline
def _gain_before(past: Past) -> float:
    """In a conversation the gain follows the words, so it is the highest of late that counts, and not a pause's."""
    lively = min(max((past.swing_db - _STEADY_DB) / (_LIVELY_DB - _STEADY_DB), 0.0), 1.0)
    mean = max(min(_ratio(past.means[1], past.means[0]), _ratio(past.means[3], past.means[2])), _LEAST_GAIN)
    return mean * math.exp(lively * math.log(max(past.highest_gain / mean, 1.0)))


@kernel
def _excess_db(state: LevelGuard, heard: float, played: float) -> float:
    """What is louder at the microphones than anything of late is a new sound, and may pass at the full gain."""
    onset = max(1 - state.allowed_gain, 0.0) * max(heard - _NEW * state.past.peak, 0.0)
    needed_db = 10 * math.log10(_ratio(max(played - onset, 0.0), state.allowed_gain * heard))
    headroom_db = max(state.limit_db - state.refitted_db - state.level_db, _LEAST_HEADROOM_DB)
    room_db = headroom_db + 10 * math.log10(state.full_gain / state.allowed_gain)
    granted_db = min(max(needed_db, 0.0), max(state.credit_db - _RESERVE_DB, 0.0), room_db)
    state.allowed_gain *= amplitude(2 * granted_db)
    state.credit_db -= max(granted_db, 0.0)
    return max(10 * math.log10(_ratio(played, state.allowed_gain * heard + onset)), 0.0)


@kernel
def follow_measured_gain(state: LevelGuard, heard: float, played: float, lasting: bool) -> float:
    """Returns by how many dB `played` is too loud. While it is `lasting`, a command's effect may be yet to come."""
    if state.commanded:
        if not state.watch_s:
            state.allowed_gain, state.full_gain = math.inf, max(state.past.highest_gain, 1.0)
        state.allowed_gain = min(_gain_before(state.past), state.allowed_gain)
        state.commanded, state.watch_s = 0, _WATCH_S
    excess_db = _excess_db(state, heard, played) if state.watch_s else 0.0
    if state.watch_s:
        state.watch_s = _WATCH_S if excess_db or lasting else max(state.watch_s - state.step_s, 0.0)
    _remember(state, heard, played * amplitude(-2 * excess_db))
    return excess_db


@kernel
def hold_back(state: LevelGuard, program: int, ahead_db: float, excess_db: float) -> None:
    slowest, fastest = _LET_GO_DB_PER_S
    pace = min(slowest + (state.ahead_db[program] - ahead_db) / _LET_GO_S, fastest)
    state.ahead_db[program] = max(ahead_db, state.ahead_db[program] - max(pace, 0.0) * state.step_s)
    state.held_db[program] = max(excess_db, state.held_db[program] - _RELEASE_DB_PER_S * state.step_s, 0.0)
    state.goals[program] = amplitude(-state.ahead_db[program] - state.held_db[program])
    if not (state.ahead_db[program] or state.held_db[program]) and state.gains[program] > 0.9999:
        state.gains[program] = 1


@inline
def guarded_gain(state: LevelGuard, program: int, heard: bool) -> float:
    """Call once a sample."""
    state.gains[program] += (state.attack if heard else state.fade) * (state.goals[program] - state.gains[program])
    return state.gains[program]
