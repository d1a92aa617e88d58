"""Helpers for a Python stage. Return them among the parameters, and their memories are saved with the state."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hearproc.errors import HearprocError

__all__ = ["OnnxModel", "Stft"]


class Stft:
    """A short-time Fourier transform, a hop at a time. The way back is `delay_samples` late.

    `window` is for the analysis, and a square-root Hann window if left out. The synthesis window follows from it.
    """

    def __init__(self, frame: int, hop: int, channels: int = 2, window: np.ndarray | None = None) -> None:
        self._window = np.sin(np.pi * np.arange(frame) / frame) if window is None else np.asarray(window, float)
        if not 0 < hop <= frame or self._window.shape != (frame,):
            raise HearprocError(f"Stft needs a hop from 1 to its frame of {frame} samples, and a window that long.")
        overlap = np.pad(self._window**2, (0, -frame % hop)).reshape(-1, hop).sum(axis=0)
        if overlap.min() < 1e-9:
            raise HearprocError(f"With a hop of {hop}, the window leaves gaps. Take a shorter hop.")
        self._hop, self._synthesis = hop, self._window / np.resize(overlap, frame)
        self.delay_samples = frame - hop
        self.memories = [np.zeros((channels, frame), np.float32) for _ in range(2)]

    def analyse(self, block: np.ndarray) -> np.ndarray:
        """(channels, hop) → (channels, bins) complex64, unscaled, as `torch.stft` gives it."""
        recent = self.memories[0]
        if block.shape != (len(recent), self._hop):
            raise HearprocError(
                f"Stft takes blocks of {(len(recent), self._hop)}, but got {block.shape}. "
                "Set the stage's block_samples to the hop, and pass as many rows as it has channels."
            )
        recent[...] = np.concatenate([recent[:, self._hop :], block], axis=1)
        return np.fft.rfft(recent * self._window).astype(np.complex64)

    def synthesise(self, spectra: np.ndarray) -> np.ndarray:
        """(channels or fewer, bins) → (as many, hop) float32"""
        pending = self.memories[1][: len(spectra)]
        pending += np.fft.irfft(spectra, pending.shape[1]) * self._synthesis
        block = pending[:, : self._hop].copy()
        pending[:, : self.delay_samples], pending[:, self.delay_samples :] = pending[:, self._hop :], 0
        return block


class OnnxModel:
    """An ONNX model that is called with its first `inputs` inputs, and keeps its recurrent state itself.

    Its other inputs are that state. They start as zeros, and are fed from as many of its last outputs, in order.
    `state` maps inputs to outputs by name where that is not so. An axis of any length gets 1, or else give `shapes`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        inputs: int = 1,
        state: Mapping[str, str] | None = None,
        shapes: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        self._session = _session(os.fspath(path))
        given, self._outputs = self._session.get_inputs(), [each.name for each in self._session.get_outputs()]
        names, recurrent = {each.name: each for each in given}, [each.name for each in given[inputs:]]
        self._state = dict(state or zip(recurrent[::-1], self._outputs[::-1], strict=False))
        known = self._state.keys() <= names.keys() and set(self._state.values()) < set(self._outputs)
        if not known:
            raise HearprocError(
                f"{path} has the inputs {', '.join(names)} and the outputs {', '.join(self._outputs)}. "
                "Say which carry its state, as in state={'memory': 'next_memory'}."
            )
        self._inputs = [name for name in names if name not in self._state]
        self.memories = [_zeros(names[name], (shapes or {}).get(name)) for name in self._state]

    def __call__(self, *inputs: np.ndarray) -> Any:
        """The output that is not state, or a list if there are several."""
        feed = dict(
            zip([*self._inputs, *self._state], [*map(np.ascontiguousarray, inputs), *self.memories], strict=True)
        )
        results = dict(zip(self._outputs, self._session.run(None, feed), strict=True))
        for memory, name in zip(self.memories, self._state.values(), strict=True):
            memory[...] = results.pop(name)
        return list(results.values()) if len(results) > 1 else results.popitem()[1]


def _session(path: str) -> Any:
    try:
        import onnxruntime
    except ImportError:
        raise HearprocError('An ONNX model needs ONNX Runtime. In the clone, run: pip install ".[onnx]"') from None
    if not os.path.isfile(path):
        raise HearprocError(f"There is no model at {os.path.abspath(path)}.")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # a frame is too little work to share
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


def _zeros(described: Any, shape: Sequence[int] | None) -> np.ndarray:
    kind = described.type.removeprefix("tensor(").removesuffix(")")
    shape = shape or [size if isinstance(size, int) else 1 for size in described.shape]
    return np.zeros(shape, {"float": "float32"}.get(kind, kind))
