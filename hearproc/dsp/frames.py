"""The spectra that the stages hand to each other, and whose turn it is to adapt."""

from typing import NamedTuple

from hearproc.dsp.machine.arrays import Complex2, Complex3, complex_zeros, group_count
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes
from hearproc.dsp.machine.stored import Stored, stores


@stores(
    history=Stored("spectra", ring=True),
    reverberation=Stored("reverberation", ring=True),
    remote=Stored("remote_frames", ring=True, optional=True),
)
class Frames(NamedTuple):
    """The `whole` spectra, and `unprocessed`, have the zones above 8 kHz too. The others are their first zone."""

    stride: int  # hops between the filter's taps, and between two adaptations of a bin
    analysed: Complex2  # `whole_microphones` itself, unless it has a remote microphone after them
    remote: Complex2  # (groups, slots), a ring of that one; empty if there is none
    remote_wait: int  # hops by which the user's stages delay the microphones before they meet it
    whole_microphones: Complex2
    microphones: Complex2  # (groups, microphones): the paper's y
    unprocessed: Complex2  # the front microphones, before any stage
    history: Complex3  # (groups, slots, microphones), a ring of y; empty if no filter has taps
    reverberation: Complex3  # (groups, stride, microphones), a ring of what is predicted of y in the coming hops
    dereverberated: Complex2  # (groups, microphones): the paper's z
    whole_ears: Complex2
    ears: Complex2  # (groups, 2)


def make_frames(
    bins: int,
    zones: int,
    microphones: int,
    filter_length: int,
    stride: int,
    remote_slots: int = 0,
    remote_wait: int = 0,
) -> Frames:
    """A `filter_length` of 0 is for the modes with no convolutional filter."""
    groups = group_count(bins)
    remote_slots = remote_slots and 1 << (remote_slots + remote_wait - 1).bit_length()
    filtered = groups if filter_length else 0
    whole_microphones, whole_ears = complex_zeros(zones * groups, microphones), complex_zeros(zones * groups, 2)
    return Frames(
        stride=stride,
        analysed=complex_zeros(zones * groups, microphones + 1) if remote_slots else whole_microphones,
        remote=complex_zeros(groups * bool(remote_slots), remote_slots),
        remote_wait=remote_wait,
        whole_microphones=whole_microphones,
        microphones=whole_microphones[:groups],
        unprocessed=complex_zeros(zones * groups, 2),
        history=complex_zeros(filtered, max(filter_length - 1, 0) * stride + 2, microphones),
        reverberation=complex_zeros(filtered, stride, microphones),
        dereverberated=complex_zeros(filtered, microphones),
        whole_ears=whole_ears,
        ears=whole_ears[:groups],
    )


@kernel
def set_remote_apart(state: Frames, hop: int) -> None:
    if len(state.remote):
        microphones = len(state.microphones[0])
        for group in range(len(state.analysed)):
            for m in range(microphones):
                state.whole_microphones[group, m] = state.analysed[group, m]
        for group in range(len(state.remote)):
            state.remote[group, (hop + state.remote_wait) & (len(state.remote[0]) - 1)] = state.analysed[
                group, microphones
            ]


@inline
def remote_at(state: Frames, hop: int, group: int) -> Lanes:
    return state.remote[group, hop & (len(state.remote[0]) - 1)]


@kernel
def keep_unprocessed(state: Frames) -> None:
    for group in range(len(state.unprocessed)):
        for ear in range(2):
            state.unprocessed[group, ear] = state.whole_microphones[group, ear]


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
