"""The network in JAX. hearproc/dsp/guided/network.py is the same one, and a test holds the two together."""

import jax
import jax.numpy as jnp
import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.network import BAND_MEMORY, DIRECTIONS, LAYERS, MEMORY, MESSAGE, SPANS, WIDTH

Weights = dict[str, jax.Array]
Memories = tuple[jax.Array, jax.Array]  # (batch, BANDS, BAND_MEMORY) and (batch, MEMORY)


def first_weights(random: np.random.Generator) -> dict[str, np.ndarray]:
    weights = {}
    for name, (inputs, outputs, rows) in LAYERS.items():
        gain = {"exit": 0.05, "scatter": 0.3, "entry": 0.8}.get(name, 1)
        weights[name] = random.normal(0, gain / np.sqrt(inputs), (inputs, outputs)).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros((rows, outputs), np.float32)
    # The memories start with lengths from one step to a few seconds.
    weights["split_bias"][:, :BAND_MEMORY] = np.linspace(1, -4.5, BAND_MEMORY)
    weights["drive_bias"][:, :MEMORY] = np.linspace(2, -4.5, MEMORY)
    weights["scatter_bias"][:, -SPANS:] = 1
    return weights


def forward(
    weights: Weights, features: jax.Array, prior: jax.Array, evidence: jax.Array, memories: Memories
) -> tuple[jax.Array, jax.Array, Memories]:
    """From a recording's fields, with (steps, batch) first, to the logits of the verdicts and of the directions."""

    def linear(name: str, x: jax.Array) -> jax.Array:
        y = x.reshape(-1, x.shape[-1]) @ weights[name]
        return y.reshape(*x.shape[:-1], -1) + weights[f"{name}_bias"]

    def band_step(memory: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        memory = memory + inputs[0] * (inputs[1] - memory)
        return memory, memory

    def whole_step(memory: jax.Array, new: jax.Array) -> tuple[jax.Array, jax.Array]:
        old = linear("recur", memory)
        update, reset = jnp.split(jax.nn.sigmoid((new + old)[:, : 2 * MEMORY]), 2, axis=1)
        memory = memory + update * (jnp.tanh(new[:, 2 * MEMORY :] + reset * old[:, 2 * MEMORY :]) - memory)
        return memory, memory

    hidden = jax.nn.relu(linear("entry", features))
    cuts = np.cumsum([BAND_MEMORY, BAND_MEMORY, MESSAGE])
    gate, value, across, upward = jnp.split(linear("split", hidden), cuts, axis=-1)
    band_memory, remembered = jax.lax.scan(band_step, memories[0], (jax.nn.sigmoid(gate), value))

    gathered = jnp.concatenate(
        [upward.reshape(*prior.shape[:2], -1), hidden.mean(axis=2), prior, *jnp.unstack(evidence, axis=2)], axis=-1
    )
    memory, whole = jax.lax.scan(whole_step, memories[1], linear("drive", jax.nn.relu(linear("gather", gathered))))
    cuts = np.cumsum([BANDS * MESSAGE, WIDTH, DIRECTIONS])
    downward, to_all, directions, trust = jnp.split(linear("scatter", whole), cuts, axis=-1)
    directions += (trust[..., None] * evidence).sum(axis=2)

    below = jnp.concatenate([across[:, :, :1], across[:, :, :-1]], axis=2)
    above = jnp.concatenate([across[:, :, 1:], across[:, :, -1:]], axis=2)
    joined = jnp.concatenate([hidden, remembered, below, above, downward.reshape(across.shape)], axis=-1)
    hidden = jax.nn.relu(linear("join", joined) + to_all[:, :, None])
    hidden = hidden + jax.nn.relu(linear("refine", hidden))
    return linear("exit", hidden), directions, (band_memory, memory)
