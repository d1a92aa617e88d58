"""The paper's RTF estimation: covariance whitening, from marked periods of noise and of each interferer."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import NO_PERIOD, NOISE
from hearproc.dsp.hermitian import TINY, accumulate, clear, combine, factorise, load_diagonal, mean_diagonal, refine_rtf
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Complex3,
    Complex4,
    Ints1,
    Ints2,
    complex_zeros,
    group_count,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import Lanes, spread, where
from hearproc.dsp.machine.stored import Stored, stores

TRACKING_ITERATIONS = 2  # a frame; each frame starts from the last one's result
_CALIBRATION_ITERATIONS = 50
WHITENING_LOADING = 1e-6  # makes a silent or very short period invertible


@stores(
    period=Stored("period", "group"),
    counts=Stored("period_frames", "group", limits=(0, 2**44)),
    sources=Stored("sources", "group", limits=(0, 7)),
    marked="period_covariances",
    whitening="whitening",
    covariance="covariance",
    rtfs="rtfs",
)
class Calibration(NamedTuple):
    period: Ints1  # (groups,), the period that each group saw last
    counts: Ints2  # (groups, M − 1), frames in the noise period and in each interferer's
    sources: Ints1  # (groups,): the paper's J, or 0 while the calibration is not complete
    marked: Complex4  # (groups, M − 1, M, M), the mean covariance of z in each period
    whitening: Complex3  # (groups, M, M), the factor of the covariance of all but the target
    covariance: Complex3  # (groups, M, M), of z under the exponential window
    rtfs: Complex3  # (groups, M − 1, M), of unit norm: the target's, then the interferers'
    work: Complex2


def make_calibration(bins: int, microphones: int) -> Calibration:
    groups, m = group_count(bins), microphones
    rtfs = complex_zeros(groups, m - 1, m)
    rtfs[..., 0, :] = m**-0.5
    return Calibration(
        period=np.zeros(groups, np.int64),
        counts=np.zeros((groups, m - 1), np.int64),
        sources=np.zeros(groups, np.int64),
        marked=complex_zeros(groups, m - 1, m, m),
        whitening=complex_zeros(groups, m, m),
        covariance=complex_zeros(groups, m, m),
        rtfs=rtfs,
        work=complex_zeros(2, m),
    )


@kernel
def follow_period(state: Calibration, group: int, z: Complex1, period: int) -> bool:
    """Add z to the open period's covariance, if there is one. Returns whether the period has changed."""
    changed = period != state.period[group]
    if changed:
        state.period[group], state.sources[group] = period, 0
        if period >= NOISE:
            state.counts[group, period - NOISE] = 0
        elif period == NO_PERIOD:
            _conclude(state, group)
    if period >= NOISE:
        state.counts[group, period - NOISE] += 1
        share = 1 / state.counts[group, period - NOISE]
        accumulate(state.marked[group, period - NOISE], spread(1 - share), spread(share), z)
    return changed


@kernel
def track_rtf(state: Calibration, group: int, z: Complex1, heard: Lanes, forgetting: float) -> None:
    """The target's."""
    accumulate(state.covariance[group], where(heard, forgetting, 1), spread(1), z)
    if state.sources[group]:
        target = state.rtfs[group, 0]
        refine_rtf(target, state.covariance[group], state.whitening[group], TRACKING_ITERATIONS, state.work)


@inline
def _prepare_whitening(a: Complex2) -> None:
    combine(a, 1 / (mean_diagonal(a) + TINY), a, spread(0), a)
    load_diagonal(a, spread(WHITENING_LOADING))
    factorise(a, len(a))


@kernel
def _conclude(state: Calibration, group: int) -> None:
    """Fix each interferer's RTF against the noise, then the whitening for the target."""
    marked, whitening, counts = state.marked[group], state.whitening[group], state.counts[group]
    combine(whitening, spread(1), marked[0], spread(0), marked[0])
    _prepare_whitening(whitening)
    sources = 1
    for slot in range(1, len(counts)):
        if counts[slot]:
            refine_rtf(state.rtfs[group, sources], marked[slot], whitening, _CALIBRATION_ITERATIONS, state.work)
            sources += 1
    if sources > 1:
        # Each interferer's period holds the noise too, so their sum covers all but the target.
        clear(whitening, spread(1) > 0)
        for slot in range(1, len(counts)):
            combine(whitening, spread(1), whitening, spread(1), marked[slot])
        _prepare_whitening(whitening)
    state.sources[group] = sources if sources > 1 or counts[0] else 0


@kernel
def forget_rtf(state: Calibration, group: int, mask: Lanes) -> None:
    clear(state.covariance[group], mask)
    rtf = state.rtfs[group, 0]
    for m in range(len(rtf)):
        rtf[m] = where(mask, len(rtf) ** -0.5, rtf[m])


@kernel
def forget_calibration(state: Calibration, group: int) -> None:
    state.period[group], state.sources[group] = NO_PERIOD, 0
    for slot in range(len(state.counts[group])):
        state.counts[group, slot] = 0
        clear(state.marked[group, slot], spread(1) > 0)
