"""The paper's frame: update the convolutional filter, track the target's RTF, constrain, and filter."""

import math
from typing import NamedTuple

from hearproc.dsp.control_table import Control
from hearproc.dsp.controls import Controls, amplitude
from hearproc.dsp.frames import Frames, in_turn, pass_microphones, turn
from hearproc.dsp.machine.compiler import inline, kernel, section
from hearproc.dsp.machine.lanes import Lanes, spread
from hearproc.dsp.paper.calibration import (
    Calibration,
    follow_period,
    forget_calibration,
    forget_rtf,
    make_calibration,
    track_rtf,
)
from hearproc.dsp.paper.health import Health, guard, make_health, request_wipe, take_faults
from hearproc.dsp.paper.lcmp import Lcmp, beamform, constrain, forget_constraints, make_lcmp
from hearproc.dsp.paper.wpe import (
    Wpe,
    audible,
    dereverberate,
    foresee,
    forget_filter,
    make_wpe,
    sparse_weight,
    stack,
    update,
)

# The paper does not say how R starts. Here it is this many times the first frame's w ‖ȳ‖² / N, times the identity.
# Only M of that frame's N entries are filled, so the identity is worth 10 M / N frames: 0.7 at the paper's settings.
START_WEIGHT = 10.0


class Beamformer(NamedTuple):
    wpe: Wpe
    calibration: Calibration
    lcmp: Lcmp
    health: Health


def make_beamformer(bins: int, microphones: int, filter_length: int, delay: int, start_weight: float) -> Beamformer:
    return Beamformer(
        wpe=make_wpe(bins, microphones, filter_length, delay, start_weight),
        calibration=make_calibration(bins, microphones),
        lcmp=make_lcmp(bins, microphones),
        health=make_health(bins),
    )


@inline
def forgetting_factor(frames: Frames, controls: Controls, turns: int) -> float:
    """The paper's γ, over so many turns of a bin."""
    return math.exp(-turns * frames.stride * controls.hop_s / controls.current[Control.TIME_CONSTANT_S])


@kernel
def restart_bins(state: Beamformer, group: int) -> Lanes:
    """Start the group's faulty bins again, or all of them after a reset. Returns which."""
    mask = state.health.faulty[group] > 0
    forget_filter(state.wpe, group, mask)
    forget_constraints(state.lcmp, group, mask)
    forget_rtf(state.calibration, group, mask)
    if state.health.wiping[group]:
        forget_calibration(state.calibration, group)
    state.health.faulty[group] = state.health.wiping[group] = state.health.stale[group] = 0
    return mask


@section
def _adapt(state: Beamformer, frames: Frames, controls: Controls, hop: int, group: int) -> None:
    """The paper's recursion. The weight comes from the previous frame's filter, the output from the updated one."""
    wpe, calibration, setting = state.wpe, state.calibration, controls.current
    forgetting, heard = forgetting_factor(frames, controls, 1), audible(frames, hop, group)
    stack(wpe, frames, hop, group)
    foresee(wpe, frames, hop, group, 1)
    output_power = beamform(state.lcmp, group, dereverberate(frames, hop, group), frames.ears[group])
    update(wpe, group, heard, sparse_weight(wpe, output_power, setting[Control.P]), forgetting)
    foresee(wpe, frames, hop, group, frames.stride)
    z = dereverberate(frames, hop, group)
    guard(state.health, group, z, frames.microphones[group])
    follow_period(calibration, group, z, int(setting[Control.PERIOD]))
    track_rtf(calibration, group, z, heard, forgetting)
    if calibration.sources[group]:
        interferer_gain = amplitude(setting[Control.INTERFERER_GAIN_DB])
        constrain(state.lcmp, wpe, group, calibration.rtfs[group], calibration.sources[group], interferer_gain)
    else:
        forget_constraints(state.lcmp, group, spread(1) > 0)


@section
def enhance_calibrated(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """From the microphones' spectra up to `hop`, to `frames.ears`. Until it is calibrated, the front ones pass."""
    request_wipe(state.health, controls.current[Control.RESET])
    learning = not controls.current[Control.FREEZE]
    for group in turn(frames, hop):
        if take_faults(state.health, group):
            restart_bins(state, group)
        if learning:
            _adapt(state, frames, controls, hop, group)
        else:
            foresee(state.wpe, frames, hop, group, frames.stride)
    for group in range(len(frames.ears)):
        if not (learning and in_turn(frames, hop, group)):
            dereverberate(frames, hop, group)
        if state.calibration.sources[group]:
            beamform(state.lcmp, group, frames.dereverberated[group], frames.ears[group])
            guard(state.health, group, frames.ears[group], frames.microphones[group])
        else:
            pass_microphones(frames, group)
