"""What the canceller's adaptation knows. U is the spectrum of the output, and E that of the cleaned microphones."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.feedback.canceller import LONGEST_DELAY_S, NOT_FOUND, frame_length, rate_bound
from hearproc.dsp.machine.arrays import Complex1, Doubles1, Floats1, Real1, Real2, complex_zeros, real_zeros
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import stores
from hearproc.dsp.path.fft import Fft, make_fft

PATIENCE = 3  # frames
RECENT_S = 0.08  # a memory
_BAND_HZ = 250  # between the centres of triangular bands
_EVIDENCE_HZ = (700, 1500, 8000, 14000), (0, 1, 1, 0)  # voices repeat themselves most at low frequencies
_SHAPE_MS = (0, 1.2, 3.8, 6, 10), (0.08, 1, 1, 0.08, 0.03)  # a path is short, so the taps near its peak learn fastest
_WHISTLE_HZ = 1400


@stores(
    spectrum=rate_bound("spectrum", -1e20, 1e20),
    cross=rate_bound("cross", -1e30, 1e30),
    cleaned_power=rate_bound("cleaned_power", 0, 1e38),
    played_power=rate_bound("played_power", 0, 1e38),
    recent_powers=rate_bound("recent_powers", 0, 1e38),
    trust=rate_bound("trust", 0, 1),
    gain=rate_bound("gain", 0, 1e38),
    uncertainty=rate_bound("uncertainty", 0, 1e6),
    search=rate_bound("search"),
    residual=rate_bound("residual"),
    place=rate_bound("place", NOT_FOUND, 2**16),
    streak=rate_bound("streak", 0, PATIENCE),
    ring_band=rate_bound("ring_band", 0, 2**16),
    ring_power=rate_bound("ring_power", 0, 1e38),
)
class Adaptation(NamedTuple):
    """The lanes are microphones."""

    step_s: float  # between frames
    millisecond: int  # in samples
    width: int  # bins between two bands' centres
    first_whistle: int  # a band
    counted_bands: float  # the sum of `evidence` up to 8 kHz
    window: Floats1
    shape: Floats1  # (taps,), how fast each learns
    evidence: Floats1  # (bands,), each one's weight in a correlation
    fft: Fft
    spectrum: Complex1  # E
    cross: Complex1  # conj(U) E
    cleaned_power: Real1  # (bands,), of E
    played_power: Real1  # (bands,), of U
    recent_powers: Real2  # (bands, 2): those of U and E, smoothed
    trust: Real1  # (bands,), from 0 for tones to 1 for noise
    gain: Real1  # (bands,), the power of U over that of E, near the most that is usual
    uncertainty: Real1  # (bands,), the expected squared error of the taps' response
    scale: Real1  # (bands,), for work
    search: Real1  # the correlation at every delay, and at as many longer ones, where a low pitch repeats
    residual: Real1  # the same over the taps, with a shorter memory
    energies: Doubles1  # of `search`, for each millisecond
    place: Count  # the delay that `residual` starts from. The canceller gets it once a loop is certain.
    streak: Count  # frames in a row with one clear peak
    ring_band: Count  # the loudest of the output's treble, before a dip
    ring_power: Number  # of E in that band then; 0 if no ring was suspected


def make_adaptation(sample_rate: int, taps: int) -> Adaptation:
    frame, millisecond = frame_length(sample_rate), round(sample_rate / 1000)
    width = 1 << round(math.log2(_BAND_HZ * frame / sample_rate))
    centres_hz = np.arange(frame // 2 // width + 1) * width * sample_rate / frame
    evidence = np.interp(centres_hz, *_EVIDENCE_HZ)
    milliseconds = 4 * math.ceil((LONGEST_DELAY_S * sample_rate / millisecond + 1) / 2)
    banded = "cleaned_power", "played_power", "trust", "gain", "uncertainty", "scale"
    return Adaptation(
        step_s=frame / 4 / sample_rate,
        millisecond=millisecond,
        width=width,
        first_whistle=int(np.searchsorted(centres_hz, _WHISTLE_HZ)),
        counted_bands=float(evidence[centres_hz <= 8000].sum()),
        window=np.hanning(frame + 1)[:-1].astype(np.float32),
        shape=np.interp(np.arange(taps) / millisecond, *_SHAPE_MS).astype(np.float32),
        evidence=evidence.astype(np.float32),
        fft=make_fft(frame),
        spectrum=complex_zeros(frame // 2 + 1),
        cross=complex_zeros(frame // 2 + 1),
        **{name: real_zeros(len(centres_hz)) for name in banded},
        recent_powers=real_zeros(len(centres_hz), 2),
        search=real_zeros(milliseconds * millisecond),
        residual=real_zeros(taps),
        energies=np.zeros(milliseconds),
        place=count(NOT_FOUND),
        streak=count(),
        ring_band=count(),
        ring_power=number(),
    )
