"""Calling the user's own stages, which are compiled apart, without trusting what they return."""

from typing import NamedTuple

from hearproc.dsp.machine.arrays import Complex2, Floats3, Ints1, Real1, floats, numbers
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.cpu import call_address
from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.state import Count


class Stages(NamedTuple):
    """Those at one place in the step. They know where these buffers are."""

    calls: Ints1  # the addresses of C functions, which return 1 if the stage raised
    failures: Ints1  # frames in which each failed
    heard: Floats3  # (M, bins, 2): the microphones as complex64, for a stage that makes something else of them
    result: Floats3  # (channels, bins, 2): what the stages change. A mask is (1, bins, 1).
    faults: Count  # frames in which stages were skipped; all places share it


class UserStages(NamedTuple):
    microphones: Stages
    mask: Stages
    beamformer: Stages
    ears: Stages


@kernel
def _copy(plain: Floats3, spectrum: Complex2, back: bool) -> None:
    lanes = floats(spectrum)
    for channel in range(len(plain)):
        for k in range(len(plain[0])):
            for part in range(2):
                if back:
                    lanes[k // LANES, channel, part, k % LANES] = plain[channel, k, part]
                else:
                    plain[channel, k, part] = lanes[k // LANES, channel, part, k % LANES]


@kernel
def _power(plain: Floats3) -> float:
    result = 0.0
    for channel in range(len(plain)):
        for k in range(len(plain[0])):
            for part in range(len(plain[0, 0])):
                result += plain[channel, k, part] ** 2
    return result


@kernel
def _succeed(state: Stages, microphones: Complex2) -> bool:
    """Not if one raises, or leaves NaN or a sound that passes full scale by far."""
    _copy(state.heard, microphones, False)
    full_scale = float(len(state.result) * len(state.result[0])) ** 2
    allowed = max(full_scale, 4 * _power(state.result))
    for stage in range(len(state.calls)):
        if call_address(state.calls[stage], (0,)) or not _power(state.result) < allowed:
            state.failures[stage] += 1
            state.faults += 1
            return False
    return True


@kernel
def run_stages(state: Stages, microphones: Complex2, spectrum: Complex2) -> None:
    """Let them change `spectrum` (groups, channels). If one fails, it stays as it was."""
    if len(state.calls):
        _copy(state.result, spectrum, False)
        if _succeed(state, microphones):
            _copy(state.result, spectrum, True)


@kernel
def replace_mask(state: Stages, microphones: Complex2, mask: Real1) -> bool:
    """Let them change `mask` (groups,), within 0 and 1. Returns whether they did."""
    bins, values = len(state.result[0]), numbers(mask)
    for k in range(bins):
        state.result[0, k, 0] = values[k]
    if not _succeed(state, microphones):
        return False
    for k in range(bins):
        values[k] = min(max(state.result[0, k, 0], 0), 1)
    return True
