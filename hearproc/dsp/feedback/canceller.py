"""Taking from each microphone what its own side's earphone leaks into it. It adds no delay.

This part runs at every sample of the host. Until the adaptation has found a loop, it changes nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Floats1, Real1, Real2, real_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, spread
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores

NOT_FOUND = -1
LONGEST_DELAY_S = 0.034  # to the path's peak
SHARES = 8  # a frame's adaptation is done in this many parts, of about one transform each, which evens the load
_PATH_S = 0.01
_SHORTEST_FRAME_S = 0.03


def rate_bound(name: str, low: float = -1e6, high: float = 1e6) -> Stored:
    """What is stored of the loop holds at one sample rate only."""
    return Stored(name, "plain", limits=(low, high), ring=True)


@stores(
    delay=rate_bound("delay", NOT_FOUND, 2**16),
    taps=rate_bound("taps"),
    ahead=rate_bound("ahead", -1e15, 1e15),
    played=rate_bound("played"),
    cleaned=rate_bound("cleaned", -1e12, 1e12),
)
class Canceller(NamedTuple):
    """The lanes are microphones. Both rings' lengths are powers of two."""

    share: int  # samples from one part of the adaptation to the next
    sides: Real2  # (2, 1): 1 in the left microphones' lanes, and in the right ones'
    earphones: Real2  # the same, with 1 on both sides for a remote microphone, which may hear either
    delay: Count  # of the first tap, beyond one sample
    taps: Real1  # the path from an earphone to each microphone
    ahead: Real1  # (4,), what all but the first four taps add to the leak in these four samples
    played: Real1  # a ring of what each microphone's earphone got
    cleaned: Real1  # a ring of the result


def frame_length(sample_rate: int) -> int:
    return 1 << math.ceil(math.log2(_SHORTEST_FRAME_S * sample_rate))


def make_canceller(sample_rate: int, microphones: int) -> Canceller:
    frame, sides, earphones, worn = frame_length(sample_rate), real_zeros(2, 1), real_zeros(2, 1), microphones // 2 * 2
    sides[:, 0, :worn] = earphones[:, 0, :worn] = np.tile(np.eye(2), worn // 2)
    earphones[:, 0, worn:microphones] = 1
    taps = real_zeros(4 * round(_PATH_S * sample_rate / 4))
    ahead, played, cleaned = (real_zeros(length) for length in (4, 4 * frame, frame))
    return Canceller(frame // (4 * SHARES), sides, earphones, count(NOT_FOUND), taps, ahead, played, cleaned)


@inline
def _weighed(taps: Real1, i: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> Lanes:
    return taps[i] * a + taps[i + 1] * b + taps[i + 2] * c + taps[i + 3] * d


@inline
def _four(ring: Real1, newest: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    last = len(ring) - 1
    return ring[newest & last], ring[(newest - 1) & last], ring[(newest - 2) & last], ring[(newest - 3) & last]


@kernel
def _leak(state: Canceller, now: int) -> Lanes:
    """The later taps need only what was played a while ago, so they serve four samples for each load."""
    taps, newest = state.taps, now - 1 - state.delay
    latest, c, b, a = _four(state.played, newest)
    result = _weighed(taps, 0, latest, c, b, a)
    if not now & 3:
        first = second = third = fourth = spread(0)
        for quad in range(1, len(taps) // 4):
            i = 4 * quad
            w, x, y, z = _four(state.played, newest - i)
            first, second = first + _weighed(taps, i, w, x, y, z), second + _weighed(taps, i, a, w, x, y)
            third, fourth = third + _weighed(taps, i, b, a, w, x), fourth + _weighed(taps, i, c, b, a, w)
            c, b, a = x, y, z
        state.ahead[0], state.ahead[1], state.ahead[2], state.ahead[3] = first, second, third, fourth
    return result + state.ahead[now & 3]


@inline
def cancel_feedback(state: Canceller, now: int, microphones: Lanes) -> Lanes:
    if not state.share:
        return microphones
    cleaned = microphones if state.delay == NOT_FOUND else microphones - _leak(state, now)
    state.cleaned[now & (len(state.cleaned) - 1)] = cleaned
    return cleaned


@inline
def note_played(state: Canceller, now: int, ears: Floats1) -> None:
    if state.share:
        state.played[now & (len(state.played) - 1)] = state.earphones[0, 0] * ears[0] + state.earphones[1, 0] * ears[1]
