"""How well a remote microphone's syllables match those at the head, on time and when it is late by whole steps."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.sizes import STEP_SAMPLES
from hearproc.dsp.machine.arrays import Floats2, Real1, floats, real_zeros
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import LANES, spread
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

_RATE = STEP_SAMPLES / RATE / 0.7
_LARGEST_CHANGE = 2.0  # of a log power in one step


@stores(
    last=Stored("remote_last_logs", limits=(-200, 200)),
    changes=Stored("remote_head_changes", "plain", limits=(-9, 9)),
    products=Stored("remote_products", "plain", limits=(-1e3, 1e3)),
    power=Stored("remote_change_power", limits=(0, 1e3)),
)
class Timing(NamedTuple):
    logs: Floats2  # (BANDS, 2), the log powers of z and of the remote, for the caller to write
    last: Floats2  # the same, a step ago
    changes: Real1  # (BANDS,), of z's. The lanes are this step and those before it.
    products: Real1  # (1,), the mean of those times the remote's change
    power: Number  # the mean square of both changes
    likeness: Real1  # (1,)


def make_timing() -> Timing:
    logs, last = np.zeros((2, BANDS, 2), np.float32)
    return Timing(logs, last, real_zeros(BANDS), real_zeros(1), number(), real_zeros(1))


@kernel
def _change(state: Timing, band: int, which: int) -> float:
    change, state.last[band, which] = state.logs[band, which] - state.last[band, which], state.logs[band, which]
    return min(max(change, -_LARGEST_CHANGE), _LARGEST_CHANGE)


@kernel
def measure_timing(state: Timing) -> None:
    """Call once a step."""
    changes, products, power = floats(state.changes), spread(0), 0.0
    for band in range(BANDS):
        for lag in range(LANES - 1, 0, -1):
            changes[band, lag] = changes[band, lag - 1]
        changes[band, 0], remote = _change(state, band, 0), _change(state, band, 1)
        products += remote * state.changes[band]
        power += 0.5 * (remote * remote + changes[band, 0] ** 2)
    state.products[0] += _RATE * (products - state.products[0])
    state.power += _RATE * (power - state.power)
    state.likeness[0] = state.products[0] * (8 / (state.power + 1))
