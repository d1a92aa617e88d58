"""Running a lesson through the real compiled step, and keeping what the network heard and could have chosen.

The features depend on the adaptive filters, which the network itself steers. So it is trained on recordings of its own
recent self, and the features have one implementation: the product's.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types
from scipy import fft
from scipy.signal.windows import hann

from hearproc.dsp import RATE
from hearproc.dsp.guided.attention import STEP_DEG
from hearproc.dsp.guided.bands import BANDS, band_matrices
from hearproc.dsp.guided.candidates import CANDIDATES, UNPROCESSED
from hearproc.dsp.guided.network import DIRECTIONS, FEATURES, SPANS, STEP_SAMPLES
from hearproc.dsp.machine.arrays import Complex3, Floats2, Real2, Real3, address_of, complex_zeros, real_zeros
from hearproc.dsp.machine.compiler import entry_point
from hearproc.dsp.machine.cpu import call_address
from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.state import pin, reader
from hearproc.dsp.path.stft import Grid, Stft, make_stft, synthesise
from hearproc.dsp.step import chain_at
from hearproc.engine.assembly import guide_of
from hearproc.engine.runs import prepare
from hearproc.evaluation.simulation.motion import YAW_RATE
from hearproc.settings.presets import load_config
from tools.training.scenes import LENGTH, Lesson

PRESETS = "default", "quality"
STEPS = LENGTH // STEP_SAMPLES
_WINDOW = hann(400, sym=False).astype(np.float32)  # as long as STOI's
_HALF = UNPROCESSED // 2  # candidates to a filter bank, which has eight lanes; the unprocessed one needs none
_REVERBERATION_STEPS = 12


Array = Any  # NumPy's here, and JAX's in a batch


class Recording(NamedTuple):
    """Each has STEPS rows, but for `preset`."""

    features: Array  # (BANDS, FEATURES)
    prior: Array  # (DIRECTIONS,)
    evidence: Array  # (SPANS, DIRECTIONS)
    # The upper triangle of R, where RᵀR holds the real inner products of the reference and the candidates in a band.
    # That gives the error of any weighted sum of the candidates, with no sound kept.
    factors: Array  # (entries, BANDS), each divided by `scale`
    scale: Array  # (BANDS,)
    direction: Array  # (DIRECTIONS,), the truth; 0 between turns
    own: Array
    decided: Array
    preset: Array  # an index into PRESETS


class _Tap(NamedTuple):
    step: int
    chain: int
    mix: Floats2
    ears: Floats2  # (hop, 2)
    first: Stft
    second: Stft
    spectra: Complex3  # (2, groups, 2 _HALF)
    sounds: Real2  # (samples, 2)
    features: Real3
    prior: Real2
    evidence: Real3


_tap_at = reader(_Tap)


def _run(address: int) -> int:
    tap = _tap_at(address)
    guide, hop = chain_at(tap.chain).guide, len(tap.ears)
    for end in range(hop, len(tap.mix) + 1, hop):
        call_address(tap.step, (tap.chain, address_of(tap.mix[end - hop]), len(tap.mix[0]), address_of(tap.ears), hop))
        for half in range(2):
            stft, spectra = tap.second if half else tap.first, tap.spectra[half]
            for n in range(end - hop, end):
                tap.sounds[n, half], stft.pending[n % len(stft.pending)] = stft.pending[n % len(stft.pending)], 0
            for group in range(len(spectra)):
                for channel in range(2 * _HALF):
                    spectra[group, channel] = guide.candidates.ears[group, half * _HALF + channel // 2, channel % 2]
            synthesise(stft, end, spectra)
        if end % STEP_SAMPLES == 0:
            for band in range(BANDS):
                for k in range(FEATURES // LANES):
                    tap.features[end // STEP_SAMPLES - 1, band, k] = guide.features.values[band, k]
            for k in range(DIRECTIONS // LANES):
                tap.prior[end // STEP_SAMPLES - 1, k] = guide.attention.prior[k]
                for span in range(SPANS):
                    tap.evidence[end // STEP_SAMPLES - 1, span, k] = guide.localiser.evidence[span, k]
    return 0


@cache
def _compiled_run() -> Any:
    return entry_point(_run, types.int64(types.int64), "the recorder")


def _bank(frame: int, hop: int) -> Stft:
    """It synthesises in all lanes, and not only two ears'."""
    bank = make_stft(Grid(frame, hop, 1), 2)
    bank.synthesis[...] = bank.synthesis[:, :1]
    return bank


def record(lesson: Lesson, weights: Mapping[str, np.ndarray], preset: int) -> Recording:
    microphones = len(lesson.microphones["channels"])
    length = 16 if microphones <= 4 else 10  # only to save time
    config = load_config(PRESETS[preset], {"microphones": lesson.microphones, "beamformer.filter_length": length})
    engine, frame, hop = prepare(config, RATE, lesson.marks), config.stft.frame_samples, config.stft.hop_samples
    engine.adopt(engine.chain._replace(guide=guide_of(config, weights)))
    mix, reference = (x.astype(np.float32) * np.float32(0.02) for x in (lesson.mix, lesson.reference))
    tap = _Tap(
        step=engine.step.address,
        chain=engine.address,
        mix=np.ascontiguousarray(mix),
        ears=np.zeros((hop, 2), np.float32),
        first=_bank(frame, hop),
        second=_bank(frame, hop),
        spectra=complex_zeros(2, len(engine.chain.frames.ears), 2 * _HALF),
        sounds=real_zeros(LENGTH, 2),
        features=real_zeros(STEPS, BANDS, FEATURES // LANES),
        prior=real_zeros(STEPS, DIRECTIONS // LANES),
        evidence=real_zeros(STEPS, SPANS, DIRECTIONS // LANES),
    )
    words = pin(tap)
    _compiled_run().ctypes(words.ctypes.data)

    candidates = np.pad(tap.sounds[2 * hop :, :, : 2 * _HALF].reshape(-1, 4 * _HALF), ((0, 2 * hop), (0, 0)))
    centres = STEP_SAMPLES * np.arange(1, STEPS + 1) - hop  # of the sound that each step's verdict applies to
    factors, scale = _factors(np.hstack([reference, candidates, mix[:, :2]]) * 50, centres)
    at = centres * YAW_RATE // RATE
    apart = (lesson.bearing_deg[at, None] - STEP_DEG * np.arange(DIRECTIONS) + 180) % 360 - 180
    return Recording(
        features=tap.features.reshape(STEPS, BANDS, FEATURES).astype(np.float16),
        prior=tap.prior.reshape(STEPS, DIRECTIONS).copy(),
        evidence=tap.evidence.reshape(STEPS, SPANS, DIRECTIONS).copy(),
        factors=factors,
        scale=scale,
        direction=np.nan_to_num(np.maximum(1 - abs(apart) / STEP_DEG, 0)).astype(np.float32),
        own=np.convolve(lesson.own[at], np.ones(_REVERBERATION_STEPS))[:STEPS].clip(0, 1).astype(np.float32),
        decided=((centres >= lesson.undecided_s * RATE) & (centres < LENGTH - 3 * hop - len(_WINDOW))).astype("f"),
        preset=np.array(preset),
    )


def _factors(sounds: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`sounds` has two ears of the reference, and then of each candidate."""
    padded = np.pad(sounds.T, ((0, 0), (len(_WINDOW) // 2, len(_WINDOW))))
    frames = np.lib.stride_tricks.sliding_window_view(padded, len(_WINDOW), axis=1)[:, centres] * _WINDOW
    spectra = fft.rfft(frames, 512).reshape(CANDIDATES + 1, 2, STEPS, -1)
    members = band_matrices(fft.rfftfreq(512, 1 / RATE))[0] > 0
    products = np.zeros((STEPS, BANDS, CANDIDATES + 1, CANDIDATES + 1))
    for band in range(BANDS):
        parts = np.ascontiguousarray(spectra[..., members[:, band]].transpose(2, 0, 1, 3)).view(np.float32)
        parts = parts.reshape(STEPS, CANDIDATES + 1, -1).astype(np.float64)
        products[:, band] = parts @ parts.mT
    power = np.trace(products, axis1=2, axis2=3)[..., None, None] + 1e-12
    upper = np.linalg.cholesky(products / power + 1e-8 * np.eye(CANDIDATES + 1)).mT
    entries = upper[:, :, *np.triu_indices(CANDIDATES + 1)]
    return np.ascontiguousarray(entries.mT, np.float16), np.sqrt(power[..., 0, 0]).astype(np.float32)
