"""The causal network that stands in for the paper's oracle. docs/network.md draws it; tools/training makes its weights.

Here the lanes are channels, and a row is a band or else the whole spectrum. The network takes a step every 16 ms.
With a shorter hop, several memories take turns, so that every hop gets an answer of its own.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.machine.arrays import Real1, Real2, Real3, numbers, real_zeros, rows
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, exp, maximum, spread
from hearproc.dsp.machine.stored import Stored, stores

STEP_SAMPLES = 256
FEATURES, DIRECTIONS, VERDICTS = 40, 24, 11
SPANS = 2  # the localiser's votes come counted over a short and a long time
WIDTH, BAND_MEMORY, MESSAGE, MEMORY = 32, 24, LANES, 96  # channels; a message goes to or from a band
# Each layer's inputs, outputs and rows of biases.
LAYERS = {
    "entry": (FEATURES, WIDTH, BANDS),
    "split": (WIDTH, 2 * BAND_MEMORY + 2 * MESSAGE, 1),
    "gather": (BANDS * MESSAGE + WIDTH + (1 + SPANS) * DIRECTIONS, MEMORY, 1),
    "drive": (MEMORY, 3 * MEMORY, 1),
    "recur": (MEMORY, 3 * MEMORY, 1),
    "scatter": (MEMORY, BANDS * MESSAGE + WIDTH + DIRECTIONS + SPANS, 1),
    "join": (WIDTH + BAND_MEMORY + 3 * MESSAGE, WIDTH, BANDS),
    "refine": (WIDTH, WIDTH, 1),
    "exit": (WIDTH, VERDICTS, BANDS),
}
_BLOCK = 4  # values of lanes that a layer computes at once
_WIDTH, _BAND_MEMORY, _MEMORY, _DIRECTIONS = (size // LANES for size in (WIDTH, BAND_MEMORY, MEMORY, DIRECTIONS))


class Layer(NamedTuple):
    weights: Real3  # (blocks, inputs, _BLOCK)
    biases: Real2  # (rows, blocks × _BLOCK)
    output: Real2  # the same shape


@stores(
    band_memory=Stored("network_band_memory", "plain", limits=(-1e6, 1e6)),
    memory=Stored("network_memory", "plain", limits=(-2, 2)),
)
class Network(NamedTuple):
    entry: Layer
    split: Layer
    gather: Layer
    drive: Layer
    recur: Layer
    scatter: Layer
    join: Layer
    refine: Layer
    exit: Layer
    band_memory: Real3  # (turns, BANDS, channels)
    memory: Real3  # (turns, 1, channels)
    gathered: Real2  # (1, channels), the input of `gather`
    joined: Real2  # (BANDS, channels), the input of `join`
    direction_logits: Real1


def _make_layer(weights: np.ndarray, biases: np.ndarray, row_count: int) -> Layer:
    padding = (0, 0), (0, -weights.shape[1] % (_BLOCK * LANES))
    blocks = np.pad(weights, padding).reshape(len(weights), -1, _BLOCK, LANES).swapaxes(0, 1)
    layer = Layer(real_zeros(*blocks.shape[:3]), *(real_zeros(row_count, len(blocks) * _BLOCK) for _ in range(2)))
    layer.weights[...], layer.biases[...] = blocks, np.pad(biases, padding).reshape(len(biases), -1, LANES)
    return layer


def make_network(weights: Mapping[str, np.ndarray], hop: int) -> Network:
    """`weights` has each of LAYERS as (inputs, outputs), and its biases under the name with `_bias`."""
    turns, whole = max(STEP_SAMPLES // hop, 1), ("gather", "drive", "recur", "scatter")
    return Network(
        **{name: _make_layer(weights[name], weights[f"{name}_bias"], 1 if name in whole else BANDS) for name in LAYERS},
        band_memory=real_zeros(turns, BANDS, _BAND_MEMORY),
        memory=real_zeros(turns, 1, _MEMORY),
        gathered=real_zeros(1, LAYERS["gather"][0] // LANES),
        joined=real_zeros(BANDS, LAYERS["join"][0] // LANES),
        direction_logits=real_zeros(_DIRECTIONS),
    )


@kernel
def _linear(layer: Layer, inputs: Real2) -> Real2:
    """Two rows at a time, so that eight sums are in flight and each weight is loaded once for both."""
    x, y, biases = rows(inputs), layer.output, layer.biases
    for block in range(len(layer.weights)):
        w, k = layer.weights[block], _BLOCK * block
        for pair in range((len(x) + 1) // 2):
            r, s = 2 * pair, min(2 * pair + 1, len(x) - 1)
            a0, a1, a2, a3 = biases[r, k], biases[r, k + 1], biases[r, k + 2], biases[r, k + 3]
            b0, b1, b2, b3 = biases[s, k], biases[s, k + 1], biases[s, k + 2], biases[s, k + 3]
            for i in range(len(w)):
                a, b = x[r, i], x[s, i]
                a0, a1, a2, a3 = a0 + a * w[i, 0], a1 + a * w[i, 1], a2 + a * w[i, 2], a3 + a * w[i, 3]
                b0, b1, b2, b3 = b0 + b * w[i, 0], b1 + b * w[i, 1], b2 + b * w[i, 2], b3 + b * w[i, 3]
            y[r, k], y[r, k + 1], y[r, k + 2], y[r, k + 3] = a0, a1, a2, a3
            y[s, k], y[s, k + 1], y[s, k + 2], y[s, k + 3] = b0, b1, b2, b3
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
def _hear_bands(state: Network, features: Real2, memory: Real2) -> None:
    """Each band updates its memory, and sends a message to its neighbours and one to the whole."""
    hidden = _rectified(_linear(state.entry, features))
    parts, gathered = _linear(state.split, hidden), state.gathered[0]
    for k in range(_WIDTH):
        gathered[BANDS + k] = 0
    for band in range(BANDS):
        joined = state.joined[band]
        for k in range(_WIDTH):
            joined[k] = hidden[band, k]
            gathered[BANDS + k] += hidden[band, k] * (1 / BANDS)
        for k in range(_BAND_MEMORY):
            memory[band, k] += _sigmoid(parts[band, k]) * (parts[band, _BAND_MEMORY + k] - memory[band, k])
            joined[_WIDTH + k] = memory[band, k]
        joined[_WIDTH + _BAND_MEMORY] = parts[max(band - 1, 0), 2 * _BAND_MEMORY]
        joined[_WIDTH + _BAND_MEMORY + 1] = parts[min(band + 1, BANDS - 1), 2 * _BAND_MEMORY]
        gathered[band] = parts[band, 2 * _BAND_MEMORY + 1]


@kernel
def _hear_whole(state: Network, prior: Real1, evidence: Real2, memory: Real2) -> Real1:
    """A gated recurrent unit. Returns a message for each band, then one for all, the directions' logits, and how far
    to trust each span's evidence.
    """
    for k in range(_DIRECTIONS):
        state.gathered[0, BANDS + _WIDTH + k] = prior[k]
        for span in range(SPANS):
            state.gathered[0, BANDS + _WIDTH + (1 + span) * _DIRECTIONS + k] = evidence[span, k]
    new = _linear(state.drive, _rectified(_linear(state.gather, state.gathered)))[0]
    old = _linear(state.recur, memory)[0]
    for k in range(_MEMORY):
        update, reset = _sigmoid(new[k] + old[k]), _sigmoid(new[_MEMORY + k] + old[_MEMORY + k])
        candidate = 2 * _sigmoid(2 * (new[2 * _MEMORY + k] + reset * old[2 * _MEMORY + k])) - 1
        memory[0, k] += update * (candidate - memory[0, k])
    return _linear(state.scatter, memory)[0]


@kernel
def infer(state: Network, features: Real2, prior: Real1, evidence: Real2, hop: int) -> Real2:
    """From the features and what is known of the direction, to `direction_logits` and the logits (BANDS, VERDICTS)."""
    turn = hop % len(state.memory)
    _hear_bands(state, features, state.band_memory[turn])
    messages = _hear_whole(state, prior, evidence, state.memory[turn])
    for k in range(_DIRECTIONS):
        state.direction_logits[k] = messages[BANDS + _WIDTH + k]
        for span in range(SPANS):
            trust = numbers(messages)[(BANDS + _WIDTH) * LANES + DIRECTIONS + span]
            state.direction_logits[k] += trust * evidence[span, k]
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
def forget_memories(state: Network) -> None:
    for turn in range(len(state.memory)):
        for k in range(_MEMORY):
            state.memory[turn, 0, k] = spread(0)
        for band in range(BANDS):
            for k in range(_BAND_MEMORY):
                state.band_memory[turn, band, k] = spread(0)
