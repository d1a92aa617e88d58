"""The last stage before the ears: volume, fades and the limiter."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.controls import FADE_IN, MUTE, VOLUME_DB, Controls, amplitude
from hearproc.dsp.machine.arrays import Doubles1, Floats1, Real1, floats, real_zeros
from hearproc.dsp.machine.compiler import inline
from hearproc.dsp.machine.lanes import Lanes

_FADE_S = 0.02
_RELEASE_S = 0.05


class Output(NamedTuple):
    calibration: float  # linear gain that makes a level in dB SPL come out as it went in
    ceiling: float  # linear, full scale is 1
    fade: float  # smoothing factor per sample
    release: float  # smoothing factor per sample
    volume: Doubles1  # (2,), the last volume seen, in dB and linear
    gain: Doubles1  # (1,)
    envelope: Doubles1  # (1,), shared by both ears so that level differences survive
    sample: Real1  # (1,)


def make_output(sample_rate: int, calibration_db: float, volume_db: float, ceiling_dbfs: float) -> Output:
    volume = 10 ** (volume_db / 20)
    return Output(
        calibration=10 ** (calibration_db / 20),
        ceiling=float(np.nextafter(np.float32(10 ** (ceiling_dbfs / 20)), np.float32(0))),  # rounding never passes it
        fade=math.exp(-1 / (_FADE_S * sample_rate)),
        release=math.exp(-1 / (_RELEASE_S * sample_rate)),
        volume=np.array([volume_db, volume], np.float64),
        gain=np.array([volume]),
        envelope=np.zeros(1),
        sample=real_zeros(1),
    )


@inline
def apply_volume(state: Output, controls: Controls, ears: Lanes) -> Lanes:
    wanted = controls.wanted
    if wanted[VOLUME_DB] != state.volume[0]:
        state.volume[0], state.volume[1] = wanted[VOLUME_DB], amplitude(wanted[VOLUME_DB])
    if wanted[FADE_IN]:
        state.gain[0] = wanted[FADE_IN] = 0
    goal = 0.0 if wanted[MUTE] else state.volume[1]
    state.gain[0] = goal + state.fade * (state.gain[0] - goal)
    return ears * (state.gain[0] * state.calibration)


@inline
def limit(state: Output, ears: Lanes, frame: Floats1) -> None:
    """Write `ears` to `frame` (2,), finite and under the ceiling. The attack is instant, so it adds no delay."""
    state.sample[0] = ears
    left, right = floats(state.sample)[0, 0], floats(state.sample)[0, 1]
    if not abs(left) + abs(right) < np.inf:
        left = right = np.float32(0)
    state.envelope[0] = max(abs(left), abs(right), state.release * state.envelope[0])
    gain = state.ceiling / max(state.envelope[0], state.ceiling)
    frame[0], frame[1] = gain * left, gain * right
