"""What can change while the step runs, and the schedule that changes it at exact samples."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Doubles1, Doubles2, Ints1
from hearproc.dsp.machine.compiler import inline, kernel


class Control(IntEnum):
    """Recordings and state files hold these by name."""

    PERIOD = 0  # one of the calibration periods below
    LOOK_DEG = 1  # NaN once the step has taken it
    BYPASS = 2
    VOLUME_DB = 3
    MUTE = 4
    FREEZE = 5
    RESET = 6  # 0 once the step has taken it
    FADE_IN = 7  # 0 once the step has taken it
    TIME_CONSTANT_S = 8
    P = 9
    INTERFERER_GAIN_DB = 10


# Kernels index with plain integers.
PERIOD, LOOK_DEG, BYPASS, VOLUME_DB, MUTE, FREEZE, RESET, FADE_IN, TIME_CONSTANT_S, P, INTERFERER_GAIN_DB = map(
    int, Control
)

# Values of PERIOD. Interferer j, from 0, is NOISE + 1 + j.
BETWEEN_PERIODS, NO_PERIOD, NOISE = -1, 0, 1


class Controls(NamedTuple):
    hop_s: float
    wanted: Doubles1  # by Control
    current: Doubles1  # by Control; those that would click follow `wanted` gradually
    schedule: Doubles2  # rows of (sample, control, value), in order of time
    cursor: Ints1  # (1,), the first row of `schedule` still to come


def make_controls(hop_s: float, values: dict[Control, float]) -> Controls:
    wanted = np.array([{Control.LOOK_DEG: np.nan, **values}.get(control, 0.0) for control in Control], np.float64)
    return Controls(hop_s, wanted, wanted.copy(), np.zeros((0, 3)), np.zeros(1, np.int64))


@inline
def follow_schedule(state: Controls, sample: int) -> None:
    while state.cursor[0] < len(state.schedule) and state.schedule[state.cursor[0], 0] <= sample:
        event = state.schedule[state.cursor[0]]
        state.wanted[int(event[1])] = event[2]
        state.cursor[0] += 1


@kernel
def glide(state: Controls) -> None:
    """Move `current` one hop on. A reset or a look shows in `current` for this hop only."""
    for control in range(len(state.wanted)):
        step = state.wanted[control] - state.current[control]
        if control == BYPASS:
            limit = state.hop_s / 0.05
        elif control == P:
            limit = state.hop_s  # slow, because p rescales new frames against all that was learnt
        elif control == INTERFERER_GAIN_DB:
            limit = state.hop_s * 100
        else:
            limit = math.inf
        if abs(step) > limit:
            state.current[control] += math.copysign(limit, step)
        else:
            state.current[control] = state.wanted[control]
    state.wanted[RESET], state.wanted[LOOK_DEG] = 0, math.nan


@inline
def amplitude(level_db: float) -> float:
    return math.exp(level_db * (math.log(10) / 20))
