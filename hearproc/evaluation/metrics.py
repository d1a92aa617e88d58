"""Speech quality measures against a reference, at 16 kHz."""

import importlib.util
import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from pystoi import stoi
from scipy.signal.windows import hann

from hearproc.dsp import RATE
from hearproc.errors import HearprocError

_SEGMENT, _SHIFT, _FFT = 480, 120, 1024  # 30 ms, overlapping by three quarters
_LIMITS_DB = -10, 35
_SILENT = 1e-5  # of the reference, in amplitude
_EPSILON = float(np.finfo(np.float64).eps)
# Hu and Loizou's (2008) 25 critical bands, which lie edge to edge from a first centre at 50 Hz.
_BANDWIDTHS_HZ = np.array(
    [70.0] * 7
    + [77.3724, 86.0056, 95.3398, 105.411, 116.256, 127.914, 140.423, 153.823, 168.154]
    + [183.457, 199.776, 217.153, 235.631, 255.255, 276.072, 298.126, 321.465, 346.136]
)

Measure = Callable[[np.ndarray, np.ndarray], float]  # of (reference, signal), one ear each


class Unmeasurable(HearprocError):
    """Its message says why a measure cannot be taken of a sound."""


def _segments(signal: np.ndarray) -> np.ndarray:
    starts = np.arange(0, len(signal) - _SEGMENT + 1, _SHIFT)
    return signal[starts[:, None] + np.arange(_SEGMENT)] * hann(_SEGMENT + 2)[1:-1]


@cache
def _critical_bands() -> np.ndarray:
    """(bins, bands): Gaussian weights of equal area, cut off where they are small."""
    bin_hz = RATE / _FFT
    centres = (50 + np.cumsum(_BANDWIDTHS_HZ) - _BANDWIDTHS_HZ) // bin_hz
    distance = np.subtract.outer(np.arange(_FFT // 2), centres) * bin_hz / _BANDWIDTHS_HZ
    log_weight = np.log(_BANDWIDTHS_HZ[0] / _BANDWIDTHS_HZ) - 11 * distance**2
    return np.where(log_weight > -30 / (2 * 2.303), np.exp(log_weight), 0)


def _require_sound(reference: np.ndarray, signal: np.ndarray) -> None:
    """Silence has an SNR of 0 dB by these measures, which is more than a noisy mix has."""
    if signal.std() <= _SILENT * reference.std():
        raise Unmeasurable("an ear is silent")


def fwssnr(reference: np.ndarray, signal: np.ndarray, normalised: bool = True) -> float:
    """Frequency-weighted segmental SNR in dB. Normalising each spectrum makes it blind to overall level."""
    _require_sound(reference, signal)

    def bands(x: np.ndarray) -> np.ndarray:
        spectra = np.abs(np.fft.rfft(_segments(x + _EPSILON), _FFT)[:, : _FFT // 2])
        return (spectra / spectra.sum(axis=1, keepdims=True) if normalised else spectra) @ _critical_bands()

    wanted, got = bands(reference), bands(signal)
    weights = wanted**0.2
    band_snr = 20 * np.log10(wanted / np.maximum(abs(wanted - got), _EPSILON**0.5))
    return float(np.mean(np.clip((weights * band_snr).sum(axis=1) / weights.sum(axis=1), *_LIMITS_DB)))


def srr(reference: np.ndarray, signal: np.ndarray) -> float:
    """Segmental ratio of the reference to all that differs from it, in dB."""
    _require_sound(reference, signal)
    wanted, error = (np.square(_segments(x)).sum(axis=1) for x in (reference, signal - reference))
    return float(np.mean(np.clip(decibels(wanted, error), *_LIMITS_DB)))


def _projection(reference: np.ndarray, signal: np.ndarray) -> float:
    return float(np.dot(signal, reference) / np.dot(reference, reference))


def si_sdr(reference: np.ndarray, signal: np.ndarray) -> float:
    _require_sound(reference, signal)
    scaled = _projection(reference, signal) * reference
    error = np.sum((signal - scaled) ** 2)
    return float(decibels(np.sum(scaled**2) + _EPSILON, error))


def level_db(reference: np.ndarray, signal: np.ndarray) -> float:
    """The gain of the reference within the signal."""
    return float(20 * np.log10(abs(_projection(reference, signal)) + _EPSILON))


def intelligibility(reference: np.ndarray, signal: np.ndarray) -> float:
    """pystoi gives a stand-in value with a warning, or fails, where there is too little sound."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Not enough STFT frames")
            return float(stoi(reference, signal, RATE))
    except (RuntimeWarning, ValueError, IndexError):
        raise Unmeasurable("the reference has under 384 ms within 40 dB of its loudest moment") from None


def decibels(power: np.ndarray | float, over: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(power / (over + _EPSILON) + _EPSILON)


def _pesq(reference: np.ndarray, signal: np.ndarray) -> float:
    from pesq import PesqError, pesq

    # In pieces, because the reference code holds at most 50 utterances and overruns its memory with more.
    count = -(-len(signal) // (10 * RATE))
    pieces = zip(np.array_split(reference, count), np.array_split(signal, count), strict=True)
    scores = [pesq(RATE, *pair, "wb", PesqError.RETURN_VALUES) for pair in pieces if pair[0].any() and pair[1].any()]
    if not (scores := [score for score in scores if score > 0]):
        raise Unmeasurable("it finds no utterance")
    return float(np.mean(scores))


MEASURES: dict[str, Measure] = {
    "fwssnr": fwssnr,
    "fwssnr_raw": partial(fwssnr, normalised=False),
    "srr": srr,
    "si_sdr": si_sdr,
    "stoi": intelligibility,
}


def both_ears(measure: Measure, reference: np.ndarray, signal: np.ndarray) -> float:
    return float(np.mean([measure(reference[:, ear].copy(), signal[:, ear].copy()) for ear in (0, 1)]))


def optional_measures() -> dict[str, Measure]:
    return {"pesq": _pesq} if importlib.util.find_spec("pesq") else {}


def improvements(reference: np.ndarray, mix: np.ndarray, output: np.ndarray) -> dict[str, float]:
    """Each measure of the output less that of the front microphones, and the talker's level."""
    gains = {name: both_ears(f, reference, output) - both_ears(f, reference, mix) for name, f in MEASURES.items()}
    return gains | {"level_db": both_ears(level_db, reference, output)}
