"""Who is talking in each bin: an online mixture of complex angular Gaussians on the dereverberated signal.

The classes are the target, diffuse sound, twelve sectors round the head, and each marked interferer. A class has a
spatial covariance B in every bin, which starts from the head model and learns the room. A frame z has likelihood
1 / (det B (zᴴB⁻¹z)^M). How active each class is now is shared across frequency, which ties the bins together.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.model import Model, degrees_apart, diffuse_sound, direct_sound
from hearproc.dsp.guided.tuning import Tuning
from hearproc.dsp.hermitian import TINY, accumulate, clear, combine, factorise, load_diagonal, mean_diagonal, whiten
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Complex4,
    Doubles1,
    Ints1,
    Real1,
    Real2,
    complex_zeros,
    group_count,
    real_zeros,
    to_lanes,
)
from hearproc.dsp.machine.compiler import inline, kernel, section
from hearproc.dsp.machine.cpu import prefetch
from hearproc.dsp.machine.lanes import Lanes, exp, log, maximum, spread, total, where
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.paper.calibration import Calibration

TARGET, DIFFUSE, FIRST_SECTOR, FIRST_MARKED = 0, 1, 2, 14
SECTOR_DEG = 30
_DEAD_POWER = 0.25
_LOADING = 1e-4  # keeps B invertible when the sound has fewer dimensions than there are microphones


@stores(
    look_deg=Stored("look_deg", limits=(-360, 360)),
    sums="class_sums",
    counts="class_counts",
    factors="class_factors",
    scales="class_scales",
    activity="class_activity",
)
class Mixture(NamedTuple):
    tuning: Tuning
    passes: int  # over the activities, in each hop
    importance: Real1  # (groups,), each bin's share in the activity
    look_deg: Doubles1  # (1,)
    competing: Ints1  # (classes,), 1 for the classes in use
    sums: Complex4  # (groups, classes, M, M), of normalised z zᴴ, weighted by the posterior
    counts: Real2  # (groups, classes), of the posterior
    factors: Complex4  # (groups, classes, M, M), of B
    scales: Real2  # (groups, classes): (det B)^(−1/M)
    activity: Doubles1  # (classes,), each one's share of the last frame, and the prior for the next
    distances: Real2  # (groups, classes): zᴴB⁻¹z
    likelihoods: Real2
    posteriors: Real2
    work: Complex1


def _for_microphones(tuning: Tuning, microphones: int) -> Tuning:
    """Each microphone past four adds a nearly empty dimension, in which a class pays again for its allowed error."""
    share = 2 / max(microphones - 2, 2)
    diffuse = tuning.diffuse_error * share**2
    target, sector = (
        diffuse * (error / tuning.diffuse_error) ** share**1.5 for error in (tuning.target_error, tuning.sector_error)
    )
    return tuning._replace(target_error=target, sector_error=sector, diffuse_error=diffuse)


def make_mixture(frequencies_hz: np.ndarray, microphones: int, hop_s: float, tuning: Tuning) -> Mixture:
    groups, m = group_count(len(frequencies_hz)), microphones
    classes = FIRST_MARKED + m - 2
    importance = (frequencies_hz > 150) / (1 + (frequencies_hz / tuning.speech_corner_hz) ** 2)
    return Mixture(
        tuning=_for_microphones(tuning, m),
        passes=2 if hop_s > 0.004 else 1,  # after a short hop, the last frame's activities are still right
        importance=to_lanes(importance / importance.sum()),
        look_deg=np.zeros(1),
        competing=np.zeros(classes, np.int64),
        sums=complex_zeros(groups, classes, m, m),
        counts=real_zeros(groups, classes),
        factors=complex_zeros(groups, classes, m, m),
        scales=real_zeros(groups, classes),
        activity=np.zeros(classes),
        distances=real_zeros(groups, classes),
        likelihoods=real_zeros(groups, classes),
        posteriors=real_zeros(groups, classes),
        work=complex_zeros(m),
    )


@kernel
def choose_classes(state: Mixture, calibration: Calibration, target_silent: bool) -> None:
    look = state.look_deg[0]
    state.competing[TARGET], state.competing[DIFFUSE] = not target_silent, 1
    for c in range(FIRST_SECTOR, FIRST_MARKED):
        azimuth, guard = (c - FIRST_SECTOR) * SECTOR_DEG, state.tuning.guard_deg
        mirrored = len(state.work) == 2 and degrees_apart(180 - azimuth, look) < guard
        state.competing[c] = target_silent or not (degrees_apart(azimuth, look) < guard or mirrored)
    for c in range(FIRST_MARKED, len(state.competing)):
        state.competing[c] = calibration.sources[0] > 0 and calibration.counts[0, 1 + c - FIRST_MARKED] > 0


@inline
def _measure_distances(state: Mixture, group: int, z: Complex1) -> None:
    classes, microphones = len(state.competing), len(z)
    for c in range(classes):
        if state.competing[c]:
            factor = state.factors[group, c]
            for i in range(microphones):
                for j in range(i + 1):
                    prefetch(factor[i], classes * microphones * microphones + j)  # the next group's
            state.distances[group, c] = whiten(factor, microphones, z, state.work) + TINY


@kernel
def _weigh_classes(state: Mixture, group: int, z: Complex1, prominence: float) -> None:
    """The likelihoods, relative to the best class's. A prominent sound is less likely to be the diffuse noise."""
    likelihoods, best = state.likelihoods[group], spread(TINY)
    _measure_distances(state, group, z)
    for c in range(len(likelihoods)):
        if state.competing[c]:
            likelihoods[c] = state.scales[group, c] / state.distances[group, c]  # the M-th root
            best = maximum(likelihoods[c], best)
    inverse = 1 / best
    for c in range(len(likelihoods)):
        root = likelihoods[c] * inverse if state.competing[c] else spread(0)
        square = likelihoods[c] = root * root
        for _ in range(len(z) // 2 - 1):
            likelihoods[c] *= square
    likelihoods[TARGET] *= state.tuning.target_bias
    likelihoods[DIFFUSE] *= 1 - state.tuning.prominence_penalty * prominence


@kernel
def _infer(state: Mixture) -> None:
    """Posteriors from the activities, then activities from the posteriors."""
    groups, classes = len(state.posteriors), len(state.competing)
    for group in range(groups):
        posteriors, evidence = state.posteriors[group], spread(TINY)
        for c in range(classes):
            posteriors[c] = state.likelihoods[group, c] * (state.activity[c] + state.tuning.least_activity)
            evidence += posteriors[c]
        inverse = 1 / evidence
        for c in range(classes):
            posteriors[c] = maximum(posteriors[c] * inverse, 0)  # a faulty bin's NaN must not reach the others
    for c in range(classes):
        summed = spread(0)
        for group in range(groups):
            summed += state.posteriors[group, c] * state.importance[group]
        state.activity[c] = total(summed)


@section
def classify(state: Mixture, dereverberated: Complex2, prominence: float) -> None:
    for group in range(len(dereverberated)):
        _weigh_classes(state, group, dereverberated[group], prominence)
    for _ in range(state.passes):
        _infer(state)


@kernel
def learn_classes(state: Mixture, group: int, z: Complex1, heard: Lanes, forgetting: float) -> None:
    keep = where(heard, forgetting, 1)
    for c in range(len(state.competing)):
        if state.competing[c]:
            posterior = where(heard, state.posteriors[group, c], 0)
            accumulate(state.sums[group, c], keep, posterior * len(z) / state.distances[group, c], z)
            state.counts[group, c] = keep * state.counts[group, c] + posterior


@kernel
def refresh_classes(state: Mixture, model: Model, calibration: Calibration, group: int) -> None:
    """B = (sums + ν prior) / (counts + ν), factorised."""
    tuning, diffuse = state.tuning, diffuse_sound(model, group)
    for c in range(len(state.competing)):
        if not state.competing[c]:
            continue
        b, sums = state.factors[group, c], state.sums[group, c]
        frames = tuning.target_prior if c == TARGET else tuning.diffuse_prior if c == DIFFUSE else tuning.sector_prior
        scale = 1 / (state.counts[group, c] + frames)
        share, error = scale * frames, tuning.diffuse_error
        if c == DIFFUSE:
            combine(b, scale, sums, share, diffuse)
        elif c >= FIRST_MARKED:
            marked = calibration.marked[group, 1 + c - FIRST_MARKED]
            combine(b, scale, sums, share / (mean_diagonal(marked) + TINY), marked)
        else:
            azimuth = state.look_deg[0] if c == TARGET else (c - FIRST_SECTOR) * SECTOR_DEG
            reverberance = tuning.target_reverberance if c == TARGET else tuning.sector_reverberance
            combine(b, scale, sums, share * reverberance, diffuse)
            accumulate(b, spread(1), share, direct_sound(model, group, azimuth))
            error = tuning.target_error if c == TARGET else tuning.sector_error
        load_diagonal(b, share * error)
        # The likelihood ignores B's scale, which would grow without end on a sound of too few dimensions.
        combine(b, 1 / mean_diagonal(b), b, spread(0), b)
        for m in range(len(b)):
            b[m, m] += _LOADING + max(0.0, 1 - model.powers[m] / _DEAD_POWER)  # a dead microphone favours no class
        state.scales[group, c] = exp(2 / len(b) * log(factorise(b, len(b))))


@kernel
def forget_class(state: Mixture, group: int, c: int, mask: Lanes) -> None:
    clear(state.sums[group, c], mask)
    state.counts[group, c] = where(mask, 0, state.counts[group, c])
