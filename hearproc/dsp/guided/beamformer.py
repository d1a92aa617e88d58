"""The guided frame: dereverberate, find the talker, beamform and post-filter."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import NOISE, Control
from hearproc.dsp.controls import Controls, amplitude
from hearproc.dsp.frames import Frames, turn
from hearproc.dsp.guided.head import Head
from hearproc.dsp.guided.localiser import Localiser, decide, listen, make_localiser, prepare_votes
from hearproc.dsp.guided.loudness import PROMINENCE, Loudness, informative, make_loudness, measure_loudness, moderation
from hearproc.dsp.guided.mixture import (
    TARGET,
    Mixture,
    choose_classes,
    classify,
    forget_class,
    learn_classes,
    make_mixture,
    refresh_classes,
)
from hearproc.dsp.guided.model import Model, diffuse_sound, direct_sound, make_model, match_microphones
from hearproc.dsp.guided.postfilter import Postfilter, apply_gain, estimate_gain, make_postfilter
from hearproc.dsp.guided.restraint import Restraint, make_restraint, restrain
from hearproc.dsp.guided.target import Target, forget_noise, forget_speech, learn_target, make_target, steer
from hearproc.dsp.guided.tuning import Tuning
from hearproc.dsp.machine.arrays import Doubles1, group_count
from hearproc.dsp.machine.compiler import section
from hearproc.dsp.machine.lanes import Lanes, spread
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.paper.beamformer import Beamformer, forgetting_factor, restart_bins
from hearproc.dsp.paper.calibration import follow_period
from hearproc.dsp.paper.health import guard, take_faults
from hearproc.dsp.paper.lcmp import beamform
from hearproc.dsp.paper.wpe import audible, dereverberate, foresee, sparse_weight, stack, update


@stores(aimed_deg=Stored("aimed_deg", "group"))
class Guide(NamedTuple):
    model: Model
    mixture: Mixture
    localiser: Localiser
    target: Target
    postfilter: Postfilter
    loudness: Loudness
    restraint: Restraint
    aimed_deg: Doubles1  # the look that each group has taken up; NaN for none


def make_guide(head: Head, frequencies_hz: np.ndarray, hop_s: float, floor_db: float, tuning: Tuning) -> Guide:
    bins, microphones = len(frequencies_hz), len(head.azimuths_deg)
    return Guide(
        model=make_model(head, frequencies_hz),
        mixture=make_mixture(frequencies_hz, microphones, hop_s, tuning),
        localiser=make_localiser(frequencies_hz, microphones, tuning),
        target=make_target(bins, microphones, tuning),
        postfilter=make_postfilter(bins, microphones, hop_s, floor_db, tuning),
        loudness=make_loudness(),
        restraint=make_restraint(tuning),
        aimed_deg=np.full(group_count(bins), np.nan),
    )


@section
def _forget(state: Guide, group: int, mask: Lanes) -> None:
    forget_speech(state.target, group, direct_sound(state.model, group, state.mixture.look_deg[0]), mask)
    forget_noise(state.target, group, mask)
    for c in range(len(state.mixture.competing)):
        forget_class(state.mixture, group, c, mask)


@section
def _dereverberate(state: Guide, paper: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """It learns from the previous hop, whose post-filtered output is known. So no frame is filtered by its own fit."""
    if controls.current[Control.RESET]:
        state.restraint.settled[0] = state.restraint.powers[0] = state.model.heard_s[0] = 0
        state.mixture.look_deg[0] = state.localiser.following[0] = 0
    for group in turn(frames, hop):
        if take_faults(paper.health, group):
            _forget(state, group, restart_bins(paper, group))
        if not controls.current[Control.FREEZE]:
            stack(paper.wpe, frames, hop - 1, group)
            weight = sparse_weight(paper.wpe, state.postfilter.ears_power[group], controls.current[Control.P])
            update(paper.wpe, group, audible(frames, hop - 1, group), weight, forgetting_factor(frames, controls))
        foresee(paper.wpe, frames, hop, group, frames.stride)
    for group in range(len(frames.ears)):
        dereverberate(frames, hop, group)


@section
def _steer(state: Guide, paper: Beamformer, group: int) -> None:
    model = direct_sound(state.model, group, state.mixture.look_deg[0])
    steer(state.target, group, model, diffuse_sound(state.model, group), paper.lcmp.filters[group])


@section
def _take_aim(state: Guide, paper: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """Follow the wearer's look, or else the localiser's. A group that turns forgets who was there."""
    mixture = state.mixture
    if not math.isnan(controls.current[Control.LOOK_DEG]):
        mixture.look_deg[0], state.localiser.following[0] = controls.current[Control.LOOK_DEG], 0
    elif state.localiser.following[0] and hop % frames.stride == 0:
        mixture.look_deg[0] = decide(state.localiser, mixture, frames.stride * controls.hop_s)
    choose_classes(mixture, paper.calibration, controls.current[Control.PERIOD] >= NOISE)
    for group in turn(frames, hop):
        if state.aimed_deg[group] != mixture.look_deg[0]:
            state.aimed_deg[group] = mixture.look_deg[0]
            forget_speech(state.target, group, direct_sound(state.model, group, mixture.look_deg[0]), spread(1) > 0)
            for c in range(len(mixture.competing)):
                if c == TARGET or not mixture.competing[c]:
                    forget_class(mixture, group, c, spread(1) > 0)
            _steer(state, paper, group)
        refresh_classes(mixture, state.model, paper.calibration, group)


@section
def _track(state: Guide, paper: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    mixture, calibration, setting = state.mixture, paper.calibration, controls.current
    forgetting, tuning = forgetting_factor(frames, controls), mixture.tuning
    class_keep = forgetting ** (1 / tuning.class_memory)
    keep = forgetting ** (1 / tuning.target_memory), forgetting ** (1 / tuning.noise_memory)
    match_microphones(state.model, frames.microphones, controls.hop_s)
    for group in turn(frames, hop):
        z, heard = frames.dereverberated[group], informative(state.loudness, frames.microphones[group])
        guard(paper.health, group, z, frames.microphones[group])
        if follow_period(calibration, group, z, int(setting[Control.PERIOD])):
            prepare_votes(state.localiser, state.model, calibration, group)
        listen(state.localiser, calibration, group, frames.microphones[group])
        learn_classes(mixture, group, z, heard, class_keep)
        mask = mixture.posteriors[group, TARGET]
        learn_target(state.target, group, z, heard, mask, moderation(state.loudness), keep, setting[Control.P])
        _steer(state, paper, group)


@section
def _estimate_gains(state: Guide, frames: Frames, controls: Controls) -> None:
    restraint, blend = state.restraint.amount[0], amplitude(controls.current[Control.INTERFERER_GAIN_DB])
    least = max(state.postfilter.floor, restraint), max(blend, restraint)
    for group in range(len(frames.ears)):
        mask = state.mixture.posteriors[group, TARGET]
        estimate_gain(state.postfilter, state.target, group, frames.dereverberated[group], mask, least)


@section
def _filter(state: Guide, paper: Beamformer, frames: Frames) -> None:
    for group in range(len(frames.ears)):
        z, ears = frames.dereverberated[group], frames.ears[group]
        beamform(paper.lcmp, group, z, ears)
        apply_gain(state.postfilter, group, z, ears)
        guard(paper.health, group, ears, frames.microphones[group])


@section
def enhance_guided(state: Guide, paper: Beamformer, frames: Frames, controls: Controls, hop: int) -> None:
    """From the microphones' spectra up to `hop`, to `frames.ears`."""
    _dereverberate(state, paper, frames, controls, hop)
    _take_aim(state, paper, frames, controls, hop)
    measure_loudness(state.loudness, frames.microphones, state.mixture.importance, controls.hop_s)
    classify(state.mixture, frames.dereverberated, state.loudness.levels[PROMINENCE])
    restrain(state.restraint, state.loudness, state.mixture, state.localiser, controls.hop_s)
    if not controls.current[Control.FREEZE]:
        _track(state, paper, frames, controls, hop)
    _estimate_gains(state, frames, controls)
    _filter(state, paper, frames)


@section
def repeat_guided(state: Guide, paper: Beamformer, frames: Frames, hop: int) -> None:
    """Filter another sound as `enhance_guided` has just filtered its own, on the same state."""
    for group in turn(frames, hop):
        foresee(paper.wpe, frames, hop, group, frames.stride)
    for group in range(len(frames.ears)):
        dereverberate(frames, hop, group)
    _filter(state, paper, frames)
