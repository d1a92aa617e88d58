"""Impulse responses from an exponential sweep (Farina, 2000), and whether a take can be trusted."""

import numpy as np
from scipy import fft, signal

from hearproc.errors import HearprocError
from hearproc.numeric import eased
from hearproc.settings.config import Microphones

TAIL_S = 1.5  # after the sweep: the interface's delay, the way through the air, and the room
LEAST_SNR_DB = 15
_LOWEST_HZ, _CUT_HZ, _JUDGED_HZ = 10, 30, (150, 7500)
_FADES_S = 0.1, 0.005
_LEAD_S, _SHORTEST_S, _LONGEST_S, _BLOCK_S = 0.004, 0.05, 1.0, 0.01
_RAIL, _CLEAREST_CHANCE_PEAK = 0.98, 12
_CLICK, _FAINTEST_CLICK = 150, 0.003  # in power: over the noise's median, and of the sweep's


class BadTake(HearprocError):
    pass


def make_sweep(sample_rate: int, duration_s: float, level_dbfs: float) -> np.ndarray:
    times_s = np.arange(round(duration_s * sample_rate)) / sample_rate
    fades = eased(times_s / _FADES_S[0]) * eased(times_s[::-1] / _FADES_S[1])
    wave = signal.chirp(times_s, _LOWEST_HZ, duration_s, sample_rate / 2, "logarithmic", -90)
    return (10 ** (level_dbfs / 20) * fades * wave).astype(np.float32)


def response_of(
    take: np.ndarray, sweep: np.ndarray, rate: int, microphones: Microphones, *, xrun: bool = False
) -> tuple[np.ndarray, float]:
    """(samples, microphones) from just before the first arrival, and the lowest SNR in dB.

    `take` has all inputs from the sweep's start on. They get the config's trims, polarities and delays, as in a run.
    An `xrun` that the driver reported counts only if it has left a click, since many lose no sample.
    """
    channels = np.array(microphones.channels)
    heard = take[:, channels - 1].astype(float)
    if (clipped := ~(abs(heard).max(axis=0) < _RAIL)).any():
        raise BadTake(f"Input {channels[clipped][0]} clipped. Lower --level, or the loudspeaker's volume.")
    waits = microphones.delay_samples(rate)
    heard = np.column_stack([np.roll(*each) for each in zip(heard.T, waits, strict=True)]) * microphones.gains()
    whole = _deconvolved(heard, sweep, rate)[: round(TAIL_S * rate)]
    envelope = abs(whole).max(axis=1)
    if not envelope.max() > _CLEAREST_CHANCE_PEAK * np.median(envelope):
        raise BadTake("The sweep was not heard over the noise. Check the loudspeaker and --speaker, or raise --level.")
    start = max(int(np.argmax(envelope > envelope.max() / 4)) - round(_LEAD_S * rate), 0)
    response = _until_noise(whole[start:], rate)
    sound, noise = _explained_and_left(heard, np.pad(response, ((start, 0), (0, 0))), sweep, rate)
    snrs_db = 10 * np.log10(sound.sum(axis=0) / noise.sum(axis=0))
    if xrun and noise.max() > max(_CLICK * np.median(noise), _FAINTEST_CLICK * sound.mean()):
        raise BadTake("The audio device dropped samples. Close other programs.")
    if snrs_db.min() < LEAST_SNR_DB:
        raise BadTake(
            f"The take is too noisy: input {channels[snrs_db.argmin()]} has the sweep at an SNR of "
            f"{snrs_db.min():.0f} dB, and it needs {LEAST_SNR_DB}. Keep quiet and still, or raise --level."
        )
    return response, float(snrs_db.min())


def _deconvolved(heard: np.ndarray, sweep: np.ndarray, rate: int) -> np.ndarray:
    """The loudspeaker's harmonics come out before time 0. Rumble is cut by a causal filter, which rings only after."""
    size = fft.next_fast_len(len(heard) + len(sweep), real=True)
    sent, frequencies_hz = fft.rfft(sweep.astype(float), size), fft.rfftfreq(size, 1 / rate)
    kept = signal.freqz(*signal.butter(2, _CUT_HZ, "highpass", fs=rate), frequencies_hz, fs=rate)[1]
    kept *= eased((rate / 2 - frequencies_hz) / (0.03 * rate))
    inverse = kept * sent.conj() / (abs(sent) ** 2 + 1e-3 * np.median(abs(sent) ** 2))
    return fft.irfft(fft.rfft(heard.T, size) * inverse, size).T


def _until_noise(response: np.ndarray, rate: int) -> np.ndarray:
    """Faded out where it sinks into the noise, which would only add error."""
    block = round(_BLOCK_S * rate)
    powers = (response[: len(response) // block * block] ** 2).reshape(-1, block * response.shape[1]).mean(axis=1)
    over = np.cumsum(powers - 2 * np.median(powers[len(powers) * 3 // 4 :]))
    length = round(rate * np.clip((over.argmax() + 2) * _BLOCK_S, _SHORTEST_S, _LONGEST_S))
    response = response[:length]
    return response * eased(np.arange(len(response))[::-1, None] / block)


def _explained_and_left(heard: np.ndarray, response: np.ndarray, sweep: np.ndarray, rate: int) -> list[np.ndarray]:
    """Each sample's power. All that the response does not explain counts as noise, a cough and distortion too."""
    explained = signal.fftconvolve(np.pad(sweep, (0, len(heard)))[:, None], response, axes=0)[: len(heard)]
    heard = signal.lfilter(*signal.butter(2, _CUT_HZ, "highpass", fs=rate), heard, axis=0)
    band = signal.butter(4, (_JUDGED_HZ[0], min(_JUDGED_HZ[1], 0.4 * rate)), "bandpass", fs=rate, output="sos")
    return [signal.sosfilt(band, x, axis=0) ** 2 + 1e-30 for x in (explained, heard - explained)]
