"""A remote microphone as commercial aids play it: the same in both ears, and as early or late as it arrives."""

import math
from typing import NamedTuple

from hearproc.dsp.frames import Frames, remote_at
from hearproc.dsp.hermitian import TINY
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import power, spread, total
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

_KEPT = 0.316  # of the aid's own sound at the fullest, which gives the remote the usual advantage of 10 dB
_MEMORY_S = 8.0
_LARGEST_GAIN = 10.0  # or a dead one's hiss would be made as loud as the room


@stores(ears_peak=Stored("plain_ears_peak", limits=(0, 1e30)), peak=Stored("plain_remote_peak", limits=(0, 1e30)))
class PlainRemote(NamedTuple):
    used: bool
    ears_peak: Number
    peak: Number


def make_plain_remote(used: bool) -> PlainRemote:
    return PlainRemote(used, number(), number())


@kernel
def mix_in_remote(state: PlainRemote, frames: Frames, hop: int, mix: float, hop_s: float) -> None:
    """Its recent peak is made that of the ears, so it is never louder than they have just been."""
    if state.used:
        ears, remote, keep = spread(0), spread(0), math.exp(-hop_s / _MEMORY_S)
        for group in range(len(frames.ears)):
            ears += 0.5 * (power(frames.ears[group, 0]) + power(frames.ears[group, 1]))
            remote += power(remote_at(frames, hop, group))
        state.ears_peak, state.peak = max(keep * state.ears_peak, total(ears)), max(keep * state.peak, total(remote))
        gain = mix * min(math.sqrt(state.ears_peak / (state.peak + TINY)), _LARGEST_GAIN)
        for group in range(len(frames.ears)):
            for ear in range(2):
                kept = (1 - mix * (1 - _KEPT)) * frames.ears[group, ear]
                frames.ears[group, ear] = kept + gain * remote_at(frames, hop, group)
