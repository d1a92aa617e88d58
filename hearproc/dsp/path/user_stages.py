"""Calling the user's own stages, which are compiled apart, without trusting what they return."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Complex2, Floats3, Ints2, address_of, floats
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.cpu import call_address
from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.state import Count, count


class UserStages(NamedTuple):
    calls: Ints2  # rows of (function, its state), both as addresses
    spectrum: Floats3  # (2, bins, 2): what a stage sees as complex64 (2, bins)
    faults: Count  # frames in which the stages were skipped


def make_user_stages(bins: int, calls: list[tuple[int, int]]) -> UserStages:
    table = np.array(calls, np.int64).reshape(-1, 2)
    return UserStages(table, np.zeros((2, bins, 2), np.float32), count())


@kernel
def _copy(spectrum: Floats3, ears: Complex2, back: bool) -> None:
    lanes = floats(ears)
    for ear in range(2):
        for k in range(len(spectrum[0])):
            for part in range(2):
                if back:
                    lanes[k // LANES, ear, part, k % LANES] = spectrum[ear, k, part]
                else:
                    spectrum[ear, k, part] = lanes[k // LANES, ear, part, k % LANES]


@kernel
def _power(spectrum: Floats3) -> float:
    result = 0.0
    for ear in range(2):
        for k in range(len(spectrum[0])):
            result += spectrum[ear, k, 0] ** 2 + spectrum[ear, k, 1] ** 2
    return result


@kernel
def run_user_stages(state: UserStages, ears: Complex2) -> None:
    """If a stage raises, or leaves NaN or a sound that passes full scale by far, `ears` stay as they were."""
    if not len(state.calls):
        return
    _copy(state.spectrum, ears, False)
    full_scale = float(2 * len(state.spectrum[0])) ** 2
    allowed = max(full_scale, 4 * _power(state.spectrum))
    for stage in range(len(state.calls)):
        failed = call_address(state.calls[stage, 0], (address_of(state.spectrum), state.calls[stage, 1]))
        if failed or not _power(state.spectrum) < allowed:
            state.faults += 1
            return
    _copy(state.spectrum, ears, True)
