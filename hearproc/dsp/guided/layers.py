"""The network's layers. The lanes are channels, and a row is a band or else the whole spectrum."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.sizes import IN_EACH_BAND
from hearproc.dsp.machine.arrays import Real1, Real2, Real3, numbers, pack_halves, real_zeros, rows
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.cpu import prefetch
from hearproc.dsp.machine.lanes import LANES, Lanes, exp, halves, maximum, spread

_BLOCK = 4  # values of lanes that a layer computes at once
_READ_AHEAD = 128  # such values


class Layer(NamedTuple):
    weights: Real3  # (blocks, inputs, _BLOCK); with a single row, two inputs share a place
    scale: float  # of those packed weights
    biases: Real2  # (rows, blocks × _BLOCK)
    output: Real2  # the same shape


def make_layer(every: Mapping[str, np.ndarray], name: str) -> Layer:
    """`every` has each layer's weights as (inputs, outputs), and its biases under the name with `_bias`."""
    weights, biases, row_count = every[name], every[f"{name}_bias"], BANDS if name in IN_EACH_BAND else 1
    padding = (0, 0), (0, -weights.shape[1] % (_BLOCK * LANES))
    blocks = np.pad(weights, padding).reshape(len(weights), -1, _BLOCK, LANES).swapaxes(0, 1)
    blocks, scale = pack_halves(blocks[:, ::2], blocks[:, 1::2]) if row_count == 1 else (blocks, 1.0)
    biased = (real_zeros(row_count, len(blocks) * _BLOCK) for _ in range(2))
    layer = Layer(real_zeros(*blocks.shape[:3]), scale, *biased)
    layer.weights[...], layer.biases[...] = blocks, np.pad(biases, padding).reshape(len(biases), -1, LANES)
    return layer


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
def linear(layer: Layer, inputs: Real2) -> Real2:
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
def linear_row(layer: Layer, inputs: Real2) -> Real2:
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
