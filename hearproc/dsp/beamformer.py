"""The beamformer's frame: dereverberate, track the sources, filter."""

import math
from typing import NamedTuple

from hearproc.dsp.calibration import Calibration, forget_calibration, forget_target, track_calibrated
from hearproc.dsp.controls import FREEZE, INTERFERER_GAIN_DB, PERIOD, RESET, TIME_CONSTANT_S, Controls, P, amplitude
from hearproc.dsp.frames import Frames, spectrum_at, turn
from hearproc.dsp.health import Health, guard, request_wipe, take_faults
from hearproc.dsp.lcmp import Lcmp, beamform, constrain, forget_constraints
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import spread
from hearproc.dsp.wpe import Wpe, audible, dereverberate, forget_filter, predict, sparse_weight, stack, update

OFF, CALIBRATED, GUIDED = range(3)


class Beamformer(NamedTuple):
    steering: int  # OFF, CALIBRATED or GUIDED
    wpe: Wpe
    calibration: Calibration
    lcmp: Lcmp
    health: Health


@inline
def _forgetting(frames: Frames, controls: Controls) -> float:
    """The paper's γ."""
    return math.exp(-frames.stride * controls.hop_s / controls.current[TIME_CONSTANT_S])


@kernel
def _mend(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """Reset faulty bins, or all of them on request, each in its turn."""
    if controls.current[RESET]:
        request_wipe(state.health)
    for group in turn(frames, hop):
        if take_faults(state.health, group):
            mask = state.health.faulty[group] > 0
            forget_filter(state.wpe, group, mask)
            forget_constraints(state.lcmp, group, mask)
            forget_target(state.calibration, group, mask)
            if state.health.wiping[group]:
                forget_calibration(state.calibration, group)
            state.health.faulty[group] = state.health.wiping[group] = 0


@kernel
def _adapt_calibrated(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """The paper's recursion. The weight comes from the previous frame's filter, the output from the updated one."""
    wpe, calibration, setting = state.wpe, state.calibration, controls.current
    forgetting, interferer_gain = _forgetting(frames, controls), amplitude(setting[INTERFERER_GAIN_DB])
    for group in turn(frames, hop):
        z, heard = frames.dereverberated[group], audible(frames, hop, group)
        stack(wpe, frames, hop, group)
        weight = sparse_weight(wpe, beamform(state.lcmp, group, z, frames.ears[group]), setting[P])
        update(wpe, group, heard, weight, forgetting)
        predict(wpe, group, z)
        guard(state.health, group, z, spectrum_at(frames, hop)[group])
        track_calibrated(calibration, group, z, heard, int(setting[PERIOD]), forgetting)
        if calibration.sources[group]:
            constrain(state.lcmp, wpe, group, calibration.rtfs[group], calibration.sources[group], interferer_gain)
        else:
            forget_constraints(state.lcmp, group, spread(1) > 0)


@kernel
def _filter(state: Beamformer, frames: Frames, hop: int) -> None:
    """Beamform, or pass the front microphones where there is nothing to steer by."""
    microphones = spectrum_at(frames, hop)
    for group in range(len(frames.ears)):
        ears = frames.ears[group]
        if state.steering == GUIDED or state.calibration.sources[group]:
            beamform(state.lcmp, group, frames.dereverberated[group], ears)
            guard(state.health, group, ears, microphones[group])
        else:
            ears[0], ears[1] = microphones[group, 0], microphones[group, 1]


@kernel
def enhance(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """From the microphones' spectra up to `hop`, to `frames.ears`."""
    if state.steering == CALIBRATED:
        _mend(state, frames, controls, hop)
        dereverberate(state.wpe, frames, hop)
        if not controls.current[FREEZE]:
            _adapt_calibrated(state, frames, controls, hop)
    _filter(state, frames, hop)
