"""Plain spatial filters: the front microphones alone, a beam that was designed beforehand, or what `classic` steers."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.frames import Frames, pass_microphones
from hearproc.dsp.hermitian import inner
from hearproc.dsp.machine.arrays import Complex3, to_lanes
from hearproc.dsp.machine.compiler import kernel


class Fixed(NamedTuple):
    filters: Complex3  # (groups, 2, M); empty for the front microphones


def make_fixed(filters: np.ndarray) -> Fixed:
    """`filters` is (bins, 2, M), and an ear is its filter's inner product with the microphones."""
    return Fixed(to_lanes(filters + 0j))


@kernel
def enhance_fixed(state: Fixed, frames: Frames) -> None:
    for group in range(len(frames.ears)):
        pass_microphones(frames, group)
        if len(state.filters):
            for ear in range(2):
                frames.ears[group, ear] = inner(state.filters[group, ear], frames.microphones[group])
