"""What the network is trained for: an intelligible, faithful output at the talker's level, and true masks."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.guided.attention import LEAST_PRIOR
from hearproc.dsp.guided.bands import BANDS, EDGES_HZ, band_matrices
from hearproc.dsp.guided.candidates import CANDIDATES, DEREVERBERATED, LEARNT, SHARPENED, SHELTERED, UNPROCESSED
from hearproc.dsp.guided.network import SCENES
from hearproc.dsp.guided.postfilter import CLATTER, HEADROOM, PRESENCE, TALKER, WARNING, WIND
from hearproc.dsp.path.stft import windows
from hearproc.settings.presets import load_config
from tools.training.recorder import AUDIBLE, PRESETS, Recording

_SEGMENT_STEPS, _SEGMENT_SHIFT = 24, 8  # STOI's 384 ms
_OWN_VOICE_WEIGHT = 0.1  # in amplitude; it is far louder than the partners
_ENTRY = {pair: index for index, pair in enumerate(combinations_with_replacement(range(CANDIDATES + 1), 2))}
FLOOR_DB, BLEND_DB = -13, -26  # at which the output is judged
_SCENE_WEIGHTS = np.array([4, 1, 1, 0.5], np.float32)
_SHARE_WEIGHTS = 8, 4, 3


def _realised(preset: str) -> np.ndarray:
    """(2, bands, bands): the real and imaginary gain that the filter bank makes of a gain in each band.

    A filter that may not look ahead cannot follow a gain that changes quickly over frequency.
    """
    frame, hop = load_config(preset).stft.frame_samples, load_config(preset).stft.hop_samples
    analysis, synthesis = windows(frame, hop)
    members, shares = band_matrices(np.fft.rfftfreq(frame, 1 / RATE))
    lags = np.fft.fftfreq(frame, 1 / frame).astype(int)
    places = np.arange(frame - 2 * hop, frame) - lags[:, None]
    reach = np.pad(analysis, frame)[places + frame] @ synthesis / hop
    gains = np.fft.rfft(np.fft.irfft(shares.T) * reach) @ members
    return np.stack([gains.real, gains.imag])


_REALISED = np.array([_realised(preset) for preset in PRESETS], np.float32)
_THIRDS_HZ = 150 * 2 ** ((np.arange(16) - 0.5) / 3)
_THIRDS = (np.diff(np.clip(_THIRDS_HZ, EDGES_HZ[:-1, None], EDGES_HZ[1:, None])) / np.diff(EDGES_HZ)[:, None]).astype(
    "f"
)


def _apart(arrays: Sequence[Any]) -> list[jax.Array]:
    """Each computed once. Left alone, XLA fuses all that leads to them into each of their many uses."""
    return jax.lax.optimization_barrier(list(arrays))


def candidate_weights(verdicts: Sequence[jax.Array]) -> list[jax.Array]:
    """As postfilter.weigh_candidates."""
    usual, blend = 10 ** (FLOOR_DB / 20), 10 ** (BLEND_DB / 20)
    drowned = jnp.clip(2 * (jax.nn.sigmoid(verdicts[WIND]) + jax.nn.sigmoid(verdicts[CLATTER])) - 1, 0, 1)
    (floor,) = _apart([jax.lax.stop_gradient(usual * (1 - drowned * (1 - usual)))])
    odds = _apart([jnp.exp(jnp.clip(logit, -40, 40)) for logit in verdicts[:CANDIDATES]])
    gain, scale = _apart([floor + (1 - floor) * HEADROOM * jax.nn.sigmoid(verdicts[PRESENCE]), (1 - blend) / sum(odds)])
    weights = [gain * scale * each for each in odds]
    weights[DEREVERBERATED] += gain * blend
    weights[LEARNT] += floor * scale * odds[SHARPENED]
    weights[SHARPENED] -= floor * scale * odds[SHARPENED]
    return _apart(weights)


def _output(factors: Sequence[jax.Array], weights: list[jax.Array], preset: jax.Array) -> list[jax.Array]:
    """The weighted sum's amplitude along the reference, and the power of the rest."""

    def realised(weight: jax.Array, part: int) -> jax.Array:
        each = [(weight.reshape(-1, BANDS) @ matrices[part]).reshape(weight.shape) for matrices in _REALISED]
        return jnp.where(preset[..., None] == 0, each[0], each[1])

    gain, stray = (realised(jnp.asarray(sum(weights)), part) for part in range(2))
    weights = _apart([realised(weight, 0) for weight in weights])
    along, *across = _apart([
        jnp.asarray(sum(factors[_ENTRY[row, k + 1]] * weights[k] for k in range(max(row - 1, 0), CANDIDATES)))
        for row in range(CANDIDATES + 1)
    ])  # fmt: skip
    rest = sum(each**2 for each in across)
    return _apart([along, rest + (along**2 + rest) * stray**2 / (gain**2 + 1e-3)])


def _intelligibility(wanted: jax.Array, got: jax.Array, active: jax.Array) -> jax.Array:
    """STOI's correlation of envelopes, from band powers (steps, batch, bands), over the `active` steps."""
    steps = np.arange(0, len(wanted) - _SEGMENT_STEPS + 1, _SEGMENT_SHIFT)[:, None] + np.arange(_SEGMENT_STEPS)
    weight = active[steps][..., None]
    x, y = (jnp.sqrt(power @ _THIRDS + 1e-8)[steps] * weight for power in (wanted, got))

    def norm(v: jax.Array) -> jax.Array:
        return jnp.sqrt((v**2).sum(axis=1, keepdims=True) + 1e-10)

    y = jnp.minimum(y * norm(x) / norm(y), 6.6 * x)
    count = weight.sum(axis=1, keepdims=True)
    x, y = ((v - v.sum(axis=1, keepdims=True) / (count + 1e-6)) * weight for v in (x, y))
    correlation, trust = (x / norm(x) * y / norm(y)).sum(axis=1).mean(axis=2), count[:, 0, :, 0] ** 2
    return (correlation * trust).sum(axis=0) / (trust.sum(axis=0) + 1e-6)


def _cross_entropy(logits: jax.Array, truth: jax.Array, miss: float | np.ndarray = 1) -> jax.Array:
    """`miss` is the cost of one, over that of a false alarm."""
    plain = jax.nn.softplus(logits) - truth * logits
    return plain if np.all(miss == 1) else plain + (miss - 1) * truth * (jax.nn.softplus(logits) - logits)


def loss(
    verdicts: jax.Array, directions: jax.Array, scenes: jax.Array, batch: Recording, missed_warning: float
) -> tuple[jax.Array, dict[str, jax.Array]]:
    """`batch` has (steps, batch) first, but `factors` and `shares` have their entries before. Terms to show follow."""
    own, decided, factors = batch.own[..., None], batch.decided[..., None], list(batch.factors)
    logits = _apart(jnp.unstack(_apart([jnp.moveaxis(verdicts, -1, 0)])[0]))
    scale = batch.scale * decided * (1 - (1 - _OWN_VOICE_WEIGHT) * own)
    weights, emphasis = candidate_weights(logits), 1 + 1.5 * batch.first_word
    along, rest = _output(factors, weights, batch.preset)
    along, rest, reference = _apart([along * scale, rest * scale**2, factors[0] * scale])
    wanted, got = reference**2, along**2 + rest

    def over_all(x: jax.Array) -> jax.Array:
        return x.sum(axis=(0, 2))

    active = (wanted.sum(axis=2) > AUDIBLE) * (1 - batch.own)
    stoi, talking = _intelligibility(wanted, got, active), jnp.minimum(active.mean(axis=0) * 1.5, 1)
    level = over_all(reference * along) / (over_all(wanted) + 1)
    kept, present = level**2 * over_all(wanted) + 1, over_all(wanted) / (over_all(wanted) + 3e5)
    sdr_db = 10 * jnp.log10(kept / (over_all((along - level[:, None] * reference) ** 2 + rest) + 0.003 * kept))
    level_db = 20 * jnp.log10(jnp.maximum(level, 0.02))

    x, y = jnp.sqrt(jnp.sqrt(wanted + 1e-4)), jnp.sqrt(jnp.sqrt(got + 1e-4))
    error = (x - y) ** 2 + 0.6 * x * y * (1 - along / y**2)
    # What is cut from the talker counts again, however much noise fills the gap: STOI hardly minds it, and words do.
    chopped = jnp.maximum(x - (jnp.maximum(along, 0) + 0.02 * reference + 0.01) ** 0.5, 0) ** 2
    error = (error + 1.5 * chopped) * emphasis[..., None]
    heard = jnp.sqrt(scale**2 * sum(factors[_ENTRY[row, UNPROCESSED + 1]] ** 2 for row in range(CANDIDATES + 1)) + 1e-4)
    spectral_db = 10 * jnp.log10(over_all(error) / over_all(heard) + 0.01)

    z = [factors[_ENTRY[row, DEREVERBERATED + 1]] for row in range(DEREVERBERATED + 2)]
    share = factors[0] ** 2
    share = share / (share + (z[0] - factors[0]) ** 2 + sum(each**2 for each in z[1:]) + 1e-9)
    truth = jnp.stack([share * (1 - own), share * own, 1 - share])
    masks = -(decided * (truth * jax.nn.log_softmax(jnp.stack(logits[TALKER:WARNING]), axis=0)).sum(axis=0)).mean()
    # Loud moments count for more, as they do in what the wearer hears of these sounds.
    loudness = heard / (heard.mean(axis=(0, 2), keepdims=True) + 1e-3)
    each = zip(_SHARE_WEIGHTS, logits[WARNING:], batch.shares, (missed_warning, 1, 1), strict=True)
    shares = sum(weight * _cross_entropy(logit, share, miss) for weight, logit, share, miss in each)
    shares = (shares * decided * (0.6 + 0.4 * jnp.minimum(loudness, 8))).mean()
    misses = np.where(np.array(SCENES) == "warning", missed_warning, 1).astype(np.float32)
    scene = (batch.decided[..., None] * _cross_entropy(scenes, 0.005 + 0.99 * batch.scenes, misses)).mean(axis=(0, 1))
    # That filter gives every sound the talker's cues, so it is for wind and hiss alone.
    moved = (jnp.maximum(weights[SHELTERED], 0) * (1 - batch.unrelated[..., None])).mean()
    posterior = jax.nn.log_softmax(directions + jnp.log(batch.prior + LEAST_PRIOR))
    direction = -(batch.decided * emphasis * (batch.direction * posterior).sum(axis=2)).mean()

    off_level = jnp.maximum(-0.8 - level_db, 0) + jnp.maximum(level_db, 0)
    total = (
        10 * (talking * jnp.log(1.1 - stoi)).mean()
        + (present * (0.5 * (jnp.sqrt(1 + off_level**2) - 1) - 0.3 * sdr_db)).mean()
        + 0.35 * spectral_db.mean()
        + 4 * masks
        + 0.7 * direction
        + shares
        + scene @ _SCENE_WEIGHTS
        + 3 * moved
    )
    return total, {
        "stoi": (talking * stoi).sum() / (talking.sum() + 1e-6),
        "sdr_db": (present * sdr_db).sum() / (present.sum() + 1e-6),
        "level_db": (present * level_db).sum() / (present.sum() + 1e-6),
        "spectral_db": spectral_db.mean(),
        "masks": masks,
        "direction": direction,
        "shares": shares,
        **dict(zip(SCENES, scene, strict=True)),
    }
