"""Each octave's power at each ear, as it comes in and as it goes to the fitting, for the level guard."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex2, Doubles2, Doubles3, Real2, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import exp, maximum, power, real, spread
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.path.fitting_bands import band_power, log_gains
from hearproc.dsp.path.hold import OCTAVES_HZ, Hold
from hearproc.dsp.path.level_guard import guard_at, raise_caps
from hearproc.dsp.path.readings import SILENCE, take_readings
from hearproc.dsp.path.stft import Grid

_RELEASE_DB_PER_S = 200.0


class Gauge(NamedTuple):
    guard: Count  # its address while any of this program is heard, and otherwise 0
    leading: Count  # 0 while it only fades out
    powers: Real2  # (groups, 2)
    heard: Doubles3  # a ring, since the user's stages may delay what is made of it
    made: Doubles2  # (2, octaves)


def make_gauge(grid: Grid, delay_hops: int) -> Gauge:
    heard, made = np.zeros((delay_hops + 1, 2, len(OCTAVES_HZ))), np.zeros((2, len(OCTAVES_HZ)))
    return Gauge(count(), count(1), real_zeros(grid.groups, 2), heard, made)


@inline
def _sum_octaves(state: Gauge, hold: Hold, sums: Doubles2) -> None:
    for ear in range(2):
        for octave in range(len(sums[0])):
            sums[ear, octave] = band_power(hold.octaves, octave, state.powers, ear)


@kernel
def gauge_input(state: Gauge, hold: Hold, microphones: Complex2, worn: int, hop: int) -> None:
    """Before any command has touched them. A front microphone may be dead, so its device's mean counts at least."""
    if state.guard or len(state.heard) > 1:
        per_side = worn // 2
        for group in range(len(microphones)):
            for ear in range(2):
                summed = spread(0)
                for place in range(per_side):
                    summed += power(microphones[group, 2 * place + ear])
                state.powers[group, ear] = maximum(power(microphones[group, ear]), summed * (1 / per_side))
        _sum_octaves(state, hold, state.heard[hop % len(state.heard)])


@kernel
def _keep_to_caps(state: Gauge, hold: Hold, heard: Doubles2, caps: Doubles2, hop_s: float) -> None:
    hold.measuring = 0
    for ear in range(2):
        for k in range(len(caps[0])):
            came, goes = heard[ear, k] + SILENCE, state.made[ear, k] + SILENCE
            needed_db = 10 * math.log10(caps[ear, k] * came / goes) + 0.01 if came + goes < 1e35 else 0.0
            hold.measured_db[ear, k] = max(
                min(needed_db, hold.measured_db[ear, k] + _RELEASE_DB_PER_S * hop_s, 0.0), -200.0
            )
            hold.measuring |= hold.measured_db[ear, k] < 0


@kernel
def gauge_output(state: Gauge, hold: Hold, ears: Complex2, hop: int, hop_s: float) -> None:
    """And turn `ears` down by what the guard holds of them, in this very frame."""
    if state.guard:
        for group in range(len(ears)):
            for ear in range(2):
                state.powers[group, ear] = power(ears[group, ear])
        _sum_octaves(state, hold, state.made)
        guard, heard = guard_at(state.guard), state.heard[(hop + 1) % len(state.heard)]
        if state.leading:
            take_readings(guard.readings, heard, state.made, hop_s)
        if guard.watch_s:
            raise_caps(guard, heard, state.made)
            _keep_to_caps(state, hold, heard, guard.caps, hop_s)
    if hold.measuring:
        for group in range(len(ears)):
            left, right = log_gains(hold.octaves, group, hold.measured_db)
            ears[group, 0] *= exp(real(left))
            ears[group, 1] *= exp(real(right))
