"""Catching a bin whose numbers have gone wrong, so that it alone starts again."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex1, Ints1, Real1, group_count, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import maximum, power, spread, total, where
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores

_LARGEST_POWER = 1e14  # over anything that admitted input gives


@stores(faulty="faulty", wiping=Stored("wiping", "group", limits=(0, 1)), stale=Stored("stale", "group", limits=(0, 1)))
class Health(NamedTuple):
    faulty: Real1  # (groups,), 1 where a bin waits for its turn to be reset
    wiping: Ints1  # (groups,), 1 where a group waits for its turn to forget everything
    stale: Ints1  # (groups,), the same for all but the calibration
    resets: Count  # faulty bins that were reset


def make_health(bins: int) -> Health:
    groups = group_count(bins)
    return Health(real_zeros(groups), np.zeros(groups, np.int64), np.zeros(groups, np.int64), count())


@inline
def guard(state: Health, group: int, values: Complex1, fallback: Complex1) -> None:
    """Where `values` are NaN or absurd, put `fallback` there and mark the bin."""
    summed = spread(0)
    for i in range(len(values)):
        summed += power(values[i])
    sound = summed < _LARGEST_POWER
    for i in range(len(values)):
        values[i] = where(sound, values[i], fallback[i])
    state.faulty[group] = where(sound, state.faulty[group], 1)


@kernel
def request_wipe(state: Health, wanted: float) -> None:
    if wanted:
        for group in range(len(state.wiping)):
            state.wiping[group] = 1


@kernel
def request_restart(state: Health, wanted: bool) -> None:
    if wanted:
        for group in range(len(state.stale)):
            state.stale[group] = 1


@kernel
def take_faults(state: Health, group: int) -> int:
    """How many of the group's bins must be reset; `faulty` then marks them."""
    state.resets += int(total(state.faulty[group]))
    state.faulty[group] = maximum(state.faulty[group], max(state.wiping[group], state.stale[group]))
    return int(total(state.faulty[group]))
