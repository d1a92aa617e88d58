"""Finding an output that comes straight back as an input, before anything is played aloud."""

import numpy as np

_LEVEL = 9e-5  # −81 dBFS: too faint to hear, and yet three steps of a 16-bit converter
_LOUDEST_LEAK = 0.5  # an acoustic path gives less, and a loop that gives more is about to howl anyway
_CLEAREST_CHANCE_PEAK = 8  # times the correlation's RMS

WHISPER = (_LEVEL * np.random.default_rng(0).choice([-1, 1], 4096)).astype(np.float32)  # played round and round


def looped_inputs(heard: np.ndarray) -> list[int]:
    """The columns of `heard`, which is one WHISPER long, that hold it at about its own level."""
    spectra = np.fft.rfft(np.nan_to_num(heard, posinf=0, neginf=0), axis=0)
    gains = abs(np.fft.irfft(spectra * np.fft.rfft(WHISPER).conj()[:, None], axis=0)) / np.sum(WHISPER**2)
    # A converter's filters spread the peak over a few samples.
    peaks = np.sqrt(np.max([sum(np.roll(gains**2, shift, axis=0) for shift in range(4))], axis=(0, 1)))
    clear = gains.max(axis=0) > _CLEAREST_CHANCE_PEAK * np.sqrt(np.mean(gains**2, axis=0))
    return np.flatnonzero(clear & (peaks > _LOUDEST_LEAK)).tolist()
