"""The optimiser, and the recent recordings that it draws from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax

from tools.training.lessons import recording_path
from tools.training.loss import loss
from tools.training.model import MEMORY_SHAPES, Memories, Weights, first_weights, forward
from tools.training.recorder import STEPS, Recording

_BATCH, _CHUNK_STEPS = 8, 128
_CHUNKS = STEPS // _CHUNK_STEPS
_FEWEST, _MOST = 120, 2000  # recordings kept; between these the newer 70%, since the older came from a poorer network
_MISSED_WARNING = 3  # times the cost of a false alarm
_MATRIX_RATE, _BIAS_RATE = 0.008, 0.004


class Trainer:
    """`progress` holds all that a run needs to go on, with the recordings in `folder`."""

    def __init__(
        self, folder: Path, seed: int, steps: int, rate: float, start: Mapping[str, np.ndarray] | None = None
    ) -> None:
        """`rate` scales the learning rate."""
        self._folder, self._steps, self._rate = folder, steps, rate
        random = np.random.default_rng(seed)
        weights = dict(start or first_weights(random))
        self._optimiser = optax.chain(
            optax.clip_by_global_norm(5),
            optax.multi_transform(
                {"matrix": optax.contrib.muon(_MATRIX_RATE, weight_decay=0.06), "bias": optax.adam(_BIAS_RATE)},
                {name: "bias" if name.endswith("_bias") else "matrix" for name in weights},
            ),
        )
        # By lesson: each chunk starts from the memories that the one before last ended with, so runs are long.
        memories: dict[int, list[np.ndarray]] = {}
        self.progress: dict[str, Any] = {
            "random": random,
            "weights": weights,
            "moments": self._optimiser.init(weights),
            "memories": memories,
            "seen": 0,
        }
        self._compiled_step = jax.jit(self._step, static_argnames="later")

    def weights(self) -> dict[str, Any]:
        return {name: np.asarray(value) for name, value in self.progress["weights"].items()}

    def add(self, numbers: range) -> list[int]:
        """Returns the lessons that it is done with."""
        memories = self.progress["memories"]
        memories |= {n: [np.zeros((_CHUNKS + 1, *shape), np.float32) for shape in MEMORY_SHAPES] for n in numbers}
        self.progress["seen"] += len(numbers)
        done = list(memories)[: -min(max(round(0.7 * self.progress["seen"]), _FEWEST), _MOST)]
        for number in done:
            del memories[number]
        return done

    def train(self, until: int, steps: int) -> dict[str, float]:
        """Take the `steps` steps that end at step `until` of the schedule. Returns the loss's mean terms."""
        progress, terms, numbers = self.progress, [], list(self.progress["memories"])
        for step in range(until - steps, until):
            picks = progress["random"].integers([len(numbers), _CHUNKS], size=(_BATCH, 2))
            chosen = [(numbers[index], chunk) for index, chunk in picks]
            if later := 3 * step >= self._steps:
                self._follow_on([number for number, chunk in chosen if not chunk])
            memories = tuple(
                np.stack([progress["memories"][number][part][chunk] for number, chunk in chosen])
                for part in range(len(MEMORY_SHAPES))
            )
            rate = min(1, (1 - step / self._steps) / 0.7 + 0.01) * self._rate
            progress["weights"], progress["moments"], memories, shown = self._compiled_step(
                progress["weights"], progress["moments"], self._batch(chosen), memories, rate, step, later=later
            )
            for part, after in enumerate(map(np.asarray, memories)):
                for (number, chunk), memory in zip(chosen, after, strict=True):
                    progress["memories"][number][part][chunk + 1] = memory
            terms.append(shown)
        return {name: float(np.mean([each[name] for each in terms])) for name in terms[0]}

    def _follow_on(self, starting: list[int]) -> None:
        """Most start from the memories that another ended with. A day is long, and one scene gives way to the next."""
        memories, random = self.progress["memories"], self.progress["random"]
        for number in starting:
            before, kept = memories[random.choice(list(memories))], random.random() < 0.7
            for own, other in zip(memories[number], before, strict=True):
                own[0] = kept * other[-1]

    def _batch(self, chosen: list[tuple[int, int]]) -> Recording:
        tables = [
            np.load(recording_path(self._folder, number), mmap_mode="r")[chunk * _CHUNK_STEPS :][:_CHUNK_STEPS]
            for number, chunk in chosen
        ]
        batch = Recording._make(np.stack([table[name] for table in tables], 1) for name in Recording._fields)
        factors, shares = (np.ascontiguousarray(np.moveaxis(x, 2, 0)) for x in (batch.factors, batch.shares))
        return batch._replace(factors=factors, shares=shares)

    def _step(
        self, weights: Weights, moments: Any, batch: Recording, memories: Memories, rate: float, step: int, later: bool
    ) -> tuple:
        batch = Recording._make(field.astype("float32") for field in batch)

        def objective(weights: Weights) -> tuple[jax.Array, tuple]:
            verdicts, directions, scenes, after = forward(
                weights,
                batch.features,
                batch.pitch,
                batch.prior,
                batch.evidence,
                memories,
                jax.random.key(step),
                0.5 if later else 1,
            )
            total, terms = loss(verdicts, directions, scenes, batch, _MISSED_WARNING if later else 1)
            return total, (after, terms)

        gradients, (after, terms) = jax.grad(objective, has_aux=True)(weights)
        updates, moments = self._optimiser.update(gradients, moments, weights)
        return {name: weights[name] + rate * updates[name] for name in weights}, moments, after, terms
