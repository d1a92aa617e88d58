"""An ONNX model's mask. The model maps (microphones as pairs of numbers, memory) to (mask, memory)."""

import numpy as np

from hearproc.stages import OnnxModel


def prepare(frequencies_hz: np.ndarray, hop_s: float, model: str) -> tuple:
    return None, OnnxModel(model)


def process(microphones: np.ndarray, mask: np.ndarray, state: np.ndarray, model: OnnxModel) -> None:
    mask[:] = model(microphones.view(np.float32).reshape(1, 1, 4, 257, 2))[0, 0]
