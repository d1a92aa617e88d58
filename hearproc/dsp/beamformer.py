"""The beamformer's frame: dereverberate, track the sources, filter. Calibrated as in the paper, or guided."""

import math
from typing import NamedTuple

from hearproc.dsp.calibration import Calibration, follow_period, forget_calibration, forget_rtf, track_rtf
from hearproc.dsp.controls import (
    FREEZE,
    INTERFERER_GAIN_DB,
    LOOK_DEG,
    NOISE,
    PERIOD,
    RESET,
    TIME_CONSTANT_S,
    Controls,
    P,
    amplitude,
)
from hearproc.dsp.frames import Frames, turn
from hearproc.dsp.health import Health, guard, request_wipe, take_faults
from hearproc.dsp.lcmp import Lcmp, beamform, constrain, forget_constraints
from hearproc.dsp.localiser import Localiser, decide, listen, prepare_votes
from hearproc.dsp.loudness import PROMINENCE, Loudness, informative, measure_loudness, moderation
from hearproc.dsp.machine.arrays import Doubles1
from hearproc.dsp.machine.compiler import inline, section
from hearproc.dsp.machine.lanes import Lanes, spread
from hearproc.dsp.mixture import (
    TARGET,
    Mixture,
    choose_classes,
    classify,
    forget_class,
    learn_classes,
    refresh_classes,
)
from hearproc.dsp.model import Model, diffuse_sound, direct_sound, match_microphones
from hearproc.dsp.postfilter import Postfilter, apply_gain, estimate_gain
from hearproc.dsp.restraint import Restraint, restrain
from hearproc.dsp.target import Target, forget_noise, forget_speech, learn_target, steer
from hearproc.dsp.wpe import Wpe, audible, dereverberate, foresee, forget_filter, sparse_weight, stack, update

OFF, CALIBRATED, GUIDED = range(3)


class Beamformer(NamedTuple):
    steering: int  # OFF, CALIBRATED or GUIDED
    follower: bool  # it shares another beamformer's arrays, and only applies what it finds there
    wpe: Wpe
    calibration: Calibration
    lcmp: Lcmp
    health: Health
    model: Model
    mixture: Mixture
    localiser: Localiser
    target: Target
    postfilter: Postfilter
    loudness: Loudness
    restraint: Restraint
    aimed_deg: Doubles1  # (groups,), the look that each group has taken up; NaN for none


@inline
def _forgetting(frames: Frames, controls: Controls) -> float:
    """The paper's γ."""
    return math.exp(-frames.stride * controls.hop_s / controls.current[TIME_CONSTANT_S])


@section
def _forget(state: Beamformer, group: int, mask: Lanes) -> None:
    forget_filter(state.wpe, group, mask)
    forget_constraints(state.lcmp, group, mask)
    forget_rtf(state.calibration, group, mask)
    forget_speech(state.target, group, direct_sound(state.model, group, state.mixture.look_deg[0]), mask)
    forget_noise(state.target, group, mask)
    for c in range(len(state.mixture.competing)):
        forget_class(state.mixture, group, c, mask)


@section
def _mend(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """Reset faulty bins, or all of them on request, each in its turn."""
    if controls.current[RESET]:
        request_wipe(state.health)
        state.restraint.settled[0] = state.restraint.powers[0] = state.model.heard_s[0] = 0
        state.mixture.look_deg[0] = state.localiser.following[0] = 0
    for group in turn(frames, hop):
        if take_faults(state.health, group):
            _forget(state, group, state.health.faulty[group] > 0)
            if state.health.wiping[group]:
                forget_calibration(state.calibration, group)
            state.health.faulty[group] = state.health.wiping[group] = 0


@section
def _adapt_calibrated(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """The paper's recursion. The weight comes from the previous frame's filter, the output from the updated one."""
    wpe, calibration, setting = state.wpe, state.calibration, controls.current
    forgetting, interferer_gain = _forgetting(frames, controls), amplitude(setting[INTERFERER_GAIN_DB])
    for group in turn(frames, hop):
        foresee(wpe, frames, hop, group, 1)
        z, heard = dereverberate(frames, hop, group), audible(frames, hop, group)
        weight = sparse_weight(wpe, beamform(state.lcmp, group, z, frames.ears[group]), setting[P])
        update(wpe, group, heard, weight, forgetting)
        foresee(wpe, frames, hop, group, frames.stride)
        guard(state.health, group, dereverberate(frames, hop, group), frames.microphones[group])
        follow_period(calibration, group, z, int(setting[PERIOD]))
        track_rtf(calibration, group, z, heard, forgetting)
        if calibration.sources[group]:
            constrain(state.lcmp, wpe, group, calibration.rtfs[group], calibration.sources[group], interferer_gain)
        else:
            forget_constraints(state.lcmp, group, spread(1) > 0)


@section
def _predict_reverberation(state: Beamformer, frames: Frames, controls: Controls, hop: int, learning: bool) -> None:
    """It learns from the previous hop, whose post-filtered output is known. So no frame is filtered by its own fit."""
    forgetting = _forgetting(frames, controls)
    for group in turn(frames, hop):
        if learning:
            stack(state.wpe, frames, hop - 1, group)
            weight = sparse_weight(state.wpe, state.postfilter.ears_power[group], controls.current[P])
            update(state.wpe, group, audible(frames, hop - 1, group), weight, forgetting)
        foresee(state.wpe, frames, hop, group, frames.stride)


@section
def _steer(state: Beamformer, group: int) -> None:
    model = direct_sound(state.model, group, state.mixture.look_deg[0])
    steer(state.target, group, model, diffuse_sound(state.model, group), state.lcmp.filters[group])


@section
def _take_aim(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """Follow the wearer's look, or else the localiser's. A group that turns forgets who was there."""
    mixture = state.mixture
    if not math.isnan(controls.current[LOOK_DEG]):
        mixture.look_deg[0], state.localiser.following[0] = controls.current[LOOK_DEG], 0
    elif state.localiser.following[0] and hop % frames.stride == 0:
        mixture.look_deg[0] = decide(state.localiser, mixture, frames.stride * controls.hop_s)
    choose_classes(mixture, state.calibration, controls.current[PERIOD] >= NOISE)
    for group in turn(frames, hop):
        if state.aimed_deg[group] != mixture.look_deg[0]:
            state.aimed_deg[group] = mixture.look_deg[0]
            forget_speech(state.target, group, direct_sound(state.model, group, mixture.look_deg[0]), spread(1) > 0)
            for c in range(len(mixture.competing)):
                if c == TARGET or not mixture.competing[c]:
                    forget_class(mixture, group, c, spread(1) > 0)
            _steer(state, group)
        refresh_classes(mixture, state.model, state.calibration, group)


@section
def _track_guided(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    mixture, calibration, setting = state.mixture, state.calibration, controls.current
    forgetting, tuning = _forgetting(frames, controls), mixture.tuning
    class_keep = forgetting ** (1 / tuning.class_memory)
    keep = forgetting ** (1 / tuning.target_memory), forgetting ** (1 / tuning.noise_memory)
    match_microphones(state.model, frames.microphones, controls.hop_s)
    for group in turn(frames, hop):
        z, heard = frames.dereverberated[group], informative(state.loudness, frames.microphones[group])
        guard(state.health, group, z, frames.microphones[group])
        if follow_period(calibration, group, z, int(setting[PERIOD])):
            prepare_votes(state.localiser, state.model, calibration, group)
        listen(state.localiser, calibration, group, frames.microphones[group])
        learn_classes(mixture, group, z, heard, class_keep)
        mask = mixture.posteriors[group, TARGET]
        learn_target(state.target, group, z, heard, mask, moderation(state.loudness), keep, setting[P])
        _steer(state, group)


@section
def _estimate_gains(state: Beamformer, frames: Frames, controls: Controls) -> None:
    restraint, blend = state.restraint.amount[0], amplitude(controls.current[INTERFERER_GAIN_DB])
    least = max(state.postfilter.floor, restraint), max(blend, restraint)
    for group in range(len(frames.ears)):
        mask = state.mixture.posteriors[group, TARGET]
        estimate_gain(state.postfilter, state.target, group, frames.dereverberated[group], mask, least)


@section
def _filter(state: Beamformer, frames: Frames) -> None:
    """Beamform, or pass the front microphones where there is nothing to steer by."""
    microphones = frames.microphones
    for group in range(len(frames.ears)):
        z, ears = frames.dereverberated[group], frames.ears[group]
        if state.steering == GUIDED or state.calibration.sources[group]:
            beamform(state.lcmp, group, z, ears)
            if state.steering == GUIDED:
                apply_gain(state.postfilter, group, z, ears)
            guard(state.health, group, ears, microphones[group])
        else:
            ears[0], ears[1] = microphones[group, 0], microphones[group, 1]


@section
def enhance(state: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """From the microphones' spectra up to `hop`, to `frames.ears`."""
    learning = not (controls.current[FREEZE] or state.follower)
    guided = state.steering == GUIDED and not state.follower
    if state.steering != OFF:
        _mend(state, frames, controls, hop)
        if state.steering == CALIBRATED and learning:
            _adapt_calibrated(state, frames, controls, hop)
        else:
            _predict_reverberation(state, frames, controls, hop, learning)
        for group in range(len(frames.ears)):
            dereverberate(frames, hop, group)
    if guided:
        _take_aim(state, frames, controls, hop)
        measure_loudness(state.loudness, frames.microphones, state.mixture.importance, controls.hop_s)
        classify(state.mixture, frames.dereverberated, state.loudness.levels[PROMINENCE])
        restrain(state.restraint, state.loudness, state.mixture, state.localiser, controls.hop_s)
        if learning:
            _track_guided(state, frames, controls, hop)
        _estimate_gains(state, frames, controls)
    _filter(state, frames)
