"""The spectra that the stages hand to each other, and whose turn it is to adapt."""

from typing import NamedTuple

from hearproc.dsp.machine.arrays import Complex2, Complex3, complex_zeros, group_count
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.stored import Stored, stores


@stores(history=Stored("spectra", ring=True), reverberation=Stored("reverberation", ring=True))
class Frames(NamedTuple):
    stride: int  # hops between the filter's taps, and between two adaptations of a bin
    microphones: Complex2  # (groups, microphones): the paper's y
    history: Complex3  # (groups, slots, microphones), a ring of y
    reverberation: Complex3  # (groups, stride, microphones), a ring of what is predicted of y in the coming hops
    dereverberated: Complex2  # (groups, microphones): the paper's z
    ears: Complex2  # (groups, 2)


def make_frames(bins: int, microphones: int, filter_length: int, stride: int) -> Frames:
    groups = group_count(bins)
    return Frames(
        stride=stride,
        microphones=complex_zeros(groups, microphones),
        history=complex_zeros(groups, (filter_length - 1) * stride + 2, microphones),
        reverberation=complex_zeros(groups, stride, microphones),
        dereverberated=complex_zeros(groups, microphones),
        ears=complex_zeros(groups, 2),
    )


@kernel
def remember(state: Frames, hop: int) -> None:
    slot = hop % len(state.history[0])
    for group in range(len(state.history)):
        for m in range(len(state.microphones[group])):
            state.history[group, slot, m] = state.microphones[group, m]


@inline
def turn(state: Frames, hop: int) -> range:
    """The groups that adapt in `hop`. Each hop takes an equal share, which spreads the load over callbacks."""
    groups, phase = len(state.ears), hop % state.stride
    return range(groups * phase // state.stride, groups * (phase + 1) // state.stride)


@inline
def in_turn(state: Frames, hop: int, group: int) -> bool:
    groups = turn(state, hop)
    return groups.start <= group < groups.stop


@inline
def pass_microphones(state: Frames, group: int) -> None:
    state.ears[group, 0], state.ears[group, 1] = state.microphones[group, 0], state.microphones[group, 1]


@kernel
def crossfade_to_microphones(state: Frames, amount: float) -> None:
    """Move the ears `amount` of the way to the unprocessed front microphones, which have the same delay here."""
    if amount:
        for group in range(len(state.ears)):
            for ear in range(2):
                state.ears[group, ear] = (1 - amount) * state.ears[group, ear] + amount * state.microphones[group, ear]
