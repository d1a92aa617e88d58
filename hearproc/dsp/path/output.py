"""The last stage before the ears: volume, fades and the limiter."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls, amplitude
from hearproc.dsp.machine.arrays import Floats1, Real1, floats, real_zeros
from hearproc.dsp.machine.compiler import inline
from hearproc.dsp.machine.lanes import Lanes
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

_FADE_S, _QUICK_FADE_S = 0.02, 0.003
_RELEASE_S = 0.05


@stores(
    gain=Stored("output_gain", limits=(0, 100)),
    envelope=Stored("limiter_envelope", limits=(0, 1e39), ring=True),
    calibration=Stored("refit_calibration", limits=(1e-5, 1e5)),
    ceiling=Stored("refit_ceiling", limits=(1e-6, 1)),
)
class OutputStage(NamedTuple):
    calibration: Number  # linear gain that makes a level in dB SPL come out as it went in, by the first config
    ceiling: Number  # linear, full scale is 1
    trim_db: Number  # the part of the volume, 0 or less, that the level guard puts after the limits
    trim: Number  # the same, linear and faded
    trim_goal: Number
    most: Number  # of the limiter's gain, from the level guard too
    fade: float  # smoothing factor per sample
    quick_fade: float
    release: float  # smoothing factor per sample
    volume_db: Number  # the last that was seen
    volume: Number  # the same, linear
    gain: Number
    envelope: Number  # of both ears
    sample: Real1  # (1,)


def linear_ceiling(ceiling_dbfs: float) -> float:
    """Rounding never passes it."""
    return float(np.nextafter(np.float32(10 ** (ceiling_dbfs / 20)), np.float32(0)))


def make_output(sample_rate: int, calibration_db: float, volume_db: float, ceiling: float) -> OutputStage:
    volume = 10 ** (volume_db / 20)
    return OutputStage(
        calibration=number(10 ** (calibration_db / 20)),
        ceiling=number(ceiling),
        trim_db=number(),
        trim=number(1),
        trim_goal=number(1),
        most=number(1),
        fade=math.exp(-1 / (_FADE_S * sample_rate)),
        quick_fade=math.exp(-1 / (_QUICK_FADE_S * sample_rate)),
        release=math.exp(-1 / (_RELEASE_S * sample_rate)),
        volume_db=number(volume_db),
        volume=number(volume),
        gain=number(volume),
        envelope=number(),
        sample=real_zeros(1),
    )


@inline
def apply_volume(state: OutputStage, controls: Controls, reduction_db: float, ears: Lanes) -> Lanes:
    """`reduction_db` is the howl guard's, which needs a quicker fade."""
    wanted = controls.wanted
    volume_db = wanted[Control.VOLUME_DB] - reduction_db - state.trim_db
    if volume_db != state.volume_db:
        state.volume_db, state.volume = volume_db, amplitude(volume_db)
    if wanted[Control.FADE_IN]:
        state.gain = wanted[Control.FADE_IN] = 0
    goal = 0.0 if wanted[Control.MUTE] else state.volume
    state.gain = goal + (state.quick_fade if reduction_db else state.fade) * (state.gain - goal)
    return ears * (state.gain * state.calibration)


@inline
def limiting_db(state: OutputStage) -> float:
    return 20 * math.log10(max(state.envelope / state.ceiling, 1.0))


@inline
def limit(state: OutputStage, ears: Lanes, frame: Floats1) -> None:
    """Write `ears` to `frame` (2,), finite and under the ceiling. The attack is instant, so it adds no delay.

    Both ears get one gain, so that level differences survive.
    """
    state.sample[0] = ears
    left, right = floats(state.sample)[0, 0], floats(state.sample)[0, 1]
    if not abs(left) + abs(right) < np.inf:
        left = right = np.float32(0)
    state.envelope = max(abs(left), abs(right), state.release * state.envelope)
    state.trim = state.trim_goal + state.fade * (state.trim - state.trim_goal)
    gain = min(state.ceiling / max(state.envelope, state.ceiling), state.most) * state.trim
    frame[0], frame[1] = gain * left, gain * right
