"""The optimiser. It takes the pupils one by one, since a single stretch's arrays stay in the CPU's cache."""

from collections.abc import Sequence
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from hearproc.dsp.guided.sizes import LAYERS
from hearproc.dsp.path.stft import Grid
from hearproc.training.loss import loss
from hearproc.training.model import Weights, forward
from hearproc.training.output import Output, apart, render
from hearproc.training.pupil import Carried, Pupil, Stretch

_MATRIX_RATE, _BIAS_RATE = 0.006, 0.003
_OPTIMISER = optax.multi_transform(
    {"matrix": optax.contrib.muon(_MATRIX_RATE, weight_decay=0.04), "bias": optax.adam(_BIAS_RATE)},
    dict.fromkeys(LAYERS, "matrix") | {f"{name}_bias": "bias" for name in LAYERS},
)
_LARGEST_NORM = 12.0  # of one stretch's gradient; most are larger, and a few so large that they would drown the rest
_MEAN_STEPS = 300


class Progress(NamedTuple):
    weights: Weights
    mean: Weights  # over the last few hundred steps, which takes out their jitter
    moments: Any
    steps: Any


def begin(weights: dict[str, Any]) -> Progress:
    return Progress(weights, weights, _OPTIMISER.init(weights), jnp.zeros((), "int32"))


def judge(
    weights: Weights, stretch: Stretch, carried: Carried, grid: Grid, key: jax.Array | None = None
) -> tuple[jax.Array, tuple[Carried, Output, dict[str, jax.Array]]]:
    """The loss; and what the stretch leaves, its output, and the loss's terms."""
    heard, candidates, labels = jax.tree.map(lambda x: x.astype("float32"), stretch.example)
    answers, memories = forward(weights, heard, stretch.controls.remote_mix, carried.memories, key)
    verdicts = apart(jnp.unstack(apart([jnp.moveaxis(answers.verdicts, -1, 0)])[0]))
    output, lately = render(answers, verdicts, candidates, stretch.controls, carried.lately, grid)
    total, terms = loss(answers, verdicts, output, labels, stretch.hold_s, heard.prior, stretch.controls)
    return total, (Carried(memories, lately), output, terms)


@partial(jax.jit, static_argnames="grid")
def _add_gradient(
    summed: Weights, weights: Weights, stretch: Stretch, carried: Carried, seed: int, grid: Grid
) -> tuple[Weights, Carried, dict[str, jax.Array]]:
    """What is not finite teaches nothing, and leaves nothing."""
    gradient, (carried, _, terms) = jax.grad(judge, has_aux=True)(weights, stretch, carried, grid, jax.random.key(seed))
    gradient, carried = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0), (gradient, carried))
    norm = jnp.sqrt(sum((each**2).sum() for each in gradient.values()))
    scale = _LARGEST_NORM / jnp.maximum(norm, _LARGEST_NORM)
    return {name: summed[name] + scale * gradient[name] for name in summed}, carried, terms | {"norm": norm}


@jax.jit
def _update(progress: Progress, gradient: Weights, rate: float) -> Progress:
    updates, moments = _OPTIMISER.update(gradient, progress.moments, progress.weights)
    weights = {name: progress.weights[name] + rate * updates[name] for name in updates}
    mean = optax.incremental_update(weights, progress.mean, jnp.maximum(1 / _MEAN_STEPS, 10 / (10 + progress.steps)))
    return Progress(weights, mean, moments, progress.steps + 1)


def learn(progress: Progress, pupils: Sequence[Pupil], rate: float) -> tuple[Progress, dict[str, float]]:
    """A step on each pupil's next stretch, and the loss's mean terms. `rate` scales the learning rate."""
    summed, terms = jax.tree.map(np.zeros_like, progress.weights), []
    for number, pupil in enumerate(pupils):
        stretch, seed = next(pupil.day), int(progress.steps) * len(pupils) + number
        summed, pupil.carried, each = _add_gradient(summed, progress.weights, stretch, pupil.carried, seed, pupil.grid)
        terms.append(each)
    return _update(progress, summed, rate), {name: fmean(float(x[name]) for x in terms) for name in terms[0]}
