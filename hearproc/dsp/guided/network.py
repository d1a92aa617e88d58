"""The causal network that stands in for the paper's oracle. docs/network.md draws it; tools/training makes its weights.

Here the lanes are channels, and a row is a band or else the whole spectrum. It is trained on steps of 16 ms. When it
runs more often, each run gets the answer of a whole step, but moves the memories only its share of the way. The slow
part, which tells what kind of sound it is, runs once a step.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.machine.arrays import Doubles1, Real1, Real2, Real3, numbers, pack_halves, real_zeros, rows
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.cpu import prefetch
from hearproc.dsp.machine.lanes import LANES, Lanes, exp, halves, maximum, spread
from hearproc.dsp.machine.stored import Stored, stores

STEP_SAMPLES = 256
FEATURES, DIRECTIONS, VERDICTS = 48, 24, 12
SPANS = 3  # the localiser's votes come counted over this many lengths of time
SCENES = "speech", "music", "warning", "wind"
WIDTH, BAND_MEMORY, MESSAGE, MEMORY, SLOW_MEMORY = 32, 24, LANES, 96, 64  # channels; a message goes to or from a band
REGIONS = 4  # of the spectrum, each of which the slow part hears as one
# Each layer's inputs, outputs and rows of biases.
LAYERS = {
    "entry": (FEATURES, WIDTH, BANDS),
    "split": (WIDTH, 2 * BAND_MEMORY + 2 * MESSAGE, 1),
    "survey": ((REGIONS + 1) * WIDTH + LANES, SLOW_MEMORY, 1),
    "slow_drive": (SLOW_MEMORY, 3 * SLOW_MEMORY, 1),
    "slow_recur": (SLOW_MEMORY, 3 * SLOW_MEMORY, 1),
    "classify": (SLOW_MEMORY, len(SCENES), 1),
    "gather": (BANDS * MESSAGE + WIDTH + (1 + SPANS) * DIRECTIONS + SLOW_MEMORY, MEMORY, 1),
    "drive": (MEMORY, 3 * MEMORY, 1),
    "recur": (MEMORY, 3 * MEMORY, 1),
    "scatter": (MEMORY, BANDS * MESSAGE + WIDTH + DIRECTIONS + SPANS + len(SCENES), 1),
    "join": (WIDTH + BAND_MEMORY + 3 * MESSAGE, WIDTH, BANDS),
    "refine": (WIDTH, WIDTH, 1),
    "exit": (WIDTH, VERDICTS, BANDS),
}
_IN_EACH_BAND = "entry", "split", "join", "refine", "exit"
_BLOCK = 4  # values of lanes that a layer computes at once
_READ_AHEAD = 128  # such values
_WIDTH, _BAND_MEMORY, _DIRECTIONS = (size // LANES for size in (WIDTH, BAND_MEMORY, DIRECTIONS))
_SLOW_PLACE = BANDS + _WIDTH + (1 + SPANS) * _DIRECTIONS  # in the input of `gather`


class Layer(NamedTuple):
    weights: Real3  # (blocks, inputs, _BLOCK); with a single row, two inputs share a place
    scale: float  # of those packed weights
    biases: Real2  # (rows, blocks × _BLOCK)
    output: Real2  # the same shape


@stores(
    band_memory=Stored("network_band_memory", "plain", limits=(-1e6, 1e6)),
    memory=Stored("network_memory", "plain", limits=(-2, 2)),
    slow_memory=Stored("network_slow_memory", "plain", limits=(-2, 2)),
    scenes=Stored("decision_scenes", limits=(0, 1)),
    context=Stored("network_context", "plain", limits=(-2, 2)),
)
class Network(NamedTuple):
    hops: int  # its runs in a step
    entry: Layer
    split: Layer
    survey: Layer
    slow_drive: Layer
    slow_recur: Layer
    classify: Layer
    gather: Layer
    drive: Layer
    recur: Layer
    scatter: Layer
    join: Layer
    refine: Layer
    exit: Layer
    band_memory: Real2  # (BANDS, channels)
    memory: Real2  # (1, channels)
    slow_memory: Real2  # (1, channels)
    context: Real2  # that, smoothed from hop to hop so that its steps do not buzz
    stepped: Real2  # what a whole step makes of `memory`
    surveyed: Real2  # (1, channels), the input of `survey`
    gathered: Real2  # (1, channels), the input of `gather`
    joined: Real2  # (BANDS, channels), the input of `join`
    direction_logits: Real1
    scenes: Doubles1  # the probability of each of SCENES


def hops_in_step(hop: int) -> int:
    return max(STEP_SAMPLES // hop, 1)


def _make_layer(weights: np.ndarray, biases: np.ndarray, row_count: int) -> Layer:
    padding = (0, 0), (0, -weights.shape[1] % (_BLOCK * LANES))
    blocks = np.pad(weights, padding).reshape(len(weights), -1, _BLOCK, LANES).swapaxes(0, 1)
    blocks, scale = pack_halves(blocks[:, ::2], blocks[:, 1::2]) if row_count == 1 else (blocks, 1.0)
    biased = (real_zeros(row_count, len(blocks) * _BLOCK) for _ in range(2))
    layer = Layer(real_zeros(*blocks.shape[:3]), scale, *biased)
    layer.weights[...], layer.biases[...] = blocks, np.pad(biases, padding).reshape(len(biases), -1, LANES)
    return layer


def make_network(weights: Mapping[str, np.ndarray], hop: int) -> Network:
    """`weights` has each of LAYERS as (inputs, outputs), and its biases under the name with `_bias`."""
    row_counts = {name: BANDS if name in _IN_EACH_BAND else 1 for name in LAYERS}
    return Network(
        hops=hops_in_step(hop),
        **{name: _make_layer(weights[name], weights[f"{name}_bias"], count) for name, count in row_counts.items()},
        band_memory=real_zeros(BANDS, _BAND_MEMORY),
        memory=real_zeros(1, MEMORY // LANES),
        slow_memory=real_zeros(1, SLOW_MEMORY // LANES),
        context=real_zeros(1, SLOW_MEMORY // LANES),
        stepped=real_zeros(1, MEMORY // LANES),
        surveyed=real_zeros(1, LAYERS["survey"][0] // LANES),
        gathered=real_zeros(1, LAYERS["gather"][0] // LANES),
        joined=real_zeros(BANDS, LAYERS["join"][0] // LANES),
        direction_logits=real_zeros(_DIRECTIONS),
        scenes=np.zeros(len(SCENES)),
    )


Block = tuple[Lanes, Lanes, Lanes, Lanes]


@inline
def _block(row: Real1, k: int) -> Block:
    return row[k], row[k + 1], row[k + 2], row[k + 3]


@inline
def _added(sums: Block, x: float, w: Real1 | Block) -> Block:
    return sums[0] + x * w[0], sums[1] + x * w[1], sums[2] + x * w[2], sums[3] + x * w[3]


@inline
def _put(row: Real1, k: int, sums: Block) -> None:
    row[k], row[k + 1], row[k + 2], row[k + 3] = sums


@kernel
def _linear(layer: Layer, inputs: Real2) -> Real2:
    """Three rows at a time, so that twelve sums are in flight and each weight is loaded once for all three."""
    x, y, biases = rows(inputs), layer.output, layer.biases
    for block in range(len(layer.weights)):
        w, k = layer.weights[block], _BLOCK * block
        for triple in range(len(x) // 3):
            r = 3 * triple
            a, b, c = _block(biases[r], k), _block(biases[r + 1], k), _block(biases[r + 2], k)
            for i in range(len(w)):
                a, b, c = _added(a, x[r, i], w[i]), _added(b, x[r + 1, i], w[i]), _added(c, x[r + 2, i], w[i])
            _put(y[r], k, a)
            _put(y[r + 1], k, b)
            _put(y[r + 2], k, c)
    return y


@kernel
def _linear_row(layer: Layer, inputs: Real2) -> Real2:
    """Of a single row. Its time goes into fetching the weights, which is why they are packed."""
    x, y, nothing = numbers(inputs[0]), layer.output, spread(0)
    for block in range(len(layer.weights)):
        w, k = layer.weights[block], _BLOCK * block
        even = odd = nothing, nothing, nothing, nothing
        for i in range(len(w)):
            prefetch(w[i], _READ_AHEAD)
            prefetch(w[i], _READ_AHEAD + 2)
            a, b, c, d = halves(w[i, 0]), halves(w[i, 1]), halves(w[i, 2]), halves(w[i, 3])
            even = _added(even, x[2 * i], (a[0], b[0], c[0], d[0]))
            odd = _added(odd, x[2 * i + 1], (a[1], b[1], c[1], d[1]))
        _put(y[0], k, _added(_added(_block(layer.biases[0], k), layer.scale, even), layer.scale, odd))
    return y


@kernel
def _rectified(x: Real2) -> Real2:
    for row in range(len(x)):
        for k in range(len(x[0])):
            x[row, k] = maximum(x[row, k], 0)
    return x


@inline
def _sigmoid(x: Lanes) -> Lanes:
    return 1 / (1 + exp(0 - x))


@kernel
def _hear_bands(state: Network, features: Real2) -> Real2:
    """Each band updates its memory, and sends a message to its neighbours and one to the whole."""
    hidden = _rectified(_linear(state.entry, features))
    parts, gathered, memory = _linear(state.split, hidden), state.gathered[0], state.band_memory
    for k in range(_WIDTH):
        gathered[BANDS + k] = 0
    for band in range(BANDS):
        joined = state.joined[band]
        for k in range(_WIDTH):
            joined[k] = hidden[band, k]
            gathered[BANDS + k] += hidden[band, k] * (1 / BANDS)
        for k in range(_BAND_MEMORY):
            change = _sigmoid(parts[band, k]) * (parts[band, _BAND_MEMORY + k] - memory[band, k])
            joined[_WIDTH + k] = memory[band, k] + change
            memory[band, k] += change * (1 / state.hops)
        joined[_WIDTH + _BAND_MEMORY] = parts[max(band - 1, 0), 2 * _BAND_MEMORY]
        joined[_WIDTH + _BAND_MEMORY + 1] = parts[min(band + 1, BANDS - 1), 2 * _BAND_MEMORY]
        gathered[band] = parts[band, 2 * _BAND_MEMORY + 1]
    return hidden


@kernel
def _recur(drive: Layer, recur: Layer, inputs: Real2, memory: Real2, stepped: Real2) -> None:
    """A step of a gated recurrent unit, from `memory` to `stepped`, which may be the same."""
    new, old, size = _linear_row(drive, inputs)[0], _linear_row(recur, memory)[0], len(memory[0])
    for k in range(size):
        update, reset = _sigmoid(new[k] + old[k]), _sigmoid(new[size + k] + old[size + k])
        candidate = 2 * _sigmoid(2 * (new[2 * size + k] + reset * old[2 * size + k])) - 1
        stepped[0, k] = memory[0, k] + update * (candidate - memory[0, k])


@kernel
def _survey(state: Network, hidden: Real2, pitch: Real1) -> None:
    """The slow part hears each region's mean and the greatest of all bands, so it hardly knows where a tone lies."""
    surveyed, size = state.surveyed[0], BANDS // REGIONS
    for k in range(len(surveyed)):
        surveyed[k] = 0
    for band in range(BANDS):
        for k in range(_WIDTH):
            surveyed[band // size * _WIDTH + k] += hidden[band, k] * (1 / size)
            surveyed[REGIONS * _WIDTH + k] = maximum(surveyed[REGIONS * _WIDTH + k], hidden[band, k])
    surveyed[(REGIONS + 1) * _WIDTH] = pitch[0]
    inputs = _rectified(_linear_row(state.survey, state.surveyed))
    _recur(state.slow_drive, state.slow_recur, inputs, state.slow_memory, state.slow_memory)


@kernel
def _hear_whole(state: Network, prior: Real1, evidence: Real2) -> Real1:
    """Returns a message for each band, then one for all, the directions' logits, how far to trust each span's evidence,
    and the scenes' logits.
    """
    gathered, share = state.gathered[0], 1 / state.hops
    for k in range(_DIRECTIONS):
        gathered[BANDS + _WIDTH + k] = prior[k]
        for span in range(SPANS):
            gathered[BANDS + _WIDTH + (1 + span) * _DIRECTIONS + k] = evidence[span, k]
    for k in range(len(state.context[0])):
        state.context[0, k] += min(2 * share, 1.0) * (state.slow_memory[0, k] - state.context[0, k])
        gathered[_SLOW_PLACE + k] = state.context[0, k]
    _recur(state.drive, state.recur, _rectified(_linear_row(state.gather, state.gathered)), state.memory, state.stepped)
    for k in range(len(state.memory[0])):
        state.memory[0, k] += share * (state.stepped[0, k] - state.memory[0, k])
    return _linear_row(state.scatter, state.stepped)[0]


@kernel
def _conclude(state: Network, messages: Real1, evidence: Real2) -> None:
    last = numbers(messages)
    first, slow = (BANDS + _WIDTH) * LANES + DIRECTIONS, numbers(_linear_row(state.classify, state.context)[0])
    for k in range(_DIRECTIONS):
        state.direction_logits[k] = messages[BANDS + _WIDTH + k]
        for span in range(SPANS):
            state.direction_logits[k] += last[first + span] * evidence[span, k]
    for k in range(len(state.scenes)):
        state.scenes[k] = 1 / (1 + math.exp(min(-slow[k] - last[first + SPANS + k], 80.0)))


@kernel
def infer(state: Network, features: Real2, pitch: Real1, prior: Real1, evidence: Real2, hop: int) -> Real2:
    """Writes `direction_logits` and `scenes`, and returns the logits (BANDS, VERDICTS)."""
    hidden = _hear_bands(state, features)
    if hop % state.hops == state.hops // 2:  # not in the hop that measures the texture, to spread the load
        _survey(state, hidden, pitch)
    messages = _hear_whole(state, prior, evidence)
    _conclude(state, messages, evidence)
    for band in range(BANDS):
        state.joined[band, _WIDTH + _BAND_MEMORY + 2] = messages[band]
    hidden = _linear(state.join, state.joined)
    for band in range(BANDS):
        for k in range(_WIDTH):
            hidden[band, k] = maximum(hidden[band, k] + messages[BANDS + k], 0)
    refined = _linear(state.refine, hidden)
    for band in range(BANDS):
        for k in range(_WIDTH):
            hidden[band, k] += maximum(refined[band, k], 0)
    return _linear(state.exit, hidden)


@kernel
def _wipe(memory: Real2) -> None:
    for row in range(len(memory)):
        for k in range(len(memory[0])):
            memory[row, k] = spread(0)


@kernel
def forget_memories(state: Network) -> None:
    _wipe(state.band_memory)
    _wipe(state.memory)
    _wipe(state.slow_memory)
    _wipe(state.context)
