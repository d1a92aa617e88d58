"""Each octave's power at each ear, as it comes in and as it goes to the fitting, for the level guard."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex2, Doubles2, Real2, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import exp, maximum, power, real, spread
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.path.fitting_bands import band_power, log_gains
from hearproc.dsp.path.hold import OCTAVES_HZ, Hold
from hearproc.dsp.path.level_guard import guard_at, judge_frame
from hearproc.dsp.path.readings import take_readings
from hearproc.dsp.path.stft import Grid


class Gauge(NamedTuple):
    guard: Count  # its address while this program is the one that is heard, and otherwise 0
    powers: Real2  # (groups, 2)
    heard: Doubles2  # (2, octaves)
    made: Doubles2


def make_gauge(grid: Grid) -> Gauge:
    return Gauge(count(), real_zeros(grid.groups, 2), np.zeros((2, len(OCTAVES_HZ))), np.zeros((2, len(OCTAVES_HZ))))


@inline
def _sum_octaves(state: Gauge, hold: Hold, sums: Doubles2) -> None:
    for ear in range(2):
        for octave in range(len(sums[0])):
            sums[ear, octave] = band_power(hold.octaves, octave, state.powers, ear)


@kernel
def gauge_input(state: Gauge, hold: Hold, microphones: Complex2) -> None:
    """Before any command has touched them. A front microphone may be dead, so its device's mean counts at least."""
    if state.guard:
        per_side = len(microphones[0]) // 2
        for group in range(len(microphones)):
            for ear in range(2):
                summed = spread(0)
                for place in range(per_side):
                    summed += power(microphones[group, 2 * place + ear])
                state.powers[group, ear] = maximum(power(microphones[group, ear]), summed * (1 / per_side))
        _sum_octaves(state, hold, state.heard)


@kernel
def gauge_output(state: Gauge, hold: Hold, ears: Complex2, hop_s: float) -> None:
    """And turn `ears` down by what the guard holds of them, in this very frame."""
    if state.guard:
        for group in range(len(ears)):
            for ear in range(2):
                state.powers[group, ear] = power(ears[group, ear])
        _sum_octaves(state, hold, state.made)
        guard = guard_at(state.guard)
        take_readings(guard.readings, state.heard, state.made, hop_s)
        if guard.watch_s:
            judge_frame(guard, hold, hop_s)
    if hold.measuring:
        for group in range(len(ears)):
            left, right = log_gains(hold.octaves, group, hold.measured_db)
            ears[group, 0] *= exp(real(left))
            ears[group, 1] *= exp(real(right))
