"""The maximum power output (MPO): a limiter in each band and ear, on the level at the eardrum.

A loud tone that starts or stops at once clicks in all the other bands, where nothing is turned down. So while a band is
limited, the samples are also held to a peak. It is what the strong partials can add up to, but it rises slowly, and
stays near the peaks that have lately been played.
"""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import Complex2, Doubles1, Doubles2, Real2, floats
from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.lanes import LANES, power, spread, total, where
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.fitting_bands import FittingBands, band_level_db
from hearproc.dsp.path.stft import Grid, Stft, windows

NO_MPO_DB_SPL = 150.0
_RELEASE_S, _PEAK_RELEASE_S = 0.08, 0.005
_STRONG = 0.01  # of the strongest bin's power
_TONE_BINS = 2.5  # over which one partial spreads
_PEAK_MARGIN, _PEAK_RISE_DB_PER_S = 1.05, 50
_OVER_RECENT, _RECENT_S = 1.2, 0.1
_NO_PEAK = 1e30


@stores(
    limits_db=Stored("refit_mpo_db", limits=(0, 400), optional=True),
    gain_db=Stored("refit_mpo_gains_db", limits=(-1000, 0), optional=True),
    peaks=Stored("refit_mpo_peaks", limits=(0, _NO_PEAK)),
    recent=Stored("refit_mpo_recent", limits=(0, 1e39)),
    excess=Stored("refit_mpo_excess", limits=(0, 1e39)),
)
class Mpo(NamedTuple):
    goals_db: Doubles2  # (2, bands), in dB SPL
    limits_db: Doubles2  # in force; after a refit they move to the goals
    active: Count
    earphones: Real2  # (groups, 2), the power gain to the eardrum
    earphones_db: Doubles2  # (2, bands), the same
    release: float  # smoothing factor per hop
    peak_rise: float  # factor per hop
    gain_db: Doubles2  # (2, bands), 0 or less
    sine_power: float  # a unit sine's, summed over a frame's bins
    peaks: Doubles2  # (2, 2): for each ear, the highest sample that this frame allows, and that the last did
    recent: Doubles1  # (2,), the envelope of the samples as they were held
    excess: Doubles1  # (2,), of the samples over that, lately


def make_mpo(grid: Grid, centres_hz: np.ndarray, limits_db: np.ndarray, earphones_db: np.ndarray) -> Mpo:
    """`earphones_db` is (frequencies, 2)."""
    return Mpo(
        goals_db=np.array(limits_db, np.float64, order="C"),
        limits_db=np.array(limits_db, np.float64, order="C"),
        active=count(),
        earphones=grid.arranged(10 ** (earphones_db / 10)),
        earphones_db=np.array([np.interp(centres_hz, grid.frequencies_hz, ear) for ear in earphones_db.T]),
        release=math.exp(-grid.hop / RATE / _RELEASE_S),
        peak_rise=10 ** (_PEAK_RISE_DB_PER_S * grid.hop / RATE / 20),
        gain_db=np.zeros(limits_db.shape),
        sine_power=grid.frame * (windows(grid.frame, grid.hop)[0] ** 2).sum() / 4,
        peaks=np.full((2, 2), _NO_PEAK),
        recent=np.zeros(2),
        excess=np.zeros(2),
    )


@kernel
def hold_bands(state: Mpo, bands: FittingBands, powers: Real2, later_gain_db: float) -> None:
    """`powers` (groups, 2) are at the eardrum, but for `later_gain_db`. The attack is instant."""
    for ear in range(2):
        state.peaks[ear, 0], state.peaks[ear, 1] = _NO_PEAK, state.peaks[ear, 0]
        for band in range(len(bands.centres_hz)):
            level_db = band_level_db(bands, band, powers, ear) + later_gain_db
            room_db = state.limits_db[ear, band] - level_db if level_db < 500 else -500.0
            state.gain_db[ear, band] = min(room_db, state.release * state.gain_db[ear, band])
            state.peaks[ear, 0] *= room_db >= 0


@kernel
def is_limiting(state: Mpo) -> bool:
    return state.active != 0 and min(state.peaks[0, 0], state.peaks[1, 0]) < _NO_PEAK


@kernel
def peak_limiting_db(state: Mpo) -> float:
    return 20 * math.log10(max(state.excess[0], state.excess[1], 1.0)) if state.active else 0.0


@kernel
def find_peaks(state: Mpo, powers: Real2, ears: Complex2, gains: Complex2) -> None:
    """For each ear that `hold_bands` has just limited. n equal partials add up to √n times the peak of their power."""
    for ear in range(2):
        if not state.peaks[ear, 0]:
            strongest, summed, squared = 0.0, spread(0), spread(0)
            for group in range(len(powers)):
                for lane in range(LANES):
                    strongest = max(strongest, floats(powers)[group, ear, lane])
            for group in range(len(powers)):
                out = where(powers[group, ear] > _STRONG * strongest, power(ears[group, ear] * gains[group, ear]), 0)
                summed, squared = summed + out, squared + out * out
            partials = max(total(summed) ** 2 / (total(squared) + 1e-36) / _TONE_BINS, 1.0)
            tone, last = _PEAK_MARGIN * math.sqrt(total(summed) / state.sine_power), state.peaks[ear, 1]
            usual = max(tone, state.recent[ear] * (_OVER_RECENT if last < _NO_PEAK else 1.0))
            peak = min(tone * math.sqrt(partials), last * state.peak_rise, usual)
            state.peaks[ear, 0] = max(peak, 1e-9) if peak < _NO_PEAK else _NO_PEAK


@kernel
def hold_peaks(state: Mpo, bank: Stft, end: int) -> None:
    """In the hop of output that has just been finished."""
    samples, release = floats(bank.pending), math.exp(-1 / (_PEAK_RELEASE_S * RATE * bank.zones))
    fading = math.exp(-bank.hop / (_RECENT_S * RATE))
    for ear in range(2):
        state.recent[ear] = fading * state.recent[ear] if state.recent[ear] < 1e30 else 0.0
        lower, higher = min(state.peaks[ear, 0], state.peaks[ear, 1]), max(state.peaks[ear, 0], state.peaks[ear, 1])
        peak = higher if higher < _NO_PEAK else lower
        for n in range(end, end + bank.hop):
            for lane in range(ear, 2 * bank.zones, 2):
                sample = samples[n & (len(samples) - 1), lane]
                excess = max(release * state.excess[ear], abs(sample) / peak)
                state.excess[ear] = excess if excess < 1e30 else 0.0
                samples[n & (len(samples) - 1), lane] = held = sample / max(state.excess[ear], 1.0)
                state.recent[ear] = abs(held) if state.recent[ear] < abs(held) < 1e30 else state.recent[ear]
