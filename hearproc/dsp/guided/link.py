"""The network's judge of a remote microphone. Once a step, it says how far the rest of the network is to listen to it.

It has a memory of its own, so a remote that it distrusts leaves no trace in the rest.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.layers import Layer, linear, linear_row, make_layer, recur, sigmoid
from hearproc.dsp.guided.sizes import LAYERS, LINK_MEMORY, REGIONS, WIDTH
from hearproc.dsp.machine.arrays import Real1, Real2, real_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import LANES, maximum
from hearproc.dsp.machine.stored import Stored, stores

_WIDTH = WIDTH // LANES


@stores(
    memory=Stored("network_link_memory", "plain", limits=(-2, 2)),
    chances=Stored("network_link_chances", "plain", limits=(0, 1)),
)
class Link(NamedTuple):
    link_entry: Layer
    link_gather: Layer
    link_drive: Layer
    link_recur: Layer
    link_exit: Layer
    link_tell: Layer  # to all bands, which cannot see for themselves how late the link is
    heard: Real2  # (BANDS, channels), the input of `link_entry`
    regions: Real2  # (1, channels), that of `link_gather`
    memory: Real2  # (1, channels)
    chances: Real1  # (1,): of TRUST and REMOTE_TALKS, and then the greatest is that of its condition


def make_link(weights: Mapping[str, np.ndarray]) -> Link:
    return Link(
        **{name: make_layer(weights, name) for name in Link._fields if name in LAYERS},
        heard=real_zeros(BANDS, _WIDTH + 1),
        regions=real_zeros(1, REGIONS * _WIDTH + 1),
        memory=real_zeros(1, LINK_MEMORY // LANES),
        chances=real_zeros(1),
    )


@kernel
def judge_link(state: Link, head: Real2, remote: Real2, timing: Real1) -> None:
    """`head` is what the network's entry made of the head's microphones, and the others are the remote's features."""
    for band in range(BANDS):
        for k in range(_WIDTH):
            state.heard[band, k] = maximum(head[band, k], 0)
        state.heard[band, _WIDTH] = remote[band, 0]
    hidden, regions, size = linear(state.link_entry, state.heard), state.regions[0], BANDS // REGIONS
    for k in range(len(regions)):
        regions[k] = 0
    regions[REGIONS * _WIDTH] = timing[0]
    for band in range(BANDS):
        for k in range(_WIDTH):
            regions[band // size * _WIDTH + k] += maximum(hidden[band, k], 0) * (1 / size)
    recur(state.link_drive, state.link_recur, linear_row(state.link_gather, state.regions), state.memory)
    state.chances[0] = sigmoid(linear_row(state.link_exit, state.memory)[0, 0])
