"""An ONNX model's mask in place of the network's. The model maps (log power, memory) to (mask, memory)."""

import numpy as np
import onnxruntime


def prepare(frequencies_hz: np.ndarray, hop_s: float, model: str) -> tuple:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # a frame is too little work to share
    return np.zeros(len(frequencies_hz), np.float32), onnxruntime.InferenceSession(model, options)


def process(
    microphones: np.ndarray, mask: np.ndarray, memory: np.ndarray, session: onnxruntime.InferenceSession
) -> None:
    """`mask` (bins,) holds the network's on entry. `memory` is the stage's state."""
    log_power = np.log(np.mean(abs(microphones) ** 2, axis=0) + 1e-6)
    mask[:], memory[:] = session.run(None, {"log_power": log_power, "memory": memory})
