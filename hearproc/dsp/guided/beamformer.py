"""The guided frame. A network gives what the paper takes from an oracle: where the talker is, and what is theirs."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.control_table import NO_PERIOD, Control
from hearproc.dsp.controls import Controls, amplitude
from hearproc.dsp.frames import Frames, turn
from hearproc.dsp.guided.attention import (
    FOLLOWING,
    IN_FRONT,
    LOOKING,
    Attention,
    expect_talker,
    follow,
    forget_marked,
    locate_talker,
    make_attention,
)
from hearproc.dsp.guided.bands import BANDS, Bands, in_bins, make_bands
from hearproc.dsp.guided.beams import Beams, aim_beams, make_beams
from hearproc.dsp.guided.candidates import (
    LEARNT,
    Candidates,
    estimate_wiener_gain,
    make_candidates,
    propose,
    seek_shelter,
    sharpen,
)
from hearproc.dsp.guided.context import deepen, forget_memories
from hearproc.dsp.guided.directions import Directions, make_directions, project, restore_cues
from hearproc.dsp.guided.features import (
    Features,
    find_rivals,
    make_features,
    measure_bands,
    measure_candidates,
    measure_directions,
    prominence,
)
from hearproc.dsp.guided.head import Acoustics
from hearproc.dsp.guided.layers import wipe
from hearproc.dsp.guided.localiser import (
    LATELY,
    MARKED,
    Localiser,
    add_votes,
    make_localiser,
    new_ballot,
    prepare_whitening,
    vote,
    weigh_evidence,
)
from hearproc.dsp.guided.loudness import Loudness, informative, make_loudness, measure_loudness, moderation
from hearproc.dsp.guided.model import Model, diffuse_sound, make_model, match_microphones
from hearproc.dsp.guided.network import Network, enter, infer, make_network
from hearproc.dsp.guided.postfilter import (
    REST_MASK,
    TALKER_MASK,
    Postfilter,
    approach,
    make_postfilter,
    mask_of,
    mix,
    retreat,
    weigh_candidates,
    weigh_learnt,
)
from hearproc.dsp.guided.remote import Remote, add_remote, make_remote, measure_remote, propose_remote, weigh_remote
from hearproc.dsp.guided.remote_path import forget_path, keep_sounds, learn_path
from hearproc.dsp.guided.remote_timing import measure_timing
from hearproc.dsp.guided.sizes import CONVERSATION, REMOTE_TALKS
from hearproc.dsp.guided.surroundings import Surroundings, follow_conversation, make_surroundings
from hearproc.dsp.guided.target import (
    Target,
    forget_target,
    learn_noise,
    learn_talker,
    make_target,
    steer_learnt,
)
from hearproc.dsp.guided.texture import Texture, make_texture, measure_texture
from hearproc.dsp.hermitian import SILENCE, squared_norm
from hearproc.dsp.machine.arrays import Complex1, Doubles2, Real1, Real2, group_count, numbers, real_zeros
from hearproc.dsp.machine.compiler import kernel, section
from hearproc.dsp.machine.lanes import Lanes
from hearproc.dsp.machine.state import absent
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.paper.beamformer import Beamformer, forgetting_factor, restart_bins
from hearproc.dsp.paper.calibration import follow_period
from hearproc.dsp.paper.health import guard, request_wipe, take_faults
from hearproc.dsp.paper.wpe import audible, dereverberate, foresee, sparse_weight, stack, update
from hearproc.dsp.path.user_stages import Place, apply_mask, ask_for_mask, in_use

START_WEIGHT = 1000.0  # keeps the dereverberation gentle until it has heard enough
_ONSET_HOPS = 8  # in which the filters come in, with no network
_WEIGHT_FLOOR = 0.05  # of z's power, in the sparse weight


class Pace(NamedTuple):
    decisions: int  # hops between two of the network's
    updates: int  # turns of a bin between two of its dereverberation's


@stores(ears_power="ears_power")
class Guide(NamedTuple):
    pace: Pace
    inferring: bool  # or else a user's mask stands in for the network
    model: Model
    bands: Bands
    loudness: Loudness
    beams: Beams
    target: Target
    candidates: Candidates
    texture: Texture
    features: Features
    attention: Attention
    localiser: Localiser
    network: Network
    postfilter: Postfilter
    directions: Directions  # absent if they are not kept
    surroundings: Surroundings
    remote: Remote  # absent if there is none
    ears_power: Real1  # (groups,), of the last hop's talker, for the sparse weight


def make_guide(
    acoustics: Acoustics,
    weights: Mapping[str, np.ndarray],
    frequencies_hz: np.ndarray,
    hop: int,
    stride: int,
    pace: Pace,
    *,
    inferring: bool,
    postfilter: bool,
    keep_directions: bool,
    keep_surroundings: bool,
    remote: bool,
) -> Guide:
    bins, microphones = acoustics.coherence.shape[:2]
    return Guide(
        pace=pace,
        inferring=inferring,
        model=make_model(acoustics, frequencies_hz),
        bands=make_bands(frequencies_hz),
        loudness=make_loudness(frequencies_hz),
        beams=make_beams(bins, microphones),
        target=make_target(bins, microphones),
        candidates=make_candidates(bins, microphones, hop / RATE),
        texture=make_texture(frequencies_hz, hop),
        features=make_features(frequencies_hz, microphones, hop, pace.decisions),
        attention=make_attention(microphones),
        localiser=make_localiser(bins, microphones, stride),
        network=make_network(weights, hop * pace.decisions, remote),
        postfilter=make_postfilter(bins, postfilter),
        directions=make_directions(frequencies_hz) if keep_directions else absent(Directions),
        surroundings=make_surroundings(keep_surroundings),
        remote=make_remote(2 * (bins - 1), hop) if remote else absent(Remote),
        ears_power=real_zeros(group_count(bins)),
    )


@section
def _learn_reverberation(
    state: Guide, paper: Beamformer, frames: Frames, controls: Controls, hop: int, group: int
) -> None:
    """It learns from the previous hop, whose output is known. So no frame is filtered by its own fit."""
    p, forgetting = controls.current[Control.P], forgetting_factor(frames, controls, state.pace.updates)
    stack(paper.wpe, frames, hop - 1, group)
    weight = sparse_weight(paper.wpe, state.ears_power[group], p) * moderation(state.loudness) ** (p / 2)
    update(paper.wpe, group, audible(frames, hop - 1, group), weight, forgetting)


@section
def _count_votes(state: Guide, frames: Frames, group: int, ballot: Doubles2, following: bool) -> None:
    """The microphones vote, not z: that depends on the talker found so far, and can keep a wrong one alive."""
    localiser, y = state.localiser, frames.microphones[group]
    mask = state.postfilter.users_mask[group]
    weight = state.loudness.importance[group] * (
        prominence(state.features, state.bands, group) if state.inferring else mask * mask
    )
    add_votes(ballot[0], vote(localiser, state.model, group, state.beams.whitening[group], y, weight))
    if following:
        add_votes(ballot[1], vote(localiser, state.model, group, localiser.whitening[group], y, weight))


@kernel
def _gather_evidence(state: Guide, frames: Frames, controls: Controls, hop: int) -> Real2:
    ballot = new_ballot(state.localiser, hop)
    following = state.attention.choice == FOLLOWING and controls.current[Control.PERIOD] == NO_PERIOD
    for group in turn(frames, hop):
        _count_votes(state, frames, group, ballot, following)
    evidence = weigh_evidence(state.localiser, controls.hop_s)
    if following:
        follow(state.attention, evidence[MARKED])
    return evidence


@section
def _measure(state: Guide, frames: Frames, hop: int, texture: Real2, peak: float, since_s: float) -> None:
    attention, features = state.attention, state.features
    find_rivals(features, attention.talker_deg)
    for group in range(len(frames.ears)):
        z, experience = frames.dereverberated[group], state.target.experience[group]
        measure_directions(features, state.beams, attention, group, z)
        measure_candidates(features, state.candidates, group, z, experience, state.localiser.whitening[group])
    measure_bands(features, state.bands, attention, state.candidates.ears, texture, peak, since_s)
    if len(state.remote.ears):
        measure_remote(state.remote, state.bands, frames, state.candidates.ears, hop, peak, since_s)
        if hop // state.pace.decisions % state.network.decisions == 0:
            measure_timing(state.remote.timing)


@section
def _decide(state: Guide, controls: Controls, pitch: Real1, evidence: Real2, decision: int, since_s: float) -> None:
    context, own = state.network.context, not state.postfilter.overruled  # a user's mask is to be the only gain
    remote_mix = controls.current[Control.REMOTE_MIX] if len(state.remote.ears) and own else 0.0
    remote, timing = state.remote.values, state.remote.timing.likeness
    remote_mix = enter(state.network, state.features.values, remote, timing, remote_mix, decision)
    verdicts = infer(state.network, pitch, state.attention.prior, evidence, decision)
    conversing = numbers(context.judgements)[CONVERSATION] > 0
    # After marks the votes know what is not the talker. The network's direction does not, and at the side it wavers.
    logits = evidence[MARKED] if state.attention.choice == FOLLOWING else context.directions
    locate_talker(state.attention, logits, conversing, since_s)
    told = state.attention.choice != IN_FRONT or controls.current[Control.PERIOD] != NO_PERIOD
    calm = follow_conversation(state.surroundings, told or conversing, since_s)
    blend, passing = amplitude(controls.current[Control.INTERFERER_GAIN_DB]), state.surroundings.passing and own
    weigh_candidates(state.postfilter, verdicts, blend, passing, calm, remote_mix, state.remote.goals)


@section
def _find_talker(state: Guide, frames: Frames, controls: Controls, hop: int) -> None:
    """It decides in the last hop of its interval, because the texture is measured in a first one."""
    every, peak = state.pace.decisions, state.loudness.peak / len(frames.microphones[0])
    texture = measure_texture(state.texture, state.bands, frames.microphones, peak, hop)
    deciding, since_s = hop % every == every - 1, every * controls.hop_s
    if deciding:
        _measure(state, frames, hop, texture, peak, since_s)
    evidence = _gather_evidence(state, frames, controls, hop)
    if deciding:
        _decide(state, controls, texture[BANDS], evidence, hop // every, since_s)
    approach(state.postfilter.weights, state.postfilter.goals, every - (hop + 1) % every)
    approach(state.remote.weights, state.remote.goals, every - (hop + 1) % every)


@section
def _follow_mask(state: Guide, frames: Frames, controls: Controls, hop: int) -> None:
    """With no network, the talker is at the look, or else where the bins that the mask keeps have lately come from."""
    if state.postfilter.overruled and state.attention.choice != LOOKING:
        locate_talker(state.attention, _gather_evidence(state, frames, controls, hop)[LATELY], True, controls.hop_s)
    weigh_learnt(state.postfilter, amplitude(controls.current[Control.INTERFERER_GAIN_DB]))
    approach(state.postfilter.weights, state.postfilter.goals, _ONSET_HOPS)


@section
def _learn(state: Guide, frames: Frames, controls: Controls, group: int) -> None:
    z, heard = frames.dereverberated[group], informative(state.loudness, frames.microphones[group])
    forgetting, scale = forgetting_factor(frames, controls, 1), moderation(state.loudness)
    mask = mask_of(state.postfilter, state.bands, group, TALKER_MASK)
    learn_talker(state.target, group, z, heard, mask, state.attention.talker_deg, forgetting, scale)
    mask = mask_of(state.postfilter, state.bands, group, REST_MASK)
    learn_noise(state.target, group, z, heard, mask, forgetting, scale, controls.current[Control.P])


@section
def _steer(state: Guide, paper: Beamformer, group: int) -> None:
    filters, talker_deg = state.candidates.filters[group, LEARNT], state.attention.talker_deg
    aim_beams(state.beams, state.model, group, talker_deg)
    steer_learnt(state.target, group, talker_deg, state.beams.direct[group], diffuse_sound(state.model, group), filters)
    prepare_whitening(state.localiser, state.model, paper.calibration, state.attention, group)


@section
def _follow_marks(state: Guide, paper: Beamformer, frames: Frames, controls: Controls, group: int) -> None:
    """The paper's calibration gives each interferer's RTF. Its direction is then one where the talker is not."""
    calibration, attention = paper.calibration, state.attention
    if follow_period(calibration, group, frames.dereverberated[group], int(controls.current[Control.PERIOD])):
        if not calibration.sources[group]:
            forget_marked(attention)
        for j in range(calibration.sources[group]):
            attention.choice = FOLLOWING
            if j:
                rtf, weight = calibration.rtfs[group, j], state.loudness.importance[group]
                votes = vote(state.localiser, state.model, group, state.beams.whitening[group], rtf, weight)
                add_votes(attention.marked_votes[j - 1], votes)


@section
def _ask_stages(state: Guide, frames: Frames, stages: Place) -> None:
    postfilter = state.postfilter
    for group in range(len(frames.ears)):
        postfilter.users_mask[group] = in_bins(state.bands, group, postfilter.masks, TALKER_MASK)
    postfilter.overruled = ask_for_mask(stages, frames, postfilter.users_mask)


@section
def _combine(state: Guide, group: int, z: Complex1, ears: Complex1) -> Lanes:
    """Returns the post-filter's gain."""
    if len(state.directions.gains):
        restore_cues(state.directions, group, z, state.candidates.ears[group, LEARNT])
        sharpen(state.candidates, group)
    return mix(state.postfilter, state.bands, group, state.candidates.ears[group], ears)


@section
def _note_power(state: Guide, frames: Frames, group: int) -> None:
    floor = _WEIGHT_FLOOR * squared_norm(frames.dereverberated[group])
    state.ears_power[group] = squared_norm(frames.ears[group]) + floor


@section
def _start_again(state: Guide) -> None:
    state.model.heard_s = state.features.heard_s = state.texture.heard_s = state.loudness.heard = 0
    forget_marked(state.attention)
    forget_memories(state.network.context)
    wipe(state.network.link.memory)
    forget_path(state.remote.path)
    state.remote.heard_s = 0


@section
def _prepare_share(
    state: Guide, paper: Beamformer, frames: Frames, controls: Controls, hop: int, share: int, shares: int
) -> None:
    if share == 0 and len(state.remote.ears):
        talking = numbers(state.network.link.chances)[REMOTE_TALKS]
        learn_path(state.remote.path, hop, (not controls.current[Control.FREEZE]) * talking**2)
    groups = turn(frames, hop)
    first, count = groups.start, groups.stop - groups.start
    for group in range(first + count * share // shares, first + count * (share + 1) // shares):
        if take_faults(paper.health, group):
            forget_target(state.target, group, restart_bins(paper, group))
        if not (controls.current[Control.FREEZE] or (hop // frames.stride + group) % state.pace.updates):
            _learn_reverberation(state, paper, frames, controls, hop, group)
        foresee(paper.wpe, frames, hop, group, frames.stride)
        _steer(state, paper, group)


@section
def prepare_guided(
    state: Guide, paper: Beamformer, frames: Frames, controls: Controls, hop: int, share: int, shares: int
) -> None:
    """One share of the work for `hop` that needs none of its sound. Done between hops, it evens the load out.

    A decision is the longest piece of work, so the filters leave out the shares next to one.
    """
    deciding, spare = (hop + 1) % state.pace.decisions == 0, shares > 2
    before, after = spare and hop % state.pace.decisions == 0, spare and deciding
    if 0 <= share - before < shares - before - after:
        _prepare_share(state, paper, frames, controls, hop, share - before, shares - before - after)
    if deciding or share % 2 == 0:
        deepen(state.network.context)


@section
def enhance_guided(
    state: Guide, paper: Beamformer, frames: Frames, controls: Controls, stages: Place, hop: int
) -> None:
    """From the microphones' spectra up to `hop`, to `frames.ears`. `stages` may replace the mask."""
    request_wipe(paper.health, controls.current[Control.RESET])
    learning = not controls.current[Control.FREEZE]
    if controls.current[Control.RESET]:
        _start_again(state)
    expect_talker(state.attention, controls)
    state.postfilter.floor = amplitude(controls.current[Control.FLOOR_DB] * state.postfilter.enabled)
    for group in range(len(frames.ears)):
        guard(paper.health, group, dereverberate(frames, hop, group), frames.microphones[group])
    if learning:
        match_microphones(state.model, frames.microphones, controls.hop_s)
    measure_loudness(state.loudness, frames.microphones, controls.hop_s)
    for group in range(len(frames.ears)):
        estimate_wiener_gain(state.candidates, state.target, group, frames.dereverberated[group])
        seek_shelter(state.candidates, group, frames.dereverberated[group], state.beams.direct[group])
        propose(state.candidates, frames, group)
    propose_remote(state.remote, frames, hop)
    if state.loudness.spatial and state.inferring:
        _find_talker(state, frames, controls, hop)
    elif not state.loudness.spatial and state.loudness.now > SILENCE:
        retreat(state.postfilter.weights, state.postfilter.goals, controls.hop_s)
        retreat(state.remote.weights, state.remote.goals, controls.hop_s)
    if in_use(stages):
        _ask_stages(state, frames, stages)
    for group in range(len(frames.ears)):
        z, ears = frames.dereverberated[group], frames.ears[group]
        if len(state.directions.gains):
            project(state.directions, group, z, state.candidates.ears[group, LEARNT])
        gain = _combine(state, group, z, ears)
        if in_use(stages):
            stages.ungained[group, 0], stages.ungained[group, 1] = ears[0] / gain, ears[1] / gain
            guard(paper.health, group, stages.ungained[group], frames.microphones[group])
        if len(state.remote.ears):
            weigh_remote(state.remote, state.bands, group, frames.microphones[group])
            add_remote(state.remote, group, ears)
        guard(paper.health, group, ears, frames.microphones[group])
        _note_power(state, frames, group)
    if len(state.remote.ears):
        keep_sounds(state.remote.path, frames, hop)
    # The filters learn from the frame that the mask belongs to: a user's may be late, and the network's is not.
    if masked := in_use(stages) and state.postfilter.overruled != 0:
        apply_mask(stages, frames, state.postfilter.users_mask, state.postfilter.floor, hop)
    if state.loudness.spatial and not state.inferring:
        _follow_mask(state, frames, controls, hop)
    if learning and (masked or state.inferring):
        for group in turn(frames, hop + 1):  # those that are steered next
            _learn(state, frames, controls, group)
            _follow_marks(state, paper, frames, controls, group)
    if in_use(stages) and not masked:
        apply_mask(stages, frames, state.postfilter.users_mask, state.postfilter.floor, hop)


@section
def repeat_guided(state: Guide, paper: Beamformer, frames: Frames, hop: int) -> None:
    """Filter another sound as `enhance_guided` has just filtered its own, on the same state."""
    for group in turn(frames, hop):
        foresee(paper.wpe, frames, hop, group, frames.stride)
    propose_remote(state.remote, frames, hop)
    for group in range(len(frames.ears)):
        z, ears = dereverberate(frames, hop, group), frames.ears[group]
        propose(state.candidates, frames, group)
        _combine(state, group, z, ears)
        if len(state.remote.ears):
            add_remote(state.remote, group, ears)
