"""From the network's answers to the sound at one ear, in JAX: the post-filter and the synthesis, as they run."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.guided.bands import BANDS, band_matrices
from hearproc.dsp.guided.candidates import CANDIDATES, DEREVERBERATED, LEARNT, SHARPENED, UNPROCESSED
from hearproc.dsp.guided.postfilter import HEADROOM, PRESENCE, REMOTE, WARNING, WIND
from hearproc.dsp.guided.sizes import CONVERSATION
from hearproc.dsp.guided.surroundings import DEEPEST, FOCUS_IN_S, SWELL_PER_S
from hearproc.dsp.path.stft import Grid, windows
from hearproc.training.model import Answers, held
from hearproc.training.recorder import Array


class Controls(NamedTuple):
    """What the user has set."""

    floor: Array  # linear
    blend: Array  # the share that skips the spatial filters
    passing: Array  # 1 for `suppress: for-speech`, and 0 for `always`
    told: Array  # 1 with a look direction or a calibration
    remote_mix: Array


class Lately(NamedTuple):
    """What one stretch of sound leaves to the next."""

    conversation: Array
    focus: Array
    weights: Array  # (candidates, BANDS)
    tail: Array  # (hop,)


class Output(NamedTuple):
    sound: Array  # (samples,), a hop late
    weights: list[Array]  # (decisions, BANDS), for each candidate
    calm: Array  # (decisions,), the share at which the surroundings are to pass


def at_start(grid: Grid, remote: bool) -> Lately:
    start = Lately._make(np.zeros(shape, np.float32) for shape in ((), (), (CANDIDATES + remote, BANDS), (grid.hop,)))
    start.weights[UNPROCESSED] = 1
    return start


def apart(arrays: Sequence[Any]) -> list[jax.Array]:
    """Each computed once. Left alone, XLA fuses all that leads to them into each of their many uses."""
    return jax.lax.optimization_barrier(list(arrays))


def _focus(conversation: jax.Array, told: jax.Array, before: jax.Array, since_s: float) -> jax.Array:
    """As surroundings.follow_conversation."""

    def step(focus: jax.Array, conversing: jax.Array) -> tuple[jax.Array, jax.Array]:
        change = jnp.where(conversing, 1 / FOCUS_IN_S, (focus - 1 - DEEPEST) * SWELL_PER_S)
        focus = jnp.clip(focus + change * since_s, 0, 1)
        return focus, focus

    return jax.lax.scan(step, before, (conversation > 0) | (told > 0))[1]


def _candidate_weights(
    verdicts: Sequence[jax.Array], controls: Controls, calm: jax.Array, remotes: int
) -> list[jax.Array]:
    """As postfilter.weigh_candidates."""
    floor, blend, passing, _, remote_mix = controls
    odds = apart([jnp.exp(jnp.clip(logit, -40, 40)) for logit in verdicts[:CANDIDATES]])
    presence, warning, wind = apart([jax.nn.sigmoid(verdicts[k]) for k in (PRESENCE, WARNING, WIND)])
    rest = (1 - passing * warning) * (1 - calm[..., None] * (1 - wind))
    remote = remote_mix * jax.nn.sigmoid(verdicts[REMOTE]) if remotes else 0
    gain, scale = apart([floor + (1 - floor) * HEADROOM * presence, rest * (1 - blend) * (1 - remote) / sum(odds)])
    weights = [gain * scale * each for each in odds] + [gain * rest * (1 - blend) * remote] * remotes
    weights[DEREVERBERATED] += gain * rest * blend
    weights[LEARNT] += floor * scale * odds[SHARPENED]
    weights[SHARPENED] -= floor * scale * odds[SHARPENED]
    weights[UNPROCESSED] += 1 - rest
    return apart(weights)


def _synthesis(grid: Grid, bins: int) -> np.ndarray:
    """(2, bins, 2 hop): what the real and the imaginary part of each bin add to the output."""
    each = np.fft.irfft(np.multiply.outer([1, 1j], np.eye(bins, grid.frame // 2 + 1)))
    return (each[..., -2 * grid.hop :] * windows(grid.frame, grid.hop)[1]).astype(np.float32)


def render(
    answers: Answers,
    verdicts: Sequence[jax.Array],
    candidates: jax.Array,
    controls: Controls,
    lately: Lately,
    grid: Grid,
) -> tuple[Output, Lately]:
    """`verdicts` are the answers', one by one, and `candidates` a Recording's."""
    steps, bins = len(candidates), candidates.shape[-1]
    candidates = candidates.reshape(-1, *candidates.shape[2:])
    hops, conversation = len(candidates) // len(verdicts[0]), jax.lax.stop_gradient(answers.judgements[:, CONVERSATION])
    judged = held(conversation, lately.conversation, len(verdicts[0]) // steps)
    focus = _focus(judged, controls.told, lately.focus, hops * grid.hop / RATE)
    calm = controls.passing * (1 - focus)
    weights = _candidate_weights(
        verdicts, controls._replace(remote_mix=answers.remote_mix), calm, candidates.shape[1] - CANDIDATES
    )

    shares = np.zeros((BANDS, bins), np.float32)
    shares[:, : grid.frame // 2 + 1] = band_matrices(grid.frequencies_hz)[1].T
    real = imaginary = jnp.zeros((len(candidates), bins))
    for k, goals in enumerate(weights):
        before = jnp.concatenate([lately.weights[None, k], goals[:-1]])
        by_hop = jnp.stack([before + (goals - before) * ((hop + 1) / hops) for hop in range(hops)], 1)
        in_bins = by_hop.reshape(-1, BANDS) @ shares
        real, imaginary = real + in_bins * candidates[:, k, 0], imaginary + in_bins * candidates[:, k, 1]
    synthesis = _synthesis(grid, bins)
    heads, tails = jnp.split(real @ synthesis[0] + imaginary @ synthesis[1], 2, axis=1)
    sound = (heads + jnp.concatenate([lately.tail[None], tails[:-1]])).ravel()
    return Output(sound, weights, calm), Lately(
        conversation[-1], focus[-1], jnp.stack([x[-1] for x in weights]), tails[-1]
    )
