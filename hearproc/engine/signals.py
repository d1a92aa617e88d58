"""What goes on inside an engine, as plain arrays. docs/experiments.md gives each one's shape and meaning."""

import numpy as np

from hearproc.dsp.chain import CALIBRATED, GUIDED
from hearproc.dsp.feedback.canceller import NOT_FOUND
from hearproc.dsp.guided.attention import STEP_DEG
from hearproc.dsp.guided.candidates import CANDIDATES, LEARNT, SHARPENED, SHELTERED
from hearproc.dsp.guided.postfilter import TALKER_MASK
from hearproc.dsp.guided.sizes import DIRECTIONS, SCENES
from hearproc.dsp.machine.arrays import complex_bins, real_bins
from hearproc.dsp.path.stft import windows
from hearproc.engine.core import Engine
from hearproc.engine.resolution import bin_frequencies
from hearproc.numeric import wrapped_deg
from hearproc.settings.standards import over_frequency

AXES = "frequencies_hz", "directions_deg", "fitting_frequencies_hz"  # the same in every frame


def fitting_frequencies_hz(engine: Engine) -> np.ndarray:
    return engine.fitted.plan.bands.centres_hz[: None if engine.config.fitting.in_use() else 0]


def read_signals(engine: Engine, fitting_hz: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """`fitting_hz` takes the place of the fitting's own bands, which a refit may change."""
    plan, fitting_hz = engine.fitted.plan, fitting_frequencies_hz(engine) if fitting_hz is None else fitting_hz
    chain, bins, guided = engine.chain, engine.bins, engine.chain.mode == GUIDED
    microphones, ears = (complex_bins(spectrum, bins) for spectrum in (chain.frames.microphones, chain.frames.ears))
    attention, canceller, rtf = chain.guide.attention, chain.canceller, tracked_rtf(engine)
    first = np.where(abs(rtf[:, :1]) > 1e-12, rtf[:, :1], 1)
    found = bool(canceller.share) and canceller.delay != NOT_FOUND
    return {
        "frequencies_hz": bin_frequencies(engine.config),
        "microphones": microphones,
        "ears": ears,
        "mask": talker_mask(engine),
        "gains": _gains(engine),
        "remote_gains": _remote_gains(engine),
        **{name: np.array(value) for name, value in scene_of(engine).items()},
        "rtf": rtf / first,
        "filters": spatial_filters(engine).astype(np.complex64),
        "direction_deg": np.array(attention.talker_deg if guided else np.nan),
        "directions_deg": wrapped_deg(STEP_DEG * np.arange(float(DIRECTIONS))),
        "direction_probabilities": attention.posterior.copy() if guided else np.zeros(DIRECTIONS),
        "input_levels_dbfs": _levels_dbfs(engine, microphones),
        "output_levels_dbfs": _levels_dbfs(engine, ears * np.float32(chain.output.gain * chain.output.calibration)),
        "fitting_frequencies_hz": fitting_hz.copy(),
        "fitting_gains_db": over_frequency(fitting_hz, plan.bands.centres_hz, plan.compressor.gain_db).T,
        "feedback_path": canceller.taps[:, : microphones.shape[1]].copy(),
        "feedback_delay_s": np.array((canceller.delay + 1) / engine.sample_rate if found else np.nan),
        "howl_reduction_db": chain.howl.reduction_db.copy(),
    }


def scene_of(engine: Engine) -> dict[str, float]:
    """The probability of each of SCENES, and the `focus` on speech. NaN unless guided."""
    guide = engine.chain.guide
    if engine.chain.mode != GUIDED:
        return dict.fromkeys([*SCENES, "focus"], np.nan)
    passing = guide.surroundings.passing and guide.inferring and not guide.postfilter.overruled
    focus = float(guide.surroundings.focus) if passing else 1.0
    chances = 0.5 + 0.5 * np.tanh(guide.network.context.judgements[0, : len(SCENES)].astype(float) / 2)
    return dict(zip(SCENES, (chances * guide.loudness.spatial * guide.inferring).tolist(), strict=True)) | {
        "focus": focus
    }


def talker_mask(engine: Engine) -> np.ndarray:
    if engine.chain.mode != GUIDED:
        return np.ones(engine.bins, np.float32)
    guide = engine.chain.guide
    if guide.postfilter.overruled:
        return real_bins(guide.postfilter.users_mask, engine.bins)
    return (real_bins(guide.bands.shares, engine.bins) @ guide.postfilter.masks[:, TALKER_MASK]).clip(0, 1)


def tracked_rtf(engine: Engine) -> np.ndarray:
    """(bins, microphones), at any scale. Zero in the modes that track none."""
    chain = engine.chain
    if chain.mode not in (GUIDED, CALIBRATED):
        return np.zeros((engine.bins, engine.config.filtered_microphones()), np.complex64)
    rtf = chain.guide.target.rtf if chain.mode == GUIDED else chain.beamformer.calibration.rtfs[:, 0]
    return complex_bins(rtf, engine.bins)


def spatial_filters(engine: Engine) -> np.ndarray:
    """(bins, 2, microphones). When guided, the mean of the candidates' by their weights, with no gain."""
    chain, front = engine.chain, np.eye(2, engine.config.filtered_microphones(), dtype=np.complex64)
    if chain.mode != GUIDED:
        lanes = chain.beamformer.lcmp.filters if chain.mode == CALIBRATED else chain.fixed.filters
        filters = complex_bins(lanes, engine.bins) if len(lanes) else np.tile(front, (engine.bins, 1, 1))
        return filters / _gains(engine)[:, None, None]
    beams = complex_bins(chain.guide.candidates.filters, engine.bins)
    filters, weights = np.tile(front, (engine.bins, CANDIDATES, 1, 1)), _candidate_weights(engine)
    filters[:, : SHELTERED + 1], filters[:, SHARPENED] = beams, beams[:, LEARNT]
    return np.einsum("fk,fkem->fem", weights / (weights.sum(axis=1, keepdims=True) + 1e-12), filters)


def _gains(engine: Engine) -> np.ndarray:
    if engine.chain.mode == GUIDED:
        return _candidate_weights(engine).sum(axis=1) + _remote_gains(engine)
    gains = engine.chain.classic.gains
    return real_bins(gains, engine.bins) if len(gains) else np.ones(engine.bins, np.float32)


def _remote_gains(engine: Engine) -> np.ndarray:
    guide = engine.chain.guide
    if not len(guide.remote.weights):
        return np.zeros(engine.bins, np.float32)
    return real_bins(guide.bands.shares, engine.bins) @ guide.remote.weights[:, 0]


def _candidate_weights(engine: Engine) -> np.ndarray:
    guide = engine.chain.guide
    return real_bins(guide.bands.shares, engine.bins) @ guide.postfilter.weights


def _levels_dbfs(engine: Engine, spectrum: np.ndarray) -> np.ndarray:
    """With a full-scale sine at 0."""
    frame, hop = engine.config.stft.frame_samples, engine.config.stft.hop_samples
    full_scale = frame * np.sum(windows(frame, hop)[0] ** 2) / 4
    return 10 * np.log10(np.sum(abs(spectrum) ** 2, axis=0, dtype=np.float64) / full_scale + 1e-20)
