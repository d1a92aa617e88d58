"""What the network hears: in each band, the log of several powers over that of z. So no absolute level matters."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.angles import signed
from hearproc.dsp.guided.attention import FOLLOWING, IN_FRONT, Attention
from hearproc.dsp.guided.bands import BANDS, Bands, in_bins, pool
from hearproc.dsp.guided.beams import PROBES, Beams
from hearproc.dsp.guided.candidates import CANDIDATES, DEREVERBERATED, LEARNT, SHELTERED, Candidates
from hearproc.dsp.guided.harmonics import MEASURES, Harmonics, make_harmonics, measure_harmonics
from hearproc.dsp.guided.latest import SOUNDS, Latest, make_latest, measure_latest
from hearproc.dsp.guided.sizes import DIRECTIONS, FEATURES
from hearproc.dsp.hermitian import TINY, inner, squared_norm, whiten
from hearproc.dsp.machine.arrays import (
    Complex1,
    Complex2,
    Complex3,
    Doubles1,
    Floats1,
    Real1,
    Real2,
    complex_zeros,
    group_count,
    numbers,
    real_zeros,
    rows,
)
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.lanes import LANES, Lanes, exp, log, maximum, minimum, power, spread
from hearproc.dsp.machine.state import Number, number
from hearproc.dsp.machine.stored import Stored, stores

# After each probe's output and each candidate's. Those up to _POWER are measured in bins, and the rest in bands.
(
    _STEERED,  # the output of the beam at the talker
    _BESIDE_STEERED,  # the noise in that beam, as told by what its direction leaves of z
    _BESIDE_RIVAL,  # the same for the best of the probes that point elsewhere
    _BESIDE_ALLOWED,  # and of those that point where the talker may be
    _LIKELY,  # z where the talker's direction fits it better than the rival's
    _BESIDE_LEARNT,
    _LEARNT_LESS_SHELTERED,
    _LEARNT_LESS_Z,
    _UNMARKED,  # z whitened by the marked periods
    _EXPERIENCE,
    _LEFT,
    _RIGHT,
    _RECENT,  # z just before, which tells a knock from a syllable
    _CALMEST,  # the microphone with the least wind
    _POWER,  # of z; it gives its place to the broadband peak
    _MEAN,
    _FLOOR,
    _DELAY,
    _MICROPHONES,
    _SIDEWAYS,  # of the talker's direction
    _FORWARDS,
    _LOOKING,
    _FOLLOWING,
) = range(PROBES + CANDIDATES, _TEXTURE := FEATURES - 2 * LANES)
_LATEST, _HARMONICS = _TEXTURE + LANES, _TEXTURE + LANES + SOUNDS
_RECENT_S, _MEAN_S, _FALL_S, _RISE_S = 0.006, 1.5, 0.06, 3.0
_RIVAL_DEG = 50
_SCALE, _LARGEST = 0.5, 5.0
_DEPTH = 1e-9  # under the broadband peak, a band counts as empty


@stores(
    recent="recent_power",
    values=Stored("decision_features", "plain", limits=(-1e6, 1e6)),
    mean_log=Stored("band_mean_log", limits=(-100, 100)),
    floor_log=Stored("band_floor_log", limits=(-100, 100)),
    heard_s=Stored("band_heard_s", limits=(0, _RISE_S)),
)
class Features(NamedTuple):
    delay: float  # from 0 at hearing-aid delay to 1, where a gain is applied to sound that has been heard in full
    microphones: float
    recent_rate: float  # per measurement
    recent: Real1  # (groups,)
    powers: Real2  # (groups, _POWER + 1)
    mean_log: Doubles1  # (BANDS,), of z's power
    floor_log: Doubles1  # (BANDS,), the same but quick to fall
    heard_s: Number
    values: Real2  # (BANDS, FEATURES in lanes)
    by_bin: Real1  # (bins,), of eight powers
    rivals: Floats1  # (PROBES,), 1 for those that point away from the talker
    work: Complex1
    latest: Latest
    harmonics: Harmonics


def make_features(frequencies_hz: np.ndarray, microphones: int, hop: int, hops: int) -> Features:
    """They are measured once in `hops` hops."""
    bins = len(frequencies_hz)
    return Features(
        delay=float(np.clip(math.log2(hop / 32) / 3, 0, 1)),
        microphones=math.log2(microphones / 4),
        recent_rate=1 - math.exp(-hops * hop / RATE / _RECENT_S),
        recent=real_zeros(group_count(bins)),
        powers=real_zeros(group_count(bins), _POWER + 1),
        mean_log=np.zeros(BANDS),
        floor_log=np.zeros(BANDS),
        heard_s=number(),
        values=real_zeros(BANDS, FEATURES // LANES),
        by_bin=real_zeros(group_count(bins) * LANES),
        rivals=np.zeros(PROBES, np.float32),
        work=complex_zeros(microphones),
        latest=make_latest(bins, hop),
        harmonics=make_harmonics(frequencies_hz),
    )


@inline
def _apart(ears: Complex2, a: int, b: int) -> Lanes:
    return 0.5 * (power(ears[a, 0] - ears[b, 0]) + power(ears[a, 1] - ears[b, 1]))


@kernel
def find_rivals(state: Features, talker_deg: float) -> None:
    for index in range(PROBES):
        state.rivals[index] = abs(signed(index * (360 / PROBES) - talker_deg)) > _RIVAL_DEG


@kernel
def measure_directions(state: Features, beams: Beams, attention: Attention, group: int, z: Complex1) -> None:
    """A beam's output, over its gain for diffuse sound, is the part of the whitened z that its direction explains."""
    powers, steered = state.powers[group], beams.steered[group]
    whitened, rival, allowed = whiten(beams.whitening[group], len(z), z, state.work), spread(0), spread(0)
    for index in range(PROBES):
        powers[index] = power(inner(beams.probes[group, index], state.work))
        explained = powers[index] * beams.responses[group, index]
        allowed = maximum(explained * numbers(attention.prior)[index * (DIRECTIONS // PROBES)], allowed)
        rival = maximum(explained * state.rivals[index], rival)
    diffuse_gain, powers[_STEERED] = squared_norm(steered), power(inner(steered, state.work))
    scale, explained = diffuse_gain * (1 / (len(z) - 1)), powers[_STEERED] / (diffuse_gain + TINY)
    powers[_BESIDE_STEERED], powers[_BESIDE_RIVAL] = (whitened - explained) * scale, (whitened - rival) * scale
    powers[_BESIDE_ALLOWED] = (whitened - allowed) * scale
    odds = (1.01 * whitened - explained) / (1.01 * whitened - rival + TINY)
    powers[_LIKELY] = squared_norm(z) * (2 / len(z)) / (1 + odds * odds * odds)


@kernel
def measure_candidates(
    state: Features, candidates: Candidates, group: int, z: Complex1, experience: Lanes, marked: Complex2
) -> None:
    """`marked` is the factor of the marked periods' covariance."""
    powers, ears, size = state.powers[group], candidates.ears[group], len(z)
    powers[_POWER], powers[_LEFT], powers[_RIGHT] = squared_norm(z) * (1 / size), power(z[0]), power(z[1])
    powers[_EXPERIENCE] = powers[_POWER] * (0.2 + experience)
    powers[_UNMARKED] = whiten(marked, size, z, state.work) * (1 / size)
    powers[_BESIDE_LEARNT] = candidates.noise_power[group] * (1 / size)
    for k in range(CANDIDATES):
        powers[PROBES + k] = 0.5 * squared_norm(ears[k])
    powers[_RECENT], powers[_CALMEST] = state.recent[group], candidates.gusts[group, 0]
    state.recent[group] = maximum(powers[_RECENT] + state.recent_rate * (powers[_POWER] - powers[_RECENT]), 0)
    for m in range(1, size):
        powers[_CALMEST] = minimum(powers[_CALMEST], candidates.gusts[group, m])
    powers[_LEARNT_LESS_SHELTERED] = _apart(ears, LEARNT, SHELTERED)
    powers[_LEARNT_LESS_Z] = _apart(ears, LEARNT, DEREVERBERATED)


@inline
def compared(powers: Lanes, level: float) -> Lanes:
    return minimum(maximum(_SCALE * log(maximum(powers * (1 / level), TINY)), -_LARGEST), _LARGEST)


@kernel
def measure_bands(
    state: Features, bands: Bands, attention: Attention, candidates: Complex3, texture: Real2, peak: float, hop_s: float
) -> Real2:
    """`peak` is the recent broadband power of one microphone. The result is finite whatever the bins hold."""
    state.heard_s = min(state.heard_s + hop_s, _RISE_S)
    values, empty, peak_log = rows(state.values), _DEPTH * peak + TINY, math.log(0.01 * peak + TINY)
    sideways, forwards = math.sin(math.radians(attention.talker_deg)) ** 2, math.cos(math.radians(attention.talker_deg))
    pool(bands, state.powers, state.by_bin, state.values)
    latest = measure_latest(state.latest, bands, candidates)
    harmonics = measure_harmonics(state.harmonics, bands, candidates, empty)
    for band in range(BANDS):
        row = values[band]
        level = row[_POWER] if empty < row[_POWER] < 1e30 else empty
        for k in range(_MEAN // LANES):
            state.values[band, k] = compared(state.values[band, k], level)
        for k in range(SOUNDS):
            row[_LATEST + k] = latest[band, k]
        state.values[band, _LATEST // LANES] = compared(state.values[band, _LATEST // LANES], level)
        for k in range(MEASURES):
            row[_HARMONICS + k] = harmonics[band, k]
        now = math.log(level)
        row[_POWER] = min(max(_SCALE * (peak_log - now), -_LARGEST), _LARGEST)
        memory_s = _FALL_S if now < state.floor_log[band] else _RISE_S
        state.mean_log[band] += (now - state.mean_log[band]) * hop_s / min(state.heard_s, _MEAN_S)
        state.floor_log[band] += (now - state.floor_log[band]) * min(hop_s / min(state.heard_s, memory_s), 1)
        row[_MEAN] = min(max(_SCALE * (now - state.mean_log[band]), -_LARGEST), _LARGEST)
        row[_FLOOR] = min(max(_SCALE * (now - state.floor_log[band]), -_LARGEST), _LARGEST)
        row[_DELAY], row[_MICROPHONES] = state.delay, state.microphones
        row[_SIDEWAYS], row[_FORWARDS] = sideways, forwards
        row[_LOOKING], row[_FOLLOWING] = attention.choice != IN_FRONT, attention.choice == FOLLOWING
        state.values[band, _TEXTURE // LANES] = texture[band, 0]
    return state.values


@inline
def prominence(state: Features, bands: Bands, group: int) -> Lanes:
    """From 0 to 1: how far the group's bins stand over their floor."""
    return 1 / (1 + 4 * exp(in_bins(bands, group, rows(state.values), _FLOOR) * (-1 / _SCALE)))
