"""The spectra that the stages hand to each other, and whose turn it is to adapt."""

from typing import NamedTuple

from hearproc.dsp.machine.arrays import Complex2, Complex3, complex_zeros, group_count
from hearproc.dsp.machine.compiler import inline, kernel


class Frames(NamedTuple):
    stride: int  # hops between the filter's taps, and between two adaptations of a bin
    history: Complex3  # (slots, groups, microphones), a ring of microphone spectra: the paper's y
    dereverberated: Complex2  # (groups, microphones): the paper's z
    ears: Complex2  # (groups, 2)


def make_frames(bins: int, microphones: int, filter_length: int, stride: int) -> Frames:
    groups = group_count(bins)
    history = complex_zeros((filter_length - 1) * stride + 2, groups, microphones)
    return Frames(stride, history, complex_zeros(groups, microphones), complex_zeros(groups, 2))


@inline
def spectrum_at(state: Frames, hop: int) -> Complex2:
    return state.history[hop % len(state.history)]


@inline
def turn(state: Frames, hop: int) -> range:
    """The groups that adapt in `hop`. Each hop takes an equal share, which spreads the load over callbacks."""
    groups, phase = len(state.ears), hop % state.stride
    return range(groups * phase // state.stride, groups * (phase + 1) // state.stride)


@kernel
def crossfade_to_microphones(state: Frames, hop: int, amount: float) -> None:
    """Move the ears `amount` of the way to the unprocessed front microphones, which have the same delay here."""
    if amount:
        microphones = spectrum_at(state, hop)
        for group in range(len(state.ears)):
            for ear in range(2):
                state.ears[group, ear] = (1 - amount) * state.ears[group, ear] + amount * microphones[group, ear]
