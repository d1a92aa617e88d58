"""What the filters do to each part of a scene, found by passing every part through the filters that the mix made."""

import warnings
from typing import NamedTuple

import numpy as np

from hearproc.dsp import RATE, modes
from hearproc.dsp.chain import FIXED, GUIDED
from hearproc.dsp.control_table import Control
from hearproc.dsp.guided.head import steering_vectors
from hearproc.dsp.machine.compiler import part
from hearproc.engine.acoustics import head_of
from hearproc.engine.assembly import with_fixed_filters
from hearproc.engine.core import Engine
from hearproc.engine.resolution import bin_frequencies
from hearproc.engine.runs import enhance_array, prepare
from hearproc.engine.schedule import Marks
from hearproc.engine.signals import spatial_filters, talker_mask, tracked_rtf
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.evaluation.cues import cue_errors, hermitian_angle, oracle_rtf
from hearproc.evaluation.metrics import decibels
from hearproc.evaluation.scene import Scene
from hearproc.settings.config import Config, Levels
from hearproc.settings.presets import at_unit_gain, load_config, preset_names, revise

PATTERN_AZIMUTHS_DEG = np.arange(-180.0, 181, 5)
_WATCH_EVERY = 512  # samples between readings of the RTF and the mask
_RECOGNISED_S = 3


class Trace(NamedTuple):
    outputs: dict[str, np.ndarray]  # of the mix and of each component, aligned with the scene
    times_s: np.ndarray
    angles_deg: np.ndarray  # Hermitian, between the tracked RTF and the true one; NaN where that is unknown
    patterns_db: list[tuple[float, np.ndarray]]  # (time, gain as (bins, azimuths)), as some targets end
    masks: np.ndarray  # (times, bins); empty unless guided
    directions_deg: np.ndarray  # (times,), from the nose; empty unless guided
    latency_samples: int
    levels: Levels


def beamformer_only(config: Config) -> Config:
    """Without the stages that are not a filter, through which components cannot be passed one by one."""
    unlimited = {"levels.output_db_spl": 100, "levels.max_output_db_spl": 100, "output.ceiling_dbfs": 0}
    return at_unit_gain(revise(config, {**unlimited, "stages": [], "network.enabled": True, "feedback.enabled": False}))


def _shadow(engine: Engine) -> Engine:
    """An engine that learns nothing, and filters with the very arrays that `engine` adapts."""
    shadow = Engine(engine.config, RATE)
    own, leader = shadow.chain, engine.chain
    own.controls.wanted[Control.FREEZE] = 1
    beamformer, mode = leader.beamformer._replace(health=own.beamformer.health), leader.mode
    if mode == GUIDED:
        own = own._replace(mode=FIXED, prepare=0, enhance=part(modes.repeating, "the scoring of components").address)
    elif mode == FIXED:
        own = with_fixed_filters(own, leader.fixed)
    shadow.adopt(own._replace(beamformer=beamformer, guide=leader.guide))
    return shadow


def trace(scene: Scene, config: Config, marks: Marks, *, with_components: bool = True) -> Trace:
    config, hop = beamformer_only(config), config.stft.hop_samples
    if scene.mix.shape[1] < max(config.microphones.channels):
        raise HearprocError(f"{scene.folder} has {scene.mix.shape[1]} microphones. Set microphones.channels to match.")
    if scene.mix.shape[1] < (config.remote.channel or 0):
        raise HearprocError(
            f"{scene.folder} has no channel {config.remote.channel} for remote.channel. Simulate it with `remote`."
        )
    engine = prepare(config, RATE, marks, duration_s=len(scene.mix) / RATE, blocks=lambda: [scene.mix])
    sounds = {"mix": scene.mix} | (scene.components if with_components else {})
    engines = {name: engine if name == "mix" else _shadow(engine) for name in sounds}
    padded = {name: np.pad(x, ((0, engine.latency_samples), (0, 0))).astype(np.float32) for name, x in sounds.items()}
    outputs = {name: np.zeros((len(x), 2), np.float32) for name, x in padded.items()}
    columns = [channel - 1 for channel in config.microphones.channels]
    truths = [scene.early_response(target) for target in scene.targets]
    truths = [None if early is None else oracle_rtf(early[:, columns], config.stft.frame_samples) for early in truths]
    pattern_times = sorted({scene.targets[0].active_s[1], scene.targets[-1].active_s[1]})
    times, angles, patterns, masks, directions = [], [], [], [], []
    step = hop if with_components else max(hop, _WATCH_EVERY)
    for start in range(0, len(padded["mix"]), step):
        for name, each in engines.items():
            outputs[name][start : start + step] = each.run(padded[name][start : start + step])
        if start % _WATCH_EVERY == 0:
            now = start / RATE
            active = [x for x, t in zip(truths, scene.targets, strict=True) if t.active_s[0] <= now < t.active_s[1]]
            truth = active[0] if active and engine.chain.mode != FIXED else None
            times.append(now)
            angles.append(np.nan if truth is None else hermitian_angle(tracked_rtf(engine)[:, : len(columns)], truth))
            if engine.chain.mode == GUIDED:
                masks.append(talker_mask(engine))
                directions.append(float(engine.chain.guide.attention.talker_deg))
            if pattern_times and now >= pattern_times[0] - 0.5:
                patterns.append((now, _beam_pattern(engine)))
                pattern_times.pop(0)
    aligned = {name: output[engine.latency_samples :].astype(np.float64) for name, output in outputs.items()}
    watched = np.array(times), np.array(angles), patterns, np.array(masks), np.array(directions)
    return Trace(aligned, *watched, engine.latency_samples, config.levels)


def _beam_pattern(engine: Engine) -> np.ndarray:
    """The gain of the spatial filters for a plane wave on the head model, over the front microphones'."""
    vectors = steering_vectors(head_of(engine.config), bin_frequencies(engine.config), PATTERN_AZIMUTHS_DEG)
    filters = spatial_filters(engine)[..., : vectors.shape[-1]]
    return decibels((abs(vectors @ filters.conj().mT) ** 2).sum(axis=2), (abs(vectors[..., :2]) ** 2).sum(axis=2))


def component_scores(scene: Scene, traced: Trace) -> dict[str, float]:
    scores = {}
    for name, before in scene.components.items():
        counted = ~scene.scored if name == "own_voice" else scene.scored
        before, after = before[counted, :2], traced.outputs[name][counted]
        if np.mean(before**2) > 1e-13:  # over the rounding of a 24-bit file
            scores[f"{name}_reduction_db"] = float(decibels(np.sum(before**2), np.sum(after**2)))
    spans = [target.samples for target in scene.targets]
    cues = {"target": scene.reference} | (
        {"interferer": scene.components["interferer"][:, :2]} if "interferer_reduction_db" in scores else {}
    )
    for name, before in cues.items():
        errors = [cue_errors(before[span], traced.outputs[name][span]) for span in spans if before[span].any()]
        if errors:
            scores[f"{name}_ild_error_db"], scores[f"{name}_itd_error_us"] = map(float, np.mean(errors, axis=0))
    if not np.isnan(traced.angles_deg).all():
        scores["hermitian_angle_deg"] = float(np.nanmean(traced.angles_deg))
    return scores


def _alike(ours: np.ndarray, output: np.ndarray) -> bool:
    length = min(len(ours), len(output))
    return bool(np.sum((ours[:length] - output[:length]) ** 2) <= 1e-3 * np.sum(output[:length] ** 2))


def recognise_preset(scene: Scene, output: np.ndarray) -> str | None:
    """The one that gives `output` with no further settings, if any does."""
    start, names = scene.mix[: scene.start + _RECOGNISED_S * RATE], sorted(set(preset_names()) - {"paper", "bypass"})
    for name, config in zip(names, map(load_config, names), strict=True):
        fits = max(config.inputs()) <= start.shape[1]
        if fits and _alike(enhance_array(config, start, Marks())[: -RATE // 4], output):
            return name
    return None


def check_same_run(traced: Trace, output: np.ndarray, name: str) -> None:
    if not _alike(traced.outputs["mix"], output):
        message = (
            f"{name} is not what the beamformer gives with these settings, so the component measures describe "
            "another run. Give the flags that made it; a fitting and your own stages are left out here."
        )
        warnings.warn(message, HearprocWarning, stacklevel=2)
