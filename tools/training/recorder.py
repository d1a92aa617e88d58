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
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import hann

from hearproc.dsp import RATE
from hearproc.dsp.chain import chain_at
from hearproc.dsp.guided.attention import STEP_DEG
from hearproc.dsp.guided.bands import BANDS, EDGES_HZ, band_matrices
from hearproc.dsp.guided.candidates import CANDIDATES, UNPROCESSED
from hearproc.dsp.guided.network import DIRECTIONS, FEATURES, SCENES, SPANS, STEP_SAMPLES
from hearproc.dsp.machine.arrays import Complex2, Floats2, Real1, Real2, Real3, address_of, complex_zeros, real_zeros
from hearproc.dsp.machine.compiler import entry_point
from hearproc.dsp.machine.cpu import call_address
from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.state import pin, reader
from hearproc.dsp.path.stft import Grid, Stft, make_stft, synthesise
from hearproc.engine.assembly import guide_of
from hearproc.engine.runs import prepare
from hearproc.evaluation.simulation.motion import YAW_RATE
from hearproc.numeric import wrapped_deg
from hearproc.settings.presets import load_config
from tools.training.plans import LENGTH
from tools.training.scenes import Lesson

PRESETS = "default", "quality"
STEPS = LENGTH // STEP_SAMPLES
SHARES = "warning", "wind", "clatter"
_WINDOW = hann(400, sym=False).astype(np.float32)  # as long as STOI's
# At a short hop the gain moves within so long a window. Where the bands are wide, a shorter one is nearer the truth.
_SHORT_WINDOW, _SHORT_FROM_HZ = np.pad(hann(256, sym=False) * 1.25, 72).astype(np.float32), 1200
AUDIBLE = 30  # a talker at a lesson's level has a power near 6e4 in a step
_FIRST_WORD_S = 0.5
_REVERBERATION_STEPS = 12


Array = Any  # NumPy's here, and JAX's in a batch


class Recording(NamedTuple):
    """Each has STEPS rows."""

    features: Array  # (BANDS, FEATURES)
    pitch: Array  # (LANES,)
    prior: Array  # (DIRECTIONS,)
    evidence: Array  # (SPANS, DIRECTIONS)
    # The upper triangle of R, where RᵀR holds the real inner products of the reference and the candidates in a band.
    # That gives the error of any weighted sum of the candidates, with no sound kept.
    factors: Array  # (entries, BANDS), each divided by `scale`
    scale: Array  # (BANDS,)
    direction: Array  # (DIRECTIONS,), the truth; 0 between turns
    shares: Array  # (SHARES, BANDS), of the front microphones' power
    scenes: Array  # (SCENES,), the truth
    own: Array
    first_word: Array  # 1 at the start of a partner's turn
    decided: Array
    unrelated: Array  # as in Lesson
    preset: Array  # an index into PRESETS


class _Tap(NamedTuple):
    step: int
    chain: int
    mix: Floats2
    ears: Floats2  # (hop, 2)
    phase: int  # the samples by which each step ends early
    bank: Stft
    spectra: Complex2  # (groups, both ears of each candidate before UNPROCESSED)
    sounds: Real1  # (samples,)
    features: Real3
    pitch: Real1
    prior: Real2
    evidence: Real3


_tap_at = reader(_Tap)


def _run(address: int) -> int:
    tap = _tap_at(address)
    guide, hop = chain_at(tap.chain).guide, len(tap.ears)
    for end in range(hop, len(tap.mix) + 1, hop):
        call_address(tap.step, (tap.chain, address_of(tap.mix[end - hop]), len(tap.mix[0]), address_of(tap.ears), hop))
        for n in range(end - hop, end):
            place = n % len(tap.bank.pending)
            tap.sounds[n], tap.bank.pending[place] = tap.bank.pending[place], 0
        for group in range(len(tap.spectra)):
            for channel in range(2 * UNPROCESSED):
                tap.spectra[group, channel] = guide.candidates.ears[group, channel // 2, channel % 2]
        synthesise(tap.bank, end, tap.spectra)
        if (end + tap.phase) % STEP_SAMPLES == 0:
            step = (end + tap.phase) // STEP_SAMPLES - 1
            tap.pitch[step] = guide.texture.values[BANDS, 0]
            for band in range(BANDS):
                for k in range(FEATURES // LANES):
                    tap.features[step, band, k] = guide.features.values[band, k]
            for k in range(DIRECTIONS // LANES):
                tap.prior[step, k] = guide.attention.prior[k]
                for span in range(SPANS):
                    tap.evidence[step, span, k] = guide.localiser.evidence[span, k]
    return 0


@cache
def _compiled_run() -> Any:
    return entry_point(_run, types.int64(types.int64), "the recorder")


def _bank(frame: int, hop: int) -> Stft:
    """It synthesises in all lanes, and not only two ears'."""
    bank = make_stft(Grid(frame, hop, 1), 2)
    bank.synthesis[...] = bank.synthesis[:, :1]
    return bank


def record(lesson: Lesson, weights: Mapping[str, np.ndarray], preset: int, random: np.random.Generator) -> Recording:
    """The floor and the eagerness are drawn at random, so the network holds for any, and the presets may choose."""
    microphones = len(lesson.microphones["channels"])
    settings = {
        "microphones": lesson.microphones,
        "beamformer.filter_length": 16 if microphones <= 4 else 10,  # only to save time
        "beamformer": {"update_every": 1, "decision_samples": 16},  # a step may end in any hop
        "postfilter.floor_db": random.uniform(-18, -8),
    }
    config = load_config(PRESETS[preset], settings)
    engine, frame, hop = prepare(config, RATE, lesson.marks), config.stft.frame_samples, config.stft.hop_samples
    guide = guide_of(config, weights)
    guide = guide._replace(attention=guide.attention._replace(eagerness=random.uniform(0, 3)))
    engine.adopt(engine.chain._replace(guide=guide._replace(postfilter=guide.postfilter._replace(corrected=False))))
    tap = _Tap(
        step=engine.step.address,
        chain=engine.address,
        mix=np.ascontiguousarray(lesson.mix * 0.002, np.float32),
        ears=np.zeros((hop, 2), np.float32),
        phase=hop * int(random.integers(STEP_SAMPLES // hop)),
        bank=_bank(frame, hop),
        spectra=complex_zeros(len(engine.chain.frames.ears), 2 * UNPROCESSED),
        sounds=real_zeros(LENGTH),
        pitch=real_zeros(STEPS),
        features=real_zeros(STEPS, BANDS, FEATURES // LANES),
        prior=real_zeros(STEPS, DIRECTIONS // LANES),
        evidence=real_zeros(STEPS, SPANS, DIRECTIONS // LANES),
    )
    words = pin(tap)
    _compiled_run().ctypes(words.ctypes.data)

    candidates = np.pad(tap.sounds[2 * hop :] / 0.002, ((0, 2 * hop), (0, 0)))
    centres = STEP_SAMPLES * np.arange(1, STEPS + 1) - tap.phase - hop  # of the sound that each verdict applies to
    spectra = _spectra(np.hstack([lesson.reference, candidates, lesson.mix[:, :2]]), centres, hop)
    factors, scale = _factors(spectra)
    parts = {name: _spectra(sound, centres, hop)[0] for name, sound in lesson.parts.items()}
    shares, scenes = _labels(spectra[0], spectra[-1], parts)
    since_s = centres[:, None] / RATE - np.array(lesson.turns_s)
    at = centres * YAW_RATE // RATE
    apart = wrapped_deg(lesson.bearing_deg[at, None] - STEP_DEG * np.arange(DIRECTIONS))
    return Recording(
        features=tap.features.reshape(STEPS, BANDS, FEATURES).astype(np.float16),
        pitch=tap.pitch.copy(),
        prior=tap.prior.reshape(STEPS, DIRECTIONS).copy(),
        evidence=tap.evidence.reshape(STEPS, SPANS, DIRECTIONS).copy(),
        factors=factors,
        scale=scale,
        direction=np.nan_to_num(np.maximum(1 - abs(apart) / STEP_DEG, 0)).astype(np.float32),
        shares=shares,
        scenes=scenes,
        first_word=((since_s >= 0) & (since_s < _FIRST_WORD_S)).any(axis=1).astype(np.float32),
        own=np.convolve(lesson.own[at], np.ones(_REVERBERATION_STEPS))[:STEPS].clip(0, 1).astype(np.float32),
        decided=((centres >= lesson.undecided_s * RATE) & (centres < LENGTH - 3 * hop - len(_WINDOW))).astype("f"),
        unrelated=np.full(STEPS, lesson.unrelated, np.float32),
        preset=np.full(STEPS, preset, np.int32),
    )


def _spectra(sounds: np.ndarray, centres: np.ndarray, hop: int) -> np.ndarray:
    """From pairs of columns, to (pairs, 2, STEPS, bins)."""
    padded = np.pad(sounds.T.astype(np.float32), ((0, 0), (len(_WINDOW) // 2, len(_WINDOW))))
    frames = np.lib.stride_tricks.sliding_window_view(padded, len(_WINDOW), axis=1)[:, centres]
    spectra, first = fft.rfft(frames * _WINDOW, 512), round(_SHORT_FROM_HZ * 512 / RATE)
    if hop < STEP_SAMPLES:
        spectra[..., first:] = fft.rfft(frames * _SHORT_WINDOW, 512)[..., first:]
    return spectra.reshape(-1, 2, STEPS, spectra.shape[-1])


@cache
def _members() -> np.ndarray:
    return band_matrices(fft.rfftfreq(512, 1 / RATE))[0] > 0


def _band_powers(pair: np.ndarray) -> np.ndarray:
    return (pair.real**2 + pair.imag**2).sum(axis=0) @ _members().astype(np.float32)


def _lately(active: np.ndarray, steps: int) -> np.ndarray:
    return maximum_filter1d(active.astype(np.float32), steps, origin=(steps - 1) // 2, mode="constant")


def _labels(reference: np.ndarray, mix: np.ndarray, parts: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A part counts for the scene while it is over a tenth of the sound, and through its short rests."""
    shares, scenes = np.zeros((STEPS, len(SHARES), BANDS), np.float16), np.zeros((STEPS, len(SCENES)), np.float32)
    scenes[:, SCENES.index("speech")] = _lately(_band_powers(reference).sum(axis=1) > 10 * AUDIBLE, 25)
    audibility = np.minimum(EDGES_HZ[1:] / 300, 1) ** 2
    for name, part in parts.items():
        own, rest = _band_powers(part), _band_powers(mix - part) + 1e-9
        if name in SHARES:
            shares[:, SHARES.index(name)] = own / (own + rest)
        if name in SCENES:
            own, rest = (lfilter([1], [1, -0.8], x @ audibility) for x in (own, rest))
            scenes[:, SCENES.index(name)] = _lately(own > 0.1 * rest, 37)
    return shares, scenes


def _factors(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`spectra` has the reference, and then each candidate."""
    products = np.zeros((STEPS, BANDS, CANDIDATES + 1, CANDIDATES + 1))
    for band in range(BANDS):
        parts = np.ascontiguousarray(spectra[..., _members()[:, band]].transpose(2, 0, 1, 3)).view(np.float32)
        parts = parts.reshape(STEPS, CANDIDATES + 1, -1).astype(np.float64)
        products[:, band] = parts @ parts.mT
    power = np.trace(products, axis1=2, axis2=3)[..., None, None] + 1e-12
    upper = np.linalg.cholesky(products / power + 1e-8 * np.eye(CANDIDATES + 1)).mT
    entries = upper[:, :, *np.triu_indices(CANDIDATES + 1)]
    return np.ascontiguousarray(entries.mT, np.float16), np.sqrt(power[..., 0, 0]).astype(np.float32)
