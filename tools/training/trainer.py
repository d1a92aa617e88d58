"""The optimiser, and the recent recordings that it draws from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.network import BAND_MEMORY, MEMORY
from tools.training.loss import loss
from tools.training.model import Memories, Weights, first_weights, forward
from tools.training.recorder import STEPS, Recording

_BATCH, _CHUNK_STEPS = 8, 128
_CHUNKS = STEPS // _CHUNK_STEPS
_FEWEST, _MOST = 120, 1500  # recordings kept; between these, the newer half, since the older came from a poorer network
_MATRIX_RATE, _BIAS_RATE = 0.008, 0.004


class _Kept(NamedTuple):
    """Each chunk starts from the memories that the one before it last ended with, so the network meets long runs."""

    recording: Recording
    band_memories: np.ndarray  # (_CHUNKS + 1, BANDS, BAND_MEMORY)
    memories: np.ndarray  # (_CHUNKS + 1, MEMORY)


class Trainer:
    def __init__(self, seed: int, steps: int, rate: float, start: Mapping[str, np.ndarray] | None = None) -> None:
        """`rate` scales the learning rate. From `start`, it keeps its early recordings too."""
        self._random, self._steps = np.random.default_rng(seed), steps
        self._weights: Any = dict(start or first_weights(self._random))
        self._rate, self._fresh = rate, start is None
        self._kept: list[_Kept] = []
        self._seen = 0
        self._optimiser = optax.chain(
            optax.clip_by_global_norm(5),
            optax.multi_transform(
                {"matrix": optax.contrib.muon(_MATRIX_RATE, weight_decay=0.02), "bias": optax.adam(_BIAS_RATE)},
                {name: "bias" if name.endswith("_bias") else "matrix" for name in self._weights},
            ),
        )
        self._moments = self._optimiser.init(self._weights)
        self._compiled_step = jax.jit(self._step)

    def weights(self) -> dict[str, Any]:
        return {name: np.asarray(value) for name, value in self._weights.items()}

    def add(self, recordings: list[Recording]) -> None:
        shapes = (_CHUNKS + 1, BANDS, BAND_MEMORY), (_CHUNKS + 1, MEMORY)
        self._kept += [_Kept(each, *(np.zeros(shape, np.float32) for shape in shapes)) for each in recordings]
        self._seen += len(recordings)
        self._kept = self._kept[-min(max(self._seen // (1 + self._fresh), _FEWEST), _MOST) :]

    def train(self, until: int, steps: int) -> dict[str, float]:
        """Take the `steps` steps that end at step `until` of the schedule. Returns the loss's mean terms."""
        terms = []
        for step in range(until - steps, until):
            picks = self._random.integers([len(self._kept), _CHUNKS], size=(_BATCH, 2))
            chosen = [(self._kept[index], chunk) for index, chunk in picks]
            memories = tuple(np.stack([kept[part][chunk] for kept, chunk in chosen]) for part in (1, 2))
            rate = min(1, (1 - step / self._steps) / 0.8 + 0.01) * self._rate
            self._weights, self._moments, memories, shown = self._compiled_step(
                self._weights, self._moments, _batch(chosen), memories, rate
            )
            for (kept, chunk), band_memory, memory in zip(chosen, *map(np.asarray, memories), strict=True):
                kept.band_memories[chunk + 1], kept.memories[chunk + 1] = band_memory, memory
            terms.append(shown)
        return {name: float(np.mean([each[name] for each in terms])) for name in terms[0]}

    def _step(self, weights: Weights, moments: Any, batch: Recording, memories: Memories, rate: float) -> tuple:
        batch = batch._replace(features=batch.features.astype("float32"), factors=batch.factors.astype("float32"))

        def objective(weights: Weights) -> tuple[jax.Array, tuple]:
            verdicts, directions, after = forward(weights, batch.features, batch.prior, batch.evidence, memories)
            total, terms = loss(verdicts, directions, batch)
            return total, (after, terms)

        gradients, (after, terms) = jax.grad(objective, has_aux=True)(weights)
        updates, moments = self._optimiser.update(gradients, moments, weights)
        return {name: weights[name] + rate * updates[name] for name in weights}, moments, after, terms


def _batch(chosen: list[tuple[_Kept, int]]) -> Recording:
    def gathered(field: int) -> np.ndarray:
        return np.stack([kept.recording[field][chunk * _CHUNK_STEPS :][:_CHUNK_STEPS] for kept, chunk in chosen], 1)

    presets = np.array([kept.recording.preset for kept, _ in chosen])
    batch = Recording._make([*map(gathered, range(len(Recording._fields) - 1)), presets])
    return batch._replace(factors=np.ascontiguousarray(np.moveaxis(batch.factors, 2, 0)))
