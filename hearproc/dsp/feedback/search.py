"""Finding the loop's delay, and placing the taps there."""

from hearproc.dsp.feedback.adaptation import PATIENCE, Adaptation
from hearproc.dsp.feedback.canceller import NOT_FOUND, Canceller
from hearproc.dsp.feedback.correlation import follow_correlation, hear_played
from hearproc.dsp.machine.arrays import Real1
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, spread, total

_LEAD_MS, _SPAN_MS = 2, 5  # of a path, before its peak and after it
_PITCH_PEAK = 0.25  # from this energy on, a peak may be that of a low note
_RIVAL_PEAK = 0.12  # the energy that takes the taps from where they are
_SEARCH_S = 0.15  # a memory
_CLEAR_PEAK, _LONE_PEAK = 0.04, 0.5  # a correlation's energy; the next one's share of it


@inline
def hear_delays(state: Adaptation, canceller: Canceller, end: int, quarter: int) -> None:
    count = len(state.search) // 4
    hear_played(state, canceller, end, quarter * count, count)


@inline
def search_delays(state: Adaptation, quarter: int) -> None:
    """After `hear_delays` of that quarter."""
    count = len(state.search) // 4
    follow_correlation(state, state.search, quarter * count, count, 2 * state.step_s / _SEARCH_S)


@inline
def _energy(correlation: Real1, first: int, count: int) -> Lanes:
    result = spread(0)
    for lag in range(first, first + count):
        result += correlation[lag] * correlation[lag]
    return result


@kernel
def _find_peak(state: Adaptation, reach: int, alone: bool) -> int:
    """The first millisecond with nearly the most energy. If it must be `alone`, it has rivals up to `reach`."""
    energies, most, best, rival = state.energies, 0.0, 0, 0.0
    for index in range(reach):
        energies[index] = total(_energy(state.search, index * state.millisecond, state.millisecond))
        most = max(most, energies[index]) if 2 * index < len(energies) else most
    while energies[best] < _LONE_PEAK * most:
        best += 1
    while 2 * (best + 1) < len(energies) and energies[best + 1] > energies[best]:
        best += 1
    if alone:
        for index in range(reach):
            rival = rival if -_LEAD_MS <= index - best < _SPAN_MS else max(rival, energies[index])
    share = _LONE_PEAK if energies[best] > _PITCH_PEAK else 0.85  # a weak loop may have a wall's echo beside it
    clear = energies[best] > _CLEAR_PEAK and rival < share * energies[best]
    state.streak = min(state.streak + 1, PATIENCE) if clear else 0
    return best


@kernel
def place_taps(state: Adaptation, canceller: Canceller, after_howl: bool) -> None:
    """Once they cancel a loop, only a howl moves them: a wall's echo is then the clearest peak left."""
    found = canceller.delay != NOT_FOUND
    peak = _find_peak(state, len(state.energies) // (2 if found else 1), found or not after_howl)
    delay = max(peak - _LEAD_MS, 0) * state.millisecond
    covered = state.place != NOT_FOUND and -state.millisecond <= delay - state.place <= _LEAD_MS * state.millisecond
    if state.streak == PATIENCE and (not found or (after_howl and state.energies[peak] > _RIVAL_PEAK)):
        if not covered:
            state.place = delay
            for lag in range(len(canceller.taps)):
                canceller.taps[lag], state.residual[lag] = 0, state.search[delay + lag]
        if after_howl:
            canceller.delay = state.place
