"""What the network is trained for: the wanted sound, intelligible and at its level, and true masks and judgements."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.guided.attention import LEAST_PRIOR
from hearproc.dsp.guided.bands import EDGES_HZ, band_matrices
from hearproc.dsp.guided.candidates import SHELTERED
from hearproc.dsp.guided.postfilter import TALKER, WARNING, WIND
from hearproc.dsp.guided.sizes import (
    CONDITION,
    CONDITIONS,
    CONVERSATION,
    DIRECTIONS,
    JUDGEMENTS,
    REMOTE_TALKS,
    SCENES,
    STEP_SAMPLES,
    TRUST,
)
from hearproc.training.labels import LONGEST_HOLD_S, Labels
from hearproc.training.model import Answers
from hearproc.training.output import Controls, Output, apart
from hearproc.training.recorder import Array
from hearproc.training.remotes import Link

_SHIFT, _OVERLAP, _FFT = 128, 3, 512  # frames as long as STOI's
_WINDOW = np.sin(np.pi * (np.arange(_OVERLAP * _SHIFT, dtype=np.float32) + 0.5) / (_OVERLAP * _SHIFT)) ** 2
_MEMBERS = (band_matrices(np.fft.rfftfreq(_FFT, 1 / RATE))[0] > 0).astype(np.float32)
_THIRDS_HZ = 150 * 2 ** ((np.arange(16) - 0.5) / 3)
_THIRDS = np.float32(np.diff(np.clip(_THIRDS_HZ, EDGES_HZ[:-1, None], EDGES_HZ[1:, None])) / np.diff(EDGES_HZ)[:, None])
_SEGMENT_FRAMES, _SEGMENT_SHIFT = 48, 16  # STOI's 384 ms
_AUDIBLE = 15  # a talker at a lesson's level has a power near 3e4 in a frame
_OWN_VOICE_WEIGHT = 0.1  # in amplitude; it is far louder than the partners
_CONVERSATION_S = 2.0  # of hold, which takes a third of a second to earn: any sound begins as a word does
_JUDGEMENT_WEIGHTS = np.array([4, 2, 2, 0.4, 4, 3], np.float32)
_AHEAD = np.float32(np.arange(DIRECTIONS) == 0)
_MISSED_WARNING, _MISTAKEN_TRUST, _MISTAKEN_SONG = 3, 5, 3  # times the cost of the opposite error


class Frames(NamedTuple):
    """Band powers, (frames, BANDS)."""

    talker: Array
    wanted: Array
    mix: Array
    output: Array
    common: Array  # the inner product of the output and the wanted sound


def _spectra(sound: jax.Array) -> jax.Array:
    blocks = sound.reshape(-1, _SHIFT)
    frames = jnp.hstack([blocks[k : len(blocks) - _OVERLAP + 1 + k] for k in range(_OVERLAP)])
    return jnp.fft.rfft(frames * _WINDOW, _FFT)


def _frames(output: Output, labels: Labels, controls: Controls) -> Frames:
    talker, warning, surroundings, mix = (each.ravel() for each in jnp.unstack(labels.sounds, axis=1))
    wanted = talker + controls.passing * warning + jnp.repeat(output.calm, len(mix) // len(output.calm)) * surroundings
    spectra = [_spectra(sound) for sound in (talker, wanted, mix, output.sound)]
    pairs = [*zip(spectra, spectra, strict=True), (spectra[1], spectra[3])]
    return Frames._make(apart([(a.real * b.real + a.imag * b.imag) @ _MEMBERS for a, b in pairs]))


def _correlations(wanted: jax.Array, got: jax.Array, active: jax.Array) -> tuple[jax.Array, jax.Array]:
    """STOI's correlation of envelopes and extended STOI's of spectra, over the `active` frames."""
    frames = np.arange(0, len(wanted) - _SEGMENT_FRAMES + 1, _SEGMENT_SHIFT)[:, None] + np.arange(_SEGMENT_FRAMES)
    weight = active[frames][..., None]
    x, y = apart([jnp.sqrt(power @ _THIRDS + 1e-8)[frames] * weight for power in (wanted, got)])
    count = weight.sum(axis=1, keepdims=True)

    def norm(v: jax.Array, axis: int = 1) -> jax.Array:
        return jnp.sqrt((v**2).sum(axis=axis, keepdims=True) + 1e-10)

    def in_time(v: jax.Array) -> jax.Array:
        v = (v - v.sum(axis=1, keepdims=True) / (count + 1e-6)) * weight
        return v / norm(v)

    def in_both(v: jax.Array) -> jax.Array:
        v = in_time(v) - in_time(v).mean(axis=2, keepdims=True)
        return v / (norm(v, 2) + 1e-3)

    plain = (in_time(x) * in_time(jnp.minimum(y * norm(x) / norm(y), 6.6 * x))).sum(axis=1).mean(axis=1)
    extended, count = (in_both(x) * in_both(y)).sum(axis=(1, 2)), count.ravel()
    trust = count**2 / ((count**2).sum() + 1e-6)
    return plain @ trust, (extended / (count + 1e-6)) @ trust


def _level_loss(common: jax.Array, wanted: jax.Array, audible: float) -> tuple[jax.Array, jax.Array, jax.Array]:
    """From summed powers: the wanted sound's level in the output, how far that is off, and whether it is `audible`."""
    level = common / (wanted + 1)
    level_db = 20 * jnp.log10(jnp.maximum(level, 0.02))
    off_db = jnp.maximum(-0.8 - level_db, 0) + jnp.maximum(level_db, 0)
    return level, jnp.sqrt(1 + off_db**2) - 1, wanted / (wanted + audible)


def _sound_loss(frames: Frames, labels: Labels, told: Array) -> jax.Array:
    own, decided, first_word = (
        jnp.repeat(x, STEP_SAMPLES // _SHIFT)[1:-1, None] for x in (labels.own, labels.decided, labels.first_word)
    )
    talker, wanted, mix, got, common = (x * decided * (1 - (1 - _OWN_VOICE_WEIGHT**2) * own) for x in frames)
    active = (talker.sum(axis=1) > _AUDIBLE) * (1 - own[:, 0])
    (stoi, estoi), talking = _correlations(wanted, got, active), jnp.minimum(active.mean() * 1.5, 1)
    unprocessed = _correlations(wanted, mix, active)[0]
    level, off_level, present = _level_loss(common.sum(), wanted.sum(), 3e5)
    kept = level**2 * wanted.sum() + 1
    sdr_db = 10 * jnp.log10(kept / (jnp.maximum(got.sum() - kept, 0) + 0.003 * kept))
    leading = first_word * (1 - own) * (talker > 0.5 * mix)
    _, off_onset, beginning = _level_loss((leading * common).sum(), (leading * wanted).sum(), 2e4)

    reference = jnp.sqrt(wanted + 1e-4)
    x, y, along = jnp.sqrt(reference), jnp.sqrt(jnp.sqrt(got + 1e-4)), common / reference
    error = (x - y) ** 2 + 0.6 * x * y * (1 - along / y**2)
    # What is cut from the talker counts again, however much noise fills the gap: STOI hardly minds it, and words do.
    chopped = jnp.maximum(x - (jnp.maximum(along, 0) + 0.02 * reference + 0.01) ** 0.5, 0) ** 2
    error = (error + 1.5 * chopped) * (1 + 1.5 * first_word) * decided
    spectral_db = 10 * jnp.log10(error.sum() / jnp.sqrt(mix + 1e-4).sum() + 0.01)

    intelligible = 6 * jnp.log(1.1 - stoi) + 5 * jnp.log(1.1 - estoi) + 40 * jnp.maximum(unprocessed - stoi, 0)
    # A first word is lost mostly while the talker is sought. Where the user has pointed, haste only lets rivals in.
    faithful = present * (0.7 * off_level - 0.45 * sdr_db) + (1 - 0.55 * told) * beginning * off_onset
    return talking * intelligible + faithful + (0.8 - 0.45 * present) * spectral_db


def _cross_entropy(logits: jax.Array, truth: Array, miss: Array = 1, false_alarm: Array = 1) -> jax.Array:
    soft = jax.nn.softplus(logits)
    return miss * truth * (soft - logits) + false_alarm * (1 - truth) * soft


def _mask_loss(verdicts: Sequence[jax.Array], labels: Labels) -> jax.Array:
    """The filters learn from these masks. Neither the wearer's voice nor a warning is noise to them."""
    own, decided = (jnp.repeat(x, labels.shares.shape[1])[:, None] for x in (labels.own, labels.decided))
    talker, warning, wind = (each.reshape(verdicts[0].shape) for each in jnp.unstack(labels.shares, axis=2))
    rest = (1 - talker) * (1 - warning)
    truth = jnp.stack([talker * (1 - own), 1 - talker * (1 - own) - rest, rest])
    masks = -(truth * jax.nn.log_softmax(jnp.stack(verdicts[TALKER:WARNING]), axis=0)).sum(axis=0)
    shares = 4 * _cross_entropy(verdicts[WARNING], warning, _MISSED_WARNING) + 2 * _cross_entropy(verdicts[WIND], wind)
    return (decided * (4 * masks + shares)).mean()


def _judgement_loss(judgements: jax.Array, labels: Labels, hold_s: jax.Array) -> jax.Array:
    truth = jnp.column_stack([labels.scenes, hold_s > _CONVERSATION_S, hold_s / LONGEST_HOLD_S])
    in_music = labels.scenes[:, SCENES.index("music"), None] * (np.arange(JUDGEMENTS) == CONVERSATION)
    misses, false_alarms = np.array([1, 1, _MISSED_WARNING, 1, 1, 1], "f"), 1 + (_MISTAKEN_SONG - 1) * in_music
    each = _cross_entropy(judgements, 0.005 + 0.99 * truth, misses, false_alarms)
    return (labels.decided[..., None] * each).mean(axis=0) @ _JUDGEMENT_WEIGHTS


def _link_loss(logits: jax.Array, link: Link) -> jax.Array:
    conditions = jax.nn.one_hot(link.conditions.astype(int), len(CONDITIONS))
    named = -(conditions * jax.nn.log_softmax(logits[:, CONDITION:])).sum(axis=1)
    talking = _cross_entropy(logits[:, REMOTE_TALKS], link.talking)
    return (3 * named + 3 * talking + 2 * _cross_entropy(logits[:, TRUST], link.trusted, 1, _MISTAKEN_TRUST)).mean()


def loss(
    answers: Answers,
    verdicts: Sequence[jax.Array],
    output: Output,
    labels: Labels,
    hold_s: jax.Array,
    prior: jax.Array,
    controls: Controls,
) -> tuple[jax.Array, dict[str, jax.Array]]:
    """Its terms follow."""
    sound = _sound_loss(_frames(output, labels, controls), labels, controls.told)
    masks, judgements = _mask_loss(verdicts, labels), _judgement_loss(answers.judgements, labels, hold_s)
    judgements += _link_loss(answers.link, labels.link) if labels.link else 0
    posterior = jax.nn.log_softmax(answers.directions + jnp.log(prior**2 + LEAST_PRIOR))
    # Where nobody has spoken lately, the talker is expected where the user has said, or else ahead.
    usual = jnp.where(prior.min(axis=1, keepdims=True) < 0.5, prior**4, _AHEAD)
    expected = labels.direction + (hold_s <= 0)[:, None] * 0.5 * usual / (usual.sum(axis=1, keepdims=True) + 1e-6)
    direction = -(labels.decided * (1 + 1.5 * labels.first_word) * (expected * posterior).sum(axis=1)).mean()
    # That filter gives every sound the talker's cues, so it is for wind and hiss alone.
    moved = output.weights[SHELTERED].mean() * (1 - labels.unrelated[0])
    total = sound + masks + judgements + 0.7 * direction + 3 * moved
    return total, {"total": total, "sound": sound, "masks": masks, "judgements": judgements, "direction": direction}
