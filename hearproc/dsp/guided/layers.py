"""The network's layers. The lanes are channels, and a row is a band or else the whole spectrum."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.sizes import IN_EACH_BAND
from hearproc.dsp.machine.arrays import Real2, Real3, numbers, pack_halves, real_zeros, rows
from hearproc.dsp.machine.blocks import BLOCK, added, block_at, halves, no_block, put_block
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.cpu import prefetch
from hearproc.dsp.machine.lanes import LANES, Lanes, exp, maximum, spread

_READ_AHEAD = 128  # values of lanes


class Layer(NamedTuple):
    weights: Real3  # (blocks, inputs, BLOCK); with a single row, two inputs share a place
    scale: float  # of those packed weights
    biases: Real2  # (rows, blocks × BLOCK)
    output: Real2  # the same shape


def make_layer(every: Mapping[str, np.ndarray], name: str) -> Layer:
    """`every` has each layer's weights as (inputs, outputs), and its biases under the name with `_bias`."""
    weights, biases, row_count = every[name], every[f"{name}_bias"], BANDS if name in IN_EACH_BAND else 1
    padding = (0, 0), (0, -weights.shape[1] % (BLOCK * LANES))
    blocks = np.pad(weights, padding).reshape(len(weights), -1, BLOCK, LANES).swapaxes(0, 1)
    blocks, scale = pack_halves(blocks[:, ::2], blocks[:, 1::2]) if row_count == 1 else (blocks, 1.0)
    biased = (real_zeros(row_count, len(blocks) * BLOCK) for _ in range(2))
    layer = Layer(real_zeros(*blocks.shape[:3]), scale, *biased)
    layer.weights[...], layer.biases[...] = blocks, np.pad(biases, padding).reshape(len(biases), -1, LANES)
    return layer


@kernel
def linear(layer: Layer, inputs: Real2) -> Real2:
    """Three rows at a time, so that many sums are in flight and each weight is loaded once for all three."""
    x, y, biases = rows(inputs), layer.output, layer.biases
    for block in range(len(layer.weights)):
        w, k = layer.weights[block], BLOCK * block
        for triple in range(len(x) // 3):
            r = 3 * triple
            a, b, c = block_at(biases[r], k), block_at(biases[r + 1], k), block_at(biases[r + 2], k)
            for i in range(len(w)):
                each = block_at(w[i], 0)
                a, b, c = added(a, x[r, i], each), added(b, x[r + 1, i], each), added(c, x[r + 2, i], each)
            put_block(y[r], k, a)
            put_block(y[r + 1], k, b)
            put_block(y[r + 2], k, c)
    return y


@kernel
def linear_row(layer: Layer, inputs: Real2) -> Real2:
    """Of a single row. Its time goes into fetching the weights, which is why they are packed."""
    x, y = numbers(inputs[0]), layer.output
    for block in range(len(layer.weights)):
        w, k = layer.weights[block], BLOCK * block
        even = odd = no_block()
        for i in range(len(w)):
            prefetch(w[i], _READ_AHEAD)
            prefetch(w[i], _READ_AHEAD + 2)
            first, second = halves(block_at(w[i], 0))
            even, odd = added(even, x[2 * i], first), added(odd, x[2 * i + 1], second)
        put_block(y[0], k, added(added(block_at(layer.biases[0], k), layer.scale, even), layer.scale, odd))
    return y


@kernel
def rectified(x: Real2) -> Real2:
    for row in range(len(x)):
        for k in range(len(x[0])):
            x[row, k] = maximum(x[row, k], 0)
    return x


@inline
def sigmoid(x: Lanes) -> Lanes:
    return 1 / (1 + exp(0 - x))


@kernel
def recur(drive: Layer, feedback: Layer, inputs: Real2, memory: Real2) -> None:
    """A step of a gated recurrent unit."""
    new, old, size = linear_row(drive, rectified(inputs))[0], linear_row(feedback, memory)[0], len(memory[0])
    for k in range(size):
        update, reset = sigmoid(new[k] + old[k]), sigmoid(new[size + k] + old[size + k])
        candidate = 2 * sigmoid(2 * (new[2 * size + k] + reset * old[2 * size + k])) - 1
        memory[0, k] += update * (candidate - memory[0, k])


@kernel
def wipe(memory: Real2) -> None:
    for row in range(len(memory)):
        for k in range(len(memory[0])):
            memory[row, k] = spread(0)
