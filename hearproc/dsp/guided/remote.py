"""A microphone on the partner: one more estimate of the talker at the ears, and what the network hears of it.

The network decides, band by band, how much of the talker is to come from it. link.py leaves out a
remote that is late, astray, dead or rubbed.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.frames import Frames, remote_at
from hearproc.dsp.guided.bands import BANDS, Bands, in_bins, pool
from hearproc.dsp.guided.candidates import DEREVERBERATED, LEARNT
from hearproc.dsp.guided.features import compared
from hearproc.dsp.guided.remote_path import RemotePath, make_remote_path, predict_ears
from hearproc.dsp.guided.remote_timing import Timing, make_timing
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Complex3,
    Floats2,
    Real1,
    Real2,
    complex_zeros,
    group_count,
    real_zeros,
    rows,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, power, total
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

# A band's powers, and then its features in their places. The first three are set against z. The others are what the
# remote's own power is set against, so its sensitivity does not matter.
_PREDICTED, _BESIDE_Z, _BESIDE_LEARNT, _Z, _BEFORE, _MEAN, _FLOOR, _PEAK = range(LANES)
_MEAN_S, _FALL_S, _RISE_S, _PEAK_S = 1.5, 0.06, 3.0, 2.0
_DEPTH = 1e-9  # under the head's peak, the remote counts as empty
_GAP, _GAP_PACE = -7.0, 0.01  # 30 dB under its usual lead over the head, its levels follow it this much slower
_LOUDEST = 2.0  # in power; in a few bins, the noise may cancel some of the talker


@stores(
    levels=Stored("remote_levels", limits=(-200, 200)),
    peak=Stored("remote_peak", limits=(0, 1e30)),
    heard_s=Stored("remote_heard_s", limits=(0, _RISE_S)),
    goals=Stored("remote_goals", limits=(0, 2)),
    weights=Stored("remote_weights", limits=(0, 2)),
)
class Remote(NamedTuple):
    path: RemotePath
    timing: Timing
    ears: Complex2  # (groups, 2), the talker as the remote predicts them
    powers: Real2  # (groups, LANES)
    by_bin: Real1
    values: Real2  # (BANDS, 1), the features
    levels: Floats2  # (BANDS, 4), logs of the remote's power: its last, its mean, its floor, and its mean over z's
    peak: Number
    heard_s: Number
    goals: Floats2  # (BANDS, 1), its weight in the output, beside the candidates'
    weights: Floats2
    gains: Real1  # (groups,), those in bins, in this hop


def make_remote(frame: int, hop: int) -> Remote:
    groups, (goals, weights) = group_count(frame // 2 + 1), np.zeros((2, BANDS, 1), np.float32)
    return Remote(
        path=make_remote_path(frame, hop),
        timing=make_timing(),
        ears=complex_zeros(groups, 2),
        powers=real_zeros(groups, LANES),
        by_bin=real_zeros(groups * LANES),
        values=real_zeros(BANDS, 1),
        levels=np.zeros((BANDS, 4), np.float32),
        peak=number(),
        heard_s=number(),
        goals=goals,
        weights=weights,
        gains=real_zeros(groups),
    )


@kernel
def propose_remote(state: Remote, frames: Frames, hop: int) -> None:
    for group in range(len(state.ears)):
        predict_ears(state.path, frames, hop, group, state.ears[group])


@inline
def _apart(a: Complex1, b: Complex1) -> Lanes:
    return 0.5 * (power(a[0] - b[0]) + power(a[1] - b[1]))


@kernel
def _pool_powers(state: Remote, bands: Bands, frames: Frames, candidates: Complex3, hop: int) -> None:
    for group in range(len(state.ears)):
        powers, ears, z = state.powers[group], state.ears[group], candidates[group, DEREVERBERATED]
        powers[_PREDICTED], powers[_Z] = 0.5 * (power(ears[0]) + power(ears[1])), 0.5 * (power(z[0]) + power(z[1]))
        powers[_BESIDE_Z], powers[_BESIDE_LEARNT] = _apart(ears, z), _apart(ears, candidates[group, LEARNT])
        powers[_PEAK] = power(remote_at(frames, hop, group))
    pool(bands, state.powers, state.by_bin, state.values)


@kernel
def measure_remote(
    state: Remote, bands: Bands, frames: Frames, candidates: Complex3, hop: int, heads_peak: float, since_s: float
) -> None:
    """Writes `values`, which are finite whatever the bins hold."""
    _pool_powers(state, bands, frames, candidates, hop)
    values, empty, whole, lead = rows(state.values), _DEPTH * heads_peak + TINY, 0.0, 0.0
    for band in range(BANDS):
        for k in _Z, _PEAK:
            values[band, k] = values[band, k] if empty < values[band, k] < 1e30 else empty
        logs = state.timing.logs[band]
        logs[0], logs[1] = math.log(values[band, _Z]), math.log(values[band, _PEAK])
        whole, lead = whole + values[band, _PEAK] / BANDS, lead + (logs[1] - logs[0] - state.levels[band, 3]) / BANDS
    state.peak = max(whole, state.peak * math.exp(-since_s / _PEAK_S))
    # A gap in the link would drag its levels so far down that they misled for seconds after it.
    since_s *= _GAP_PACE if lead < _GAP or whole < 2 * empty else 1.0
    state.heard_s = min(state.heard_s + since_s, _RISE_S)
    for band in range(BANDS):
        row, levels, logs = values[band], state.levels[band], state.timing.logs[band]
        own, z, now, rate = row[_PEAK], row[_Z], logs[1], since_s / min(state.heard_s, _MEAN_S)
        levels[1] += rate * (now - levels[1])
        levels[2] += min(since_s / min(state.heard_s, _FALL_S if now < levels[2] else _RISE_S), 1) * (now - levels[2])
        levels[3] += rate * (now - logs[0] - levels[3])
        row[_Z], row[_PEAK] = math.exp(now - levels[3]), z * own / (0.01 * state.peak)
        for k in range(3):
            row[_BEFORE + k] = z * math.exp(now - levels[k])
        state.values[band, 0], levels[0] = compared(state.values[band, 0], z), now


@kernel
def weigh_remote(state: Remote, bands: Bands, group: int, microphones: Complex1) -> None:
    """The talker is a part of what the ears hear. So whatever comes down the link, it adds little more than that."""
    weight, ears = in_bins(bands, group, state.weights, 0), state.ears[group]
    added = total(weight * weight * (power(ears[0]) + power(ears[1])))
    most = _LOUDEST * total(power(microphones[0]) + power(microphones[1]))
    state.gains[group] = weight * (math.sqrt(most / added) if added > most else 1.0)


@inline
def add_remote(state: Remote, group: int, ears: Complex1) -> None:
    for ear in range(2):
        ears[ear] += state.gains[group] * state.ears[group, ear]
