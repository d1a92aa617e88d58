"""The user's stages on the spectra. While a block is with them, all else of its frame waits in delay lines."""

import math
from typing import NamedTuple

from hearproc.dsp.frames import Frames
from hearproc.dsp.machine.arrays import Complex2, Complex3, Real1, complex_zeros
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, complex_of, imaginary, maximum, minimum, power, real
from hearproc.dsp.machine.state import Count
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.relay import Relay, hand_over, made_of, next_block, take
from hearproc.dsp.path.standby import Standby, advance, blend, make_standby, note_powers, notice
from hearproc.dsp.path.waveform import Waveform

_LINES = "microphones", "unprocessed", "dereverberated", "ears", "ungained"


@stores(**{name: Stored(name, "plain", ring=True, optional=True) for name in _LINES})
class Lines(NamedTuple):
    """Rings of so many frames. One is empty if nothing after the place reads its spectrum."""

    microphones: Complex3
    unprocessed: Complex3
    dereverberated: Complex3
    ears: Complex3
    ungained: Complex3


class Place(NamedTuple):
    relay: Relay
    deadline: int  # hops
    hearing: bool  # whether a block starts with the microphones, for a stage that makes something else of them
    standby: Standby
    lines: Lines
    ungained: Complex2  # (groups, 2), for a mask: the ears without the post-filter's gain


@stores(
    waveform="stage_waveform",
    microphones="stage_microphones",
    mask="stage_mask",
    beamformer="stage_beamformer",
    ears="stage_ears",
)
class UserStages(NamedTuple):
    """A place with no stage is `absent`."""

    waveform: Waveform
    microphones: Place
    mask: Place
    beamformer: Place
    ears: Place
    faults: Count


def make_place(name: str, relay: Relay, deadline: int, delay: int, frames: Frames, hop_s: float) -> Place:
    """`delay` is the deadline and the stages' own delay together, in hops."""
    groups, masking, early = len(frames.ears), name == "mask", name == "microphones"
    ungained = complex_zeros(groups * masking, 2)
    spectra = frames.microphones, frames.unprocessed, frames.dereverberated, frames.ears, ungained
    waiting = True, True, masking, not early, masking
    lines = (complex_zeros(delay * waits, *x.shape[:2]) for x, waits in zip(spectra, waiting, strict=True))
    standby = make_standby(hop_s if deadline else math.inf, groups * (frames.microphones.shape[1] if early else 2))
    return Place(relay, deadline, name in ("mask", "beamformer"), standby, Lines(*lines), ungained)


@inline
def in_use(state: Place) -> bool:
    return len(state.relay.tags) > 0


@kernel
def _put(block: Real1, start: int, spectrum: Complex2) -> int:
    """Returns where it ends."""
    for group in range(len(spectrum)):
        for channel in range(len(spectrum[0])):
            block[start], block[start + 1] = real(spectrum[group, channel]), imaginary(spectrum[group, channel])
            start += 2
    return start


@kernel
def _exchange(state: Place) -> Real1:
    """The next block goes out, and the one that is due comes back, if it has arrived."""
    due = max(state.relay.sent[0] - state.deadline, 0)
    hand_over(state.relay)
    notice(state.standby, take(state.relay, due))
    advance(state.standby)
    return made_of(state.relay, due)


@kernel
def _wait(line: Complex3, hop: int, spectrum: Complex2) -> None:
    if len(line):
        waiting = line[hop % len(line)]
        for group in range(len(spectrum)):
            for k in range(len(spectrum[0])):
                waiting[group, k], spectrum[group, k] = spectrum[group, k], waiting[group, k]


@kernel
def _go_back(state: Place, frames: Frames, hop: int) -> None:
    """To the frame that the block which is due belongs to."""
    _wait(state.lines.microphones, hop, frames.microphones)
    _wait(state.lines.unprocessed, hop, frames.unprocessed)
    _wait(state.lines.dereverberated, hop, frames.dereverberated)
    _wait(state.lines.ears, hop, frames.ears)
    _wait(state.lines.ungained, hop, state.ungained)


@inline
def _hear(standby: Standby, spectrum: Complex2, group: int, channel: int, made: Lanes) -> None:
    index, own = group * len(spectrum[0]) + channel, spectrum[group, channel]
    spectrum[group, channel] = blend(standby, index, own, made)
    note_powers(standby, index, power(own), power(spectrum[group, channel]))


@kernel
def run_stages(state: Place, frames: Frames, spectrum: Complex2, hop: int) -> None:
    """Let them change `spectrum`, which is the microphones or the ears of `frames`."""
    if in_use(state):
        block, channels = next_block(state.relay), len(spectrum[0])
        _put(block, _put(block, 0, frames.microphones) if state.hearing else 0, spectrum)
        made = _exchange(state)
        _go_back(state, frames, hop)
        for group in range(len(spectrum)):
            for channel in range(channels):
                index = 2 * (group * channels + channel)
                _hear(state.standby, spectrum, group, channel, complex_of(made[index], made[index + 1]))


@kernel
def ask_for_mask(state: Place, frames: Frames, mask: Real1) -> bool:
    """Send `mask` (groups,), and put the one that is due in its place, within 0 and 1. Returns whether it came."""
    block = next_block(state.relay)
    start = _put(block, 0, frames.microphones)
    for group in range(len(mask)):
        block[start + group] = mask[group]
    made = _exchange(state)
    if state.standby.arrived:
        for group in range(len(mask)):
            mask[group] = minimum(maximum(made[group], 0), 1)
    return state.standby.arrived != 0


@kernel
def apply_mask(state: Place, frames: Frames, mask: Real1, floor: float, hop: int) -> None:
    """Afterwards, `frames` is the frame that `mask` belongs to."""
    _go_back(state, frames, hop)
    for group in range(len(mask)):
        gain = floor + (1 - floor) * mask[group]
        for ear in range(2):
            _hear(state.standby, frames.ears, group, ear, state.ungained[group, ear] * gain)
