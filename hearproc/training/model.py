"""The network in JAX. hearproc/dsp/guided has the same one, and a test holds the two together."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.postfilter import REMOTE, WARNING
from hearproc.dsp.guided.sizes import (
    BAND_MEMORY,
    DEPTH,
    DIRECTIONS,
    JUDGEMENTS,
    LAYERS,
    LINK_MEMORY,
    MEMORY,
    MESSAGE,
    REGIONS,
    SCENE_MEMORY,
    SPANS,
    TRUST,
    WIDTH,
)
from hearproc.training.recorder import Array, Heard

Weights = dict[str, jax.Array]


class Memories(NamedTuple):
    hidden: Array
    told: Array
    bands: Array
    scene: Array
    whole: Array
    link: Array


class Answers(NamedTuple):
    """Logits."""

    verdicts: Array  # (decisions, BANDS, VERDICTS)
    directions: Array  # (steps, DIRECTIONS)
    judgements: Array  # (steps, JUDGEMENTS)
    link: Array  # (steps, the judgements of a remote microphone), or None
    remote_mix: Array  # (decisions, 1), no logit: how far that is mixed in and trusted


def no_memories() -> Memories:
    shapes = (BANDS, WIDTH), (BANDS, WIDTH), (BANDS, BAND_MEMORY), (SCENE_MEMORY,), (MEMORY,), (LINK_MEMORY,)
    return Memories._make(np.zeros(shape, np.float32) for shape in shapes)


def first_weights(random: np.random.Generator) -> dict[str, np.ndarray]:
    weights = {}
    for name, (inputs, outputs, rows) in LAYERS.items():
        gain = {"exit": 0.05, "scatter": 0.3, "entry": 0.8, "classify": 0.3, "share": 0.5, "remote": 0.5}.get(name, 1)
        weights[name] = random.normal(0, gain / np.sqrt(inputs), (inputs, outputs)).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros((rows, outputs), np.float32)
    # The memories start with lengths from one step to a few seconds.
    weights["split_bias"][:, :BAND_MEMORY] = np.linspace(2, -4.5, BAND_MEMORY)
    weights["drive_bias"][:, :MEMORY] = np.linspace(2, -5, MEMORY)
    weights["scene_drive_bias"][:, :SCENE_MEMORY] = np.linspace(0, -6, SCENE_MEMORY)
    weights["link_drive_bias"][:, :LINK_MEMORY] = np.linspace(2, -4, LINK_MEMORY)
    weights["scatter_bias"][:, -SPANS - JUDGEMENTS : -JUDGEMENTS] = 0.7
    weights["exit_bias"][:, WARNING:REMOTE] = -4
    return weights


def _linear(weights: Weights, name: str, x: jax.Array) -> jax.Array:
    y = x.reshape(-1, x.shape[-1]) @ weights[name]
    return y.reshape(*x.shape[:-1], -1) + weights[f"{name}_bias"]


def _below(x: jax.Array) -> jax.Array:
    return jnp.concatenate([x[:, :1], x[:, :-1]], axis=1)


def _above(x: jax.Array) -> jax.Array:
    return jnp.concatenate([x[:, 1:], x[:, -1:]], axis=1)


def _scan(matrix: jax.Array, start: jax.Array, drives: jax.Array, biases: jax.Array) -> jax.Array:
    def step(memory: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        new, old, gates = inputs[0], memory @ matrix + inputs[1], 2 * memory.shape[-1]
        update, reset = jnp.split(jax.nn.sigmoid((new + old)[..., :gates]), 2, axis=-1)
        memory = memory + update * (jnp.tanh(new[..., gates:] + reset * old[..., gates:]) - memory)
        return memory, memory

    return jax.lax.scan(step, start, (drives, biases))[1]


def _scan_forwards(
    matrix: jax.Array, start: jax.Array, drives: jax.Array, biases: jax.Array
) -> tuple[jax.Array, tuple]:
    memories, backwards = jax.vjp(partial(_scan, matrix), start, drives, biases)
    return memories, (backwards, jnp.concatenate([start[None], memories[:-1]]))


def _scan_backwards(kept: tuple, slopes: jax.Array) -> tuple[jax.Array, ...]:
    """The matrix gets its gradient in one product. JAX would add to it at every step, which takes far longer."""
    start, drives, biases = kept[0](slopes)
    return jnp.einsum("...i,...o->io", kept[1], biases), start, drives, biases


_unrolled = jax.custom_vjp(_scan)
_unrolled.defvjp(_scan_forwards, _scan_backwards)


def _recurrent(weights: Weights, prefix: str, start: jax.Array, inputs: jax.Array) -> jax.Array:
    """A gated recurrent unit's memory after each step."""

    drives = _linear(weights, f"{prefix}drive", jax.nn.relu(inputs))
    biases = jnp.broadcast_to(weights[f"{prefix}recur_bias"], drives.shape)
    return _unrolled(weights[f"{prefix}recur"], start, drives, biases)


def held(by_step: jax.Array, before: jax.Array, decisions: int) -> jax.Array:
    """What each decision has of the deep part's results. A step's first has the last step's, unless it is the only."""
    if decisions == 1:
        return by_step
    return jnp.concatenate([before[None], jnp.repeat(by_step, decisions, axis=0)[:-1]])


def _deep(
    weights: Weights, hidden: jax.Array, heard: Heard, memories: Memories, key: jax.Array | None
) -> tuple[jax.Array, jax.Array, jax.Array, Memories]:
    """What the bands are told, and the logits of the directions and the judgements."""

    def thinned(x: jax.Array, share: float, salt: int) -> jax.Array:
        if key is None:
            return x
        return x * jax.random.bernoulli(jax.random.fold_in(key, salt), 1 - share, x.shape[1:]) / (1 - share)

    def flat(x: jax.Array) -> jax.Array:
        return x.reshape(len(x), -1)

    def band_step(memory: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        memory = memory + inputs[0] * (inputs[1] - memory)
        return memory, memory

    lifted = jax.nn.relu(_linear(weights, "lift", jnp.concatenate([_below(hidden), hidden, _above(hidden)], axis=-1)))
    cuts = np.cumsum([BAND_MEMORY, BAND_MEMORY, MESSAGE])
    gate, value, across, upward = jnp.split(_linear(weights, "split", lifted), cuts, axis=-1)
    bands = jax.lax.scan(band_step, memories.bands, (jax.nn.sigmoid(gate), value))[1]

    regions = lifted.reshape(len(lifted), REGIONS, -1, DEPTH).mean(axis=2)
    surveyed = thinned(jnp.concatenate([flat(regions), lifted.max(axis=1), heard.pitch], axis=-1), 0.12, 0)
    scene = _recurrent(weights, "scene_", memories.scene, thinned(_linear(weights, "survey", surveyed), 0.07, 1))
    messages = thinned(jnp.concatenate([flat(upward), regions.mean(axis=1)], axis=-1), 0.05, 2)
    gathered = jnp.concatenate([messages, heard.prior, flat(heard.evidence), scene], axis=-1)
    whole = _recurrent(weights, "", memories.whole, _linear(weights, "gather", gathered))
    cuts = np.cumsum([BANDS * MESSAGE, DEPTH, DIRECTIONS, SPANS])
    downward, to_all, directions, trust, judgements = jnp.split(_linear(weights, "scatter", whole), cuts, axis=-1)

    merged = jnp.concatenate([lifted, bands, _below(across), _above(across), downward.reshape(across.shape)], axis=-1)
    told = _linear(weights, "tell", jax.nn.relu(_linear(weights, "merge", merged) + to_all[:, None]))
    return (
        told,
        directions + (trust[..., None] * heard.evidence).sum(axis=1),
        judgements + _linear(weights, "classify", scene),
        memories._replace(told=told[-1], bands=bands[-1], scene=scene[-1], whole=whole[-1]),
    )


def _link(weights: Weights, head: jax.Array, heard: Heard, memory: Array) -> tuple[jax.Array, jax.Array]:
    """As link.judge_link, for each step: the logits, and the memory."""
    both = jnp.concatenate([jax.nn.relu(head), heard.remote[:, 0]], axis=-1)
    hidden = jax.nn.relu(_linear(weights, "link_entry", both))
    regions = hidden.reshape(len(hidden), REGIONS, -1, WIDTH).mean(axis=2).reshape(len(hidden), -1)
    memories = _recurrent(
        weights, "link_", memory, _linear(weights, "link_gather", jnp.hstack([regions, heard.timing]))
    )
    return _linear(weights, "link_exit", memories), memories


def forward(
    weights: Weights, heard: Heard, remote_mix: Array, memories: Memories, key: jax.Array | None = None
) -> tuple[Answers, Memories]:
    """A random `key` takes some channels from the layers that span the spectrum, which would learn clips by heart."""
    hidden, decisions = _linear(weights, "entry", heard.features), heard.features.shape[1]
    link, mixed = None, jnp.zeros(len(hidden))
    if heard.remote is not None:
        link, memory = _link(weights, hidden[:, 0], heard, memories.link)
        # The sound does not teach the trust, or a young network would learn never to listen.
        mixed = remote_mix * jax.nn.sigmoid(jax.lax.stop_gradient(link[:, TRUST]))
        added = _linear(weights, "remote", heard.remote) + _linear(weights, "link_tell", memory)[:, None, None]
        hidden += mixed[:, None, None, None] * added
        memories = memories._replace(link=memory[-1])
    hidden = jax.nn.relu(hidden).reshape(-1, BANDS, WIDTH)
    told, directions, judgements, after = _deep(weights, hidden[::decisions], heard, memories, key)
    past, below, above = jnp.split(hidden, [WIDTH // 2, 3 * WIDTH // 4], axis=-1)
    past = jnp.concatenate([memories.hidden[None, ..., : WIDTH // 2], past[:-1]])
    joined = _linear(weights, "join", jnp.concatenate([hidden, past, _below(below), _above(above)], axis=-1))
    to_all = _linear(weights, "share", hidden.mean(axis=1))[:, None]
    joined = jax.nn.relu(joined + held(told, memories.told, decisions) + to_all)
    verdicts = _linear(weights, "exit", joined + jax.nn.relu(_linear(weights, "refine", joined)))
    answers = Answers(verdicts, directions, judgements, link, jnp.repeat(mixed, decisions)[:, None])
    return answers, after._replace(hidden=hidden[-1])
