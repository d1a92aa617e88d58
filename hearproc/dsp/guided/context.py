"""The network's deep part, which holds its memories and runs once a step. It works in stages, to spread the load.

It tells each band what to expect, and judges the talker's direction and the kind of scene.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.layers import Layer, linear, linear_row, make_layer, recur, sigmoid, wipe
from hearproc.dsp.guided.sizes import (
    BAND_MEMORY,
    DEPTH,
    DIRECTIONS,
    JUDGEMENTS,
    LAYERS,
    MEMORY,
    REGIONS,
    SCENE_MEMORY,
    SPANS,
    WIDTH,
)
from hearproc.dsp.machine.arrays import Real1, Real2, group_count, numbers, real_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import LANES, maximum
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores

DONE, _LIFTING, _HEARING_BANDS, _HEARING_WHOLE, _TELLING = range(5)  # the stage that is due
_WIDTH, _DEPTH, _BAND_MEMORY, _DIRECTIONS = (size // LANES for size in (WIDTH, DEPTH, BAND_MEMORY, DIRECTIONS))
# Places in the input of `gather` and the output of `scatter`. Both begin with a message for each band, and one for all.
_AROUND, _MESSAGES = BANDS + _DEPTH, _DEPTH + _BAND_MEMORY
_EVIDENCE, _SCENE = _AROUND + _DIRECTIONS, _AROUND + (1 + SPANS) * _DIRECTIONS
_ANY, _UNIT = (-1e6, 1e6), (-2, 2)


@stores(
    stage=Stored("network_stage", limits=(DONE, _TELLING)),
    band_memory=Stored("network_band_memory", "plain", limits=_ANY),
    memory=Stored("network_memory", "plain", limits=_UNIT),
    scene_memory=Stored("network_scene_memory", "plain", limits=_UNIT),
    noted=Stored("network_noted", "plain", limits=_ANY),
    surveyed=Stored("network_surveyed", "plain", limits=_ANY),
    gathered=Stored("network_gathered", "plain", limits=_ANY),
    merged=Stored("network_merged", "plain", limits=_ANY),
    told=Stored("network_told", "plain", limits=_ANY),
    directions=Stored("network_directions", "plain", limits=_ANY),
    judgements=Stored("network_judgements", "plain", limits=_ANY),
)
class Context(NamedTuple):
    stage: Count
    lift: Layer
    split: Layer
    survey: Layer
    scene_drive: Layer
    scene_recur: Layer
    classify: Layer
    gather: Layer
    drive: Layer
    recur: Layer
    scatter: Layer
    merge: Layer
    tell: Layer
    band_memory: Real2  # (BANDS, channels)
    memory: Real2  # (1, channels)
    scene_memory: Real2  # (1, channels)
    noted: Real2  # the input of `lift`, and so on for the next three
    surveyed: Real2
    gathered: Real2
    merged: Real2  # it begins with what `lift` gave
    told: Real2  # (BANDS, channels)
    directions: Real1  # logits
    judgements: Real1  # logits, of JUDGEMENTS


def make_context(weights: Mapping[str, np.ndarray]) -> Context:
    judgements = real_zeros(group_count(JUDGEMENTS))
    judgements[...] = -9  # nothing has been heard yet
    return Context(
        stage=count(DONE),
        **{name: make_layer(weights, name) for name in Context._fields if name in LAYERS},
        band_memory=real_zeros(BANDS, _BAND_MEMORY),
        memory=real_zeros(1, MEMORY // LANES),
        scene_memory=real_zeros(1, SCENE_MEMORY // LANES),
        noted=real_zeros(BANDS, LAYERS["lift"][0] // LANES),
        surveyed=real_zeros(1, LAYERS["survey"][0] // LANES),
        gathered=real_zeros(1, LAYERS["gather"][0] // LANES),
        merged=real_zeros(BANDS, LAYERS["merge"][0] // LANES),
        told=real_zeros(BANDS, _WIDTH),
        directions=real_zeros(_DIRECTIONS),
        judgements=judgements,
    )


@kernel
def note_inputs(state: Context, hidden: Real2, pitch: Real1, prior: Real1, evidence: Real2) -> None:
    """A step begins. Each band is heard between its neighbours."""
    for band in range(BANDS):
        for side in range(3):
            for k in range(_WIDTH):
                state.noted[band, side * _WIDTH + k] = hidden[min(max(band + side - 1, 0), BANDS - 1), k]
    state.surveyed[0, (REGIONS + 1) * _DEPTH] = pitch[0]
    for k in range(_DIRECTIONS):
        state.gathered[0, _AROUND + k] = prior[k]
        for span in range(SPANS):
            state.gathered[0, _EVIDENCE + span * _DIRECTIONS + k] = evidence[span, k]
    state.stage = _LIFTING


@kernel
def _survey(state: Context, lifted: Real2) -> None:
    """The scene's memory hears each region's mean and the greatest of all bands, so it hardly knows where a tone is."""
    surveyed, gathered, size = state.surveyed[0], state.gathered[0], BANDS // REGIONS
    for k in range((REGIONS + 1) * _DEPTH):
        surveyed[k] = 0
    for k in range(_DEPTH):
        gathered[BANDS + k] = 0
        for band in range(BANDS):
            surveyed[band // size * _DEPTH + k] += lifted[band, k] * (1 / size)
            surveyed[REGIONS * _DEPTH + k] = maximum(surveyed[REGIONS * _DEPTH + k], lifted[band, k])
            gathered[BANDS + k] += lifted[band, k] * (1 / BANDS)


@kernel
def _lift(state: Context) -> None:
    lifted = linear(state.lift, state.noted)
    for band in range(BANDS):
        for k in range(_DEPTH):
            state.merged[band, k] = maximum(lifted[band, k], 0)


@kernel
def _hear_bands(state: Context) -> None:
    """Each band updates its memory, and sends a message to its neighbours and one to the whole."""
    parts, memory = linear(state.split, state.merged), state.band_memory
    for band in range(BANDS):
        merged = state.merged[band]
        for k in range(_BAND_MEMORY):
            memory[band, k] += sigmoid(parts[band, k]) * (parts[band, _BAND_MEMORY + k] - memory[band, k])
            merged[_DEPTH + k] = memory[band, k]
        merged[_MESSAGES] = parts[max(band - 1, 0), 2 * _BAND_MEMORY]
        merged[_MESSAGES + 1] = parts[min(band + 1, BANDS - 1), 2 * _BAND_MEMORY]
        state.gathered[0, band] = parts[band, 2 * _BAND_MEMORY + 1]
    _survey(state, state.merged)


@kernel
def _hear_whole(state: Context) -> None:
    recur(state.scene_drive, state.scene_recur, linear_row(state.survey, state.surveyed), state.scene_memory)
    for k in range(len(state.scene_memory[0])):
        state.gathered[0, _SCENE + k] = state.scene_memory[0, k]
    recur(state.drive, state.recur, linear_row(state.gather, state.gathered), state.memory)


@kernel
def _tell(state: Context) -> None:
    """After the messages come the directions' logits, how far to trust each span's evidence, and the judgements."""
    messages = linear_row(state.scatter, state.memory)[0]
    last, first = numbers(messages), _EVIDENCE * LANES
    for k in range(_DIRECTIONS):
        state.directions[k] = messages[_AROUND + k]
        for span in range(SPANS):
            state.directions[k] += last[first + span] * state.gathered[0, _EVIDENCE + span * _DIRECTIONS + k]
    classified = numbers(linear_row(state.classify, state.scene_memory)[0])
    for k in range(JUDGEMENTS):
        numbers(state.judgements)[k] = classified[k] + last[first + SPANS + k]
    for band in range(BANDS):
        state.merged[band, _MESSAGES + 2] = messages[band]
    merged = linear(state.merge, state.merged)
    for band in range(BANDS):
        for k in range(_DEPTH):
            merged[band, k] = maximum(merged[band, k] + messages[BANDS + k], 0)
    told = linear(state.tell, merged)
    for band in range(BANDS):
        for k in range(_WIDTH):
            state.told[band, k] = told[band, k]


@kernel
def deepen(state: Context) -> None:
    """Work through one stage, if any is due."""
    if state.stage == _LIFTING:
        _lift(state)
    elif state.stage == _HEARING_BANDS:
        _hear_bands(state)
    elif state.stage == _HEARING_WHOLE:
        _hear_whole(state)
    elif state.stage == _TELLING:
        _tell(state)
    state.stage = state.stage + 1 if DONE < state.stage < _TELLING else DONE


@kernel
def finish(state: Context) -> None:
    while state.stage != DONE:
        deepen(state)


@kernel
def forget_memories(state: Context) -> None:
    wipe(state.band_memory)
    wipe(state.memory)
    wipe(state.scene_memory)
