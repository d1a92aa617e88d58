"""The controls' values in the step, and the schedule that changes them at exact samples."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.arrays import Doubles1, Doubles2, Ints1
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.state import Count, count


class Controls(NamedTuple):
    """The one-dimensional arrays are indexed by Control."""

    hop_s: float
    largest_step: Doubles1  # in one hop
    momentary: Ints1
    rest: Doubles1
    wanted: Doubles1
    current: Doubles1  # those that would click follow `wanted` gradually
    schedule: Doubles2  # rows of (sample, control, value), in order of time
    cursor: Count  # the first row of `schedule` still to come


def make_controls(hop_s: float, values: dict[Control, float]) -> Controls:
    wanted = np.array([values.get(control, control.row.rest) for control in Control], np.float64)
    return Controls(
        hop_s=hop_s,
        largest_step=np.array([control.row.glide_per_s * hop_s for control in Control]),
        momentary=np.array([control.row.momentary for control in Control], np.int64),
        rest=np.array([control.row.rest for control in Control], np.float64),
        wanted=wanted,
        current=wanted.copy(),
        schedule=np.zeros((0, 3)),
        cursor=count(),
    )


@kernel
def set_control(state: Controls, control: int, value: float) -> None:
    """Commands that fall within one hop act as they would in order: a button's release does not undo its press."""
    if state.momentary[control] and value == state.rest[control]:
        return
    state.wanted[control] = value
    if control == Control.AUTOMATIC or control == Control.RESET:
        state.wanted[Control.LOOK_DEG] = math.nan


@inline
def follow_schedule(state: Controls, sample: int) -> None:
    while state.cursor < len(state.schedule) and state.schedule[state.cursor, 0] <= sample:
        event = state.schedule[state.cursor]
        set_control(state, int(event[1]), event[2])
        state.cursor += 1


@kernel
def glide(state: Controls) -> None:
    """Move `current` one hop on."""
    for control in range(len(state.wanted)):
        step = state.wanted[control] - state.current[control]
        if abs(step) > state.largest_step[control]:
            state.current[control] += math.copysign(state.largest_step[control], step)
        else:
            state.current[control] = state.wanted[control]
        if state.momentary[control]:
            state.wanted[control] = state.rest[control]


@inline
def ramp(x: float, low: float, high: float) -> float:
    """From 0 to 1 between the two."""
    return min(max((x - low) / (high - low), 0.0), 1.0)


@inline
def amplitude(level_db: float) -> float:
    return math.exp(level_db * (math.log(10) / 20))
