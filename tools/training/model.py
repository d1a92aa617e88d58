"""The network in JAX. hearproc/dsp/guided/network.py is the same one, and a test holds the two together."""

import jax
import jax.numpy as jnp
import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.network import (
    BAND_MEMORY,
    DIRECTIONS,
    LAYERS,
    MEMORY,
    MESSAGE,
    REGIONS,
    SCENES,
    SLOW_MEMORY,
    SPANS,
    WIDTH,
)
from hearproc.dsp.guided.postfilter import WARNING

Weights = dict[str, jax.Array]
Memories = tuple[jax.Array, ...]  # each of MEMORY_SHAPES, after the batch
MEMORY_SHAPES = (BANDS, BAND_MEMORY), (SLOW_MEMORY,), (MEMORY,)


def first_weights(random: np.random.Generator) -> dict[str, np.ndarray]:
    weights = {}
    for name, (inputs, outputs, rows) in LAYERS.items():
        gain = {"exit": 0.05, "scatter": 0.3, "entry": 0.8, "classify": 0.3}.get(name, 1)
        weights[name] = random.normal(0, gain / np.sqrt(inputs), (inputs, outputs)).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros((rows, outputs), np.float32)
    # The memories start with lengths from one step to a few seconds.
    weights["split_bias"][:, :BAND_MEMORY] = np.linspace(1, -4.5, BAND_MEMORY)
    weights["drive_bias"][:, :MEMORY] = np.linspace(2, -4.5, MEMORY)
    weights["slow_drive_bias"][:, :SLOW_MEMORY] = np.linspace(0, -5.5, SLOW_MEMORY)
    weights["scatter_bias"][:, -SPANS - len(SCENES) : -len(SCENES)] = 0.7
    weights["exit_bias"][:, WARNING:] = -3
    return weights


def forward(
    weights: Weights,
    features: jax.Array,
    pitch: jax.Array,
    prior: jax.Array,
    evidence: jax.Array,
    memories: Memories,
    key: jax.Array | None = None,
    dropout: float = 1,
) -> tuple[jax.Array, jax.Array, jax.Array, Memories]:
    """From a recording's fields, with (steps, batch) first, to the logits of the verdicts, directions and scenes.

    With a random `key`, each sequence lacks some channels of the layers that span the spectrum. They would otherwise
    learn the scenes by heart. `dropout` scales how many.
    """

    def thinned(x: jax.Array, share: float, salt: int) -> jax.Array:
        if key is None:
            return x
        share *= dropout
        return x * jax.random.bernoulli(jax.random.fold_in(key, salt), 1 - share, x.shape[1:]) / (1 - share)

    def linear(name: str, x: jax.Array) -> jax.Array:
        y = x.reshape(-1, x.shape[-1]) @ weights[name]
        return y.reshape(*x.shape[:-1], -1) + weights[f"{name}_bias"]

    def band_step(memory: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        memory = memory + inputs[0] * (inputs[1] - memory)
        return memory, memory

    def recurrent(name: str, start: jax.Array, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step(memory: jax.Array, new: jax.Array) -> tuple[jax.Array, jax.Array]:
            old, gates = linear(f"{name}recur", memory), 2 * memory.shape[1]
            update, reset = jnp.split(jax.nn.sigmoid((new + old)[:, :gates]), 2, axis=1)
            memory = memory + update * (jnp.tanh(new[:, gates:] + reset * old[:, gates:]) - memory)
            return memory, memory

        return jax.lax.scan(step, start, linear(f"{name}drive", jax.nn.relu(inputs)))

    hidden = jax.nn.relu(linear("entry", features))
    cuts = np.cumsum([BAND_MEMORY, BAND_MEMORY, MESSAGE])
    gate, value, across, upward = jnp.split(linear("split", hidden), cuts, axis=-1)
    band_memory, remembered = jax.lax.scan(band_step, memories[0], (jax.nn.sigmoid(gate), value))

    def flat(x: jax.Array) -> jax.Array:
        return x.reshape(*prior.shape[:2], -1)

    regions = hidden.reshape(*prior.shape[:2], REGIONS, -1, WIDTH).mean(axis=3)
    surveyed = jnp.concatenate([flat(regions), hidden.max(axis=2), pitch], axis=-1)
    slow_memory, context = recurrent(
        "slow_", memories[1], thinned(linear("survey", thinned(surveyed, 0.25, 0)), 0.15, 1)
    )
    context = thinned(context, 0.15, 2)
    heard = thinned(jnp.concatenate([flat(upward), regions.mean(axis=2)], axis=-1), 0.2, 3)
    gathered = jnp.concatenate([heard, prior, flat(evidence), context], axis=-1)
    memory, whole = recurrent("", memories[2], linear("gather", gathered))
    cuts = np.cumsum([BANDS * MESSAGE, WIDTH, DIRECTIONS, SPANS])
    downward, to_all, directions, trust, scenes = jnp.split(linear("scatter", whole), cuts, axis=-1)
    directions += (trust[..., None] * evidence).sum(axis=2)

    below = jnp.concatenate([across[:, :, :1], across[:, :, :-1]], axis=2)
    above = jnp.concatenate([across[:, :, 1:], across[:, :, -1:]], axis=2)
    joined = jnp.concatenate([hidden, remembered, below, above, downward.reshape(across.shape)], axis=-1)
    hidden = jax.nn.relu(linear("join", joined) + to_all[:, :, None])
    hidden = hidden + jax.nn.relu(linear("refine", hidden))
    return linear("exit", hidden), directions, scenes + linear("classify", context), (band_memory, slow_memory, memory)
