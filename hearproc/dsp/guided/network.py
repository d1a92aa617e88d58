"""The causal network that stands in for the paper's oracle. docs/network.md draws it, and `hearproc train` makes it.

This is its quick part, which gives each band's verdicts at every decision, from the band's features and from the
context that the deep part last gave. The lanes are channels, and a row is a band.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.context import Context, finish, make_context, note_inputs
from hearproc.dsp.guided.layers import Layer, linear, linear_row, make_layer, rectified
from hearproc.dsp.guided.link import Link, judge_link, make_link
from hearproc.dsp.guided.sizes import LAYERS, TRUST, WIDTH, hops_in_step
from hearproc.dsp.machine.arrays import Real1, Real2, numbers, real_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import LANES, maximum
from hearproc.dsp.machine.state import absent
from hearproc.dsp.machine.stored import Stored, stores

_WIDTH = WIDTH // LANES


@stores(before=Stored("network_hidden", "plain", limits=(0, 1e6)))
class Network(NamedTuple):
    decisions: int  # in a step
    entry: Layer
    remote: Layer
    share: Layer
    join: Layer
    refine: Layer
    exit: Layer
    before: Real2  # (BANDS, channels), what `entry` gave at the last decision
    mean: Real2  # (1, channels), that over the bands
    joined: Real2  # (BANDS, channels), the input of `join`
    context: Context
    link: Link  # absent with no remote microphone


def make_network(weights: Mapping[str, np.ndarray], decision_samples: int, remote: bool) -> Network:
    return Network(
        decisions=hops_in_step(decision_samples),
        **{name: make_layer(weights, name) for name in Network._fields if name in LAYERS},
        before=real_zeros(BANDS, _WIDTH),
        mean=real_zeros(1, _WIDTH),
        joined=real_zeros(BANDS, 2 * _WIDTH),
        context=make_context(weights),
        link=make_link(weights) if remote else absent(Link),
    )


@kernel
def _join(state: Network, hidden: Real2) -> None:
    """Each band hears half of what it heard last time, and a quarter each of what its neighbours hear."""
    for k in range(_WIDTH):
        state.mean[0, k] = 0
    for band in range(BANDS):
        for k in range(_WIDTH):
            other = max(band - 1, 0) if k < 3 * _WIDTH // 4 else min(band + 1, BANDS - 1)
            state.joined[band, k] = hidden[band, k]
            state.joined[band, _WIDTH + k] = state.before[band, k] if k < _WIDTH // 2 else hidden[other, k]
            state.before[band, k] = hidden[band, k]
            state.mean[0, k] += hidden[band, k] * (1 / BANDS)


@kernel
def enter(state: Network, features: Real2, remote: Real2, timing: Real1, remote_mix: float, decision: int) -> float:
    """Take in each band's features, and any remote microphone's as far as it is mixed in and trusted.

    Returns how far that is.
    """
    hidden = linear(state.entry, features)
    if len(remote):
        if decision % state.decisions == 0:
            judge_link(state.link, hidden, remote, timing)
        remote_mix *= numbers(state.link.chances)[TRUST]
    if remote_mix:
        added, to_all = linear(state.remote, remote), linear_row(state.link.link_tell, state.link.memory)[0]
        for band in range(BANDS):
            for k in range(_WIDTH):
                hidden[band, k] += remote_mix * (added[band, k] + to_all[k])
    rectified(hidden)
    return remote_mix


@kernel
def infer(state: Network, pitch: Real1, prior: Real1, evidence: Real2, decision: int) -> Real2:
    """After `enter`, it returns the logits (BANDS, VERDICTS).

    The deep part has until the next decision, unless that is a step away.
    """
    finish(state.context)
    hidden = state.entry.output
    if decision % state.decisions == 0:
        note_inputs(state.context, hidden, pitch, prior, evidence)
        if state.decisions == 1:
            finish(state.context)
    _join(state, hidden)
    hidden, to_all = linear(state.join, state.joined), linear_row(state.share, state.mean)[0]
    for band in range(BANDS):
        for k in range(_WIDTH):
            hidden[band, k] = maximum(hidden[band, k] + state.context.told[band, k] + to_all[k], 0)
    refined = linear(state.refine, hidden)
    for band in range(BANDS):
        for k in range(_WIDTH):
            hidden[band, k] += maximum(refined[band, k], 0)
    return linear(state.exit, hidden)
