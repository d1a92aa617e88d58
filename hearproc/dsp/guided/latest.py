"""How loud each band is in the very samples that a gain will act on.

A frame is many hops long, so its power tells mostly of the past. A sum over neighbouring bins is a shorter window.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.bands import BANDS, Bands, pool_bins
from hearproc.dsp.guided.candidates import DEREVERBERATED, LEARNT, UNPROCESSED
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex3,
    Floats1,
    Floats2,
    Real1,
    Real2,
    group_count,
    real_zeros,
    rows,
    to_lanes,
    transpose,
)
from hearproc.dsp.machine.blocks import BLOCK, added, block_at, no_block, put_block, squared
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, imaginary, real
from hearproc.dsp.path.stft import windows

SOUNDS = 4  # the learnt filter's output, what it takes from z, z, and the microphones
_PARTS = 4  # of each: real and imaginary, at both ears


class Latest(NamedTuple):
    rotations: Complex1  # (groups,), which put time zero in the middle of the synthesis window
    taps: Floats1  # over neighbouring bins
    parts: Real2  # (groups, SOUNDS × _PARTS)
    by_bin: Real1  # eight of those, with room for the taps at either end
    squares: Real1  # (groups × LANES,)
    pooled: Real2  # (BANDS, the parts in lanes)
    powers: Floats2  # (BANDS, SOUNDS)


def make_latest(bins: int, hop: int) -> Latest:
    frame, groups = 2 * (bins - 1), group_count(bins)
    reach = frame // (2 * hop)
    offsets, analysis = np.arange(1 - reach, reach), windows(frame, hop)[0]
    taps = np.cos(np.pi / 2 * offsets / reach) ** 2
    window = np.cos(2 * np.pi / frame * np.outer(np.arange(frame) + hop, offsets)) @ taps
    return Latest(
        rotations=to_lanes(np.exp(-2j * np.pi * np.arange(bins) * hop / frame)),
        taps=(taps * np.linalg.norm(analysis) / np.linalg.norm(analysis * window)).astype(np.float32),
        parts=real_zeros(groups, SOUNDS * _PARTS),
        by_bin=real_zeros(groups * LANES + len(taps)),
        squares=real_zeros(groups * LANES),
        pooled=real_zeros(BANDS, SOUNDS * _PARTS // LANES),
        powers=np.zeros((BANDS, SOUNDS), np.float32),
    )


@inline
def _put(parts: Real1, sound: int, ear: int, value: Lanes) -> None:
    parts[_PARTS * sound + 2 * ear], parts[_PARTS * sound + 2 * ear + 1] = real(value), imaginary(value)


@kernel
def measure_latest(state: Latest, bands: Bands, candidates: Complex3) -> Floats2:
    """Returns (BANDS, SOUNDS) powers, on the scale of the whole frame's."""
    for group in range(len(candidates)):
        ears, turn, parts = candidates[group], state.rotations[group], state.parts[group]
        for ear in range(2):
            _put(parts, 0, ear, turn * ears[LEARNT, ear])
            _put(parts, 1, ear, turn * (ears[DEREVERBERATED, ear] - ears[LEARNT, ear]))
            _put(parts, 2, ear, turn * ears[DEREVERBERATED, ear])
            _put(parts, 3, ear, turn * ears[UNPROCESSED, ear])
    for eight in range(len(state.pooled[0])):
        for group in range(len(candidates)):
            transpose(state.parts[group], LANES * eight, state.by_bin, LANES * group + len(state.taps) // 2)
        for group in range(len(candidates)):
            k, low, high = LANES * group, no_block(), no_block()
            for m in range(len(state.taps)):
                low = added(low, state.taps[m], block_at(state.by_bin, k + m))
                high = added(high, state.taps[m], block_at(state.by_bin, k + BLOCK + m))
            put_block(state.squares, k, squared(low))
            put_block(state.squares, k + BLOCK, squared(high))
        pool_bins(bands, state.squares, state.pooled, eight)
    for band in range(BANDS):
        for sound in range(SOUNDS):
            each, first = rows(state.pooled)[band], _PARTS * sound
            state.powers[band, sound] = 0.5 * (each[first] + each[first + 1] + each[first + 2] + each[first + 3])
    return state.powers
