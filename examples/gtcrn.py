"""GTCRN (Rong and others, 2024) on each ear. It takes a frame of 257 bins as pairs of numbers, and has three caches."""

import numpy as np

from hearproc.stages import OnnxModel, Stft


def prepare(frequencies_hz: np.ndarray, hop_s: float, model: str) -> tuple:
    return None, (Stft(frame=512, hop=256, channels=2), [OnnxModel(model), OnnxModel(model)])


def process(block: np.ndarray, state: np.ndarray, parameters: tuple) -> None:
    stft, models = parameters
    spectra = stft.analyse(block[:2])
    for spectrum, model in zip(spectra, models, strict=True):
        pairs = spectrum.view(np.float32).reshape(1, 257, 1, 2)
        pairs[:] = model(pairs)
    block[:2] = stft.synthesise(spectra)
