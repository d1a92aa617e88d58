"""Saving and loading all that an engine has learnt and buffered. docs/architecture.md describes the format."""

import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hearproc.assembly import configured_controls
from hearproc.atomic import replacing
from hearproc.config import Config
from hearproc.dsp.controls import Control
from hearproc.dsp.machine.arrays import complex_bins, real_bins, to_lanes
from hearproc.dsp.machine.lanes import LANES
from hearproc.engine import Engine
from hearproc.errors import HearprocError
from hearproc.presets import stored_config
from hearproc.schedule import checked_event

VERSION = 1
_FORMAT = "hearproc state"
_HEADER = "header.json"
_LARGEST_HEADER_BYTES = 2**23
_LATEST_SAMPLE = 2**44

# The settings that give the stored arrays their meaning.
_MUST_MATCH = (
    "beamformer.mode",
    "stft.frame_samples",
    "stft.hop_samples",
    "beamformer.filter_length",
    "beamformer.prediction_delay",
    "beamformer.tap_spacing_samples",
    "microphones.channels",
    "microphones.head_radius_m",
    "microphones.front_azimuth_deg",
    "microphones.spacing_m",
)

# Stored name: (how the chain lays it out, where). The names and the stored shapes are the format; the rest may change.
_ARRAYS = {
    "input_ring": ("microphones", "inward.ring"),
    "analysis_ring": ("microphones", "stft.recent"),
    "synthesis_ring": ("ears", "stft.pending"),
    "output_ring": ("ears", "outward.ring"),
    "spectra": ("complex", "frames.history"),
    "reverberation": ("complex", "frames.reverberation"),
    "output_gain": ("plain", "output.gain"),
    "limiter_envelope": ("plain", "output.envelope"),
    "inverse_upper": ("complex", "beamformer.wpe.upper"),
    "inverse_diagonal": ("real", "beamformer.wpe.diagonal"),
    "weighted_energy": ("real", "beamformer.wpe.energy"),
    "filters": ("complex", "beamformer.lcmp.filters"),
    "faulty": ("real", "beamformer.health.faulty"),
    "wiping": ("group", "beamformer.health.wiping"),
    "period": ("group", "beamformer.calibration.period"),
    "period_frames": ("group", "beamformer.calibration.counts"),
    "sources": ("group", "beamformer.calibration.sources"),
    "period_covariances": ("complex", "beamformer.calibration.marked"),
    "whitening": ("complex", "beamformer.calibration.whitening"),
    "covariance": ("complex", "beamformer.calibration.covariance"),
    "rtfs": ("complex", "beamformer.calibration.rtfs"),
    "microphone_powers": ("plain", "beamformer.model.powers"),
    "microphone_heard_s": ("plain", "beamformer.model.heard_s"),
    "microphone_gains": ("plain", "beamformer.model.gains"),
    "look_deg": ("plain", "beamformer.mixture.look_deg"),
    "aimed_deg": ("group", "beamformer.aimed_deg"),
    "class_sums": ("complex", "beamformer.mixture.sums"),
    "class_counts": ("real", "beamformer.mixture.counts"),
    "class_factors": ("complex", "beamformer.mixture.factors"),
    "class_scales": ("real", "beamformer.mixture.scales"),
    "class_activity": ("plain", "beamformer.mixture.activity"),
    "speech_covariance": ("complex", "beamformer.target.speech"),
    "noise_covariance": ("complex", "beamformer.target.noise"),
    "noise_frames": ("real", "beamformer.target.noise_frames"),
    "noise_whitening": ("complex", "beamformer.target.whitening"),
    "guided_rtf": ("complex", "beamformer.target.rtf"),
    "guided_weights": ("complex", "beamformer.target.weights"),
    "guided_response": ("real", "beamformer.target.response"),
    "speech_power": ("real", "beamformer.postfilter.speech_power"),
    "ears_power": ("real", "beamformer.postfilter.ears_power"),
    "following": ("plain", "beamformer.localiser.following"),
    "localiser_whitening": ("complex", "beamformer.localiser.whitening"),
    "localiser_directions": ("complex", "beamformer.localiser.directions"),
    "interferer_votes": ("plain", "beamformer.localiser.marked_votes"),
    "interferer_deg": ("plain", "beamformer.localiser.marked_deg"),
    "localiser_votes": ("plain", "beamformer.localiser.votes"),
    "loudness": ("plain", "beamformer.loudness.levels"),
    "noise_floor": ("plain", "beamformer.loudness.floor"),
    "restraint_settled": ("plain", "beamformer.restraint.settled"),
    "restraint_powers": ("plain", "beamformer.restraint.powers"),
    "restraint": ("plain", "beamformer.restraint.amount"),
    "localiser_averages": ("plain", "beamformer.localiser.averages"),
    "localiser_evidence_s": ("plain", "beamformer.localiser.evidence_s"),
}


class Snapshot(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def _lookup(root: Any, path: str) -> Any:
    return reduce(getattr, path.split("."), root)


def _live_arrays(engine: Engine) -> Iterator[tuple[str, str, np.ndarray]]:
    for name, (layout, path) in _ARRAYS.items():
        yield name, layout, _lookup(engine.chain, path)
    for number, stage in enumerate(engine.stages, 1):
        yield f"stage_{number}", "plain", stage.state


def _export(engine: Engine, layout: str, array: np.ndarray) -> np.ndarray:
    match layout:
        case "microphones" | "ears":
            return array[:, : 2 if layout == "ears" else len(engine.config.microphones.channels)].copy()
        case "real" | "complex":
            return (real_bins if layout == "real" else complex_bins)(array, engine.bins)
        case "group":
            return np.repeat(array, LANES, axis=0)[: engine.bins]
    return array.copy()


def _import(layout: str, stored: np.ndarray, array: np.ndarray) -> None:
    match layout:
        case "microphones" | "ears":
            array[:, : stored.shape[1]] = stored
        case "real" | "complex":
            used = to_lanes(np.ones(stored.shape) * (1 + 1j if layout == "complex" else 1)) > 0
            np.copyto(array, to_lanes(stored), where=used)
        case "group":
            array[...] = stored[::LANES]
        case _:
            array[...] = stored


def snapshot(engine: Engine) -> Snapshot:
    chain = engine.chain
    header = {
        "format": _FORMAT,
        "version": VERSION,
        "sample_rate": engine.sample_rate,
        "clock": engine.clock,
        "config": engine.config.model_dump(mode="json"),
        "controls": {
            control.name.lower(): [None if math.isnan(x) else x for x in pair]
            for control, *pair in zip(Control, chain.controls.wanted, chain.controls.current, strict=True)
        },
        "events": [(event.sample, event.control.name.lower(), event.value) for event in engine.pending_events()],
        "faults": engine.faults(),
        "compressor_levels_db": chain.compressor.level_db.tolist(),
    }
    return Snapshot(header, {name: _export(engine, layout, array) for name, layout, array in _live_arrays(engine)})


def save_state(engine: Engine, path: Path) -> None:
    write_snapshot(snapshot(engine), path)


def write_snapshot(state: Snapshot, path: Path) -> None:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(_HEADER, json.dumps(state.header))
        for name, array in state.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def load_state(engine: Engine, path: Path) -> None:
    """Replace the engine's state by the file's. If the file is refused, the engine stays as it was."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = _read_header(archive, path)
            saved_config = stored_config(header["config"], path)
            _check_fit(engine, saved_config, header["sample_rate"], path)
            arrays = {name: _read_array(archive, name, like) for name, like in snapshot(engine).arrays.items()}
        _check_indices(arrays, len(engine.config.microphones.channels))
        clock, faults = int(header["clock"]), [int(header["faults"][name]) for name in engine.faults()]
        if not all(0 <= count < _LATEST_SAMPLE for count in (clock, *faults)):
            raise ValueError("a count is out of range")
        events = [checked_event(at, name, value, engine.config) for at, name, value in header["events"]]
        controls = _read_controls(header["controls"], saved_config, engine.config)
        levels = np.array(header["compressor_levels_db"], np.float64)
        if not np.isfinite(levels).all():
            raise ValueError("a compressor level is not a number")
    except HearprocError:
        raise
    except OSError as error:
        raise HearprocError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, RuntimeError) as error:
        raise HearprocError(f"{path} is damaged, or is not a state file: {error}.") from None

    engine.reset()
    chain = engine.chain
    for name, layout, array in _live_arrays(engine):
        _import(layout, arrays[name], array)
    chain.clock[0] = clock
    chain.inputs.rejected[0], chain.beamformer.health.resets[0], chain.user_stages.faults[0] = faults
    for control, (wanted, current) in controls.items():
        chain.controls.wanted[control], chain.controls.current[control] = wanted, current
    if levels.shape == chain.compressor.level_db.shape:  # a state serves any listener
        chain.compressor.level_db[...] = levels
    engine.replace_events(events)


def _read_header(archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
    if archive.getinfo(_HEADER).file_size > _LARGEST_HEADER_BYTES:
        raise ValueError(f"its header is larger than the limit of {_LARGEST_HEADER_BYTES // 2**20} MB")
    header = json.loads(archive.read(_HEADER))
    if header["format"] != _FORMAT:
        raise ValueError("its header names another format")
    if header["version"] > VERSION:
        raise HearprocError(f"{path} has format {header['version']}; this hearproc reads up to {VERSION}. Upgrade it.")
    return header


def _check_fit(engine: Engine, saved: Config, saved_rate: int, path: Path) -> None:
    def settings(config: Config, rate: int) -> dict[str, Any]:
        stages = [Path(stage.source).name for stage in config.stages]
        return {key: _lookup(config, key) for key in _MUST_MATCH} | {"stages": stages, "sample_rate": rate}

    then, now = settings(saved, saved_rate), settings(engine.config, engine.sample_rate)
    if differences := [f"{key} was {then[key]} and is now {now[key]}" for key in now if then[key] != now[key]]:
        raise HearprocError(
            f"The state {path} does not fit: {'; '.join(differences)}. Use the settings that it was saved with."
        )


def _read_array(archive: zipfile.ZipFile, name: str, like: np.ndarray) -> np.ndarray:
    """The shape is checked before any data is read, so a file cannot make this allocate more than `like`."""
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(member)
        if (shape, fortran_order, dtype) != (like.shape, False, like.dtype):
            raise ValueError(f"{name} is {dtype} of shape {shape}, but should be {like.dtype} of shape {like.shape}")
        return np.frombuffer(member.read(like.nbytes + 1), dtype).reshape(shape)


def _check_indices(arrays: dict[str, np.ndarray], microphones: int) -> None:
    """Kernels check no bounds, and the output stage is the last guard, so it must start sound."""
    limits = {"sources": (0, microphones - 1), "period_frames": (0, _LATEST_SAMPLE), "output_gain": (0, 100)}
    for name, (low, high) in (
        limits | {"limiter_envelope": (0, 1e39), "wiping": (0, 1), "look_deg": (-360, 360)}
    ).items():
        if not ((low <= arrays[name]) & (arrays[name] <= high)).all():
            raise ValueError(f"{name} is out of range")


def _read_controls(stored: dict[str, Any], saved: Config, config: Config) -> dict[Control, list[float]]:
    """(wanted, current) of each control, except where the config has changed since: then the config counts."""
    before, now = configured_controls(saved), configured_controls(config)
    result = {}
    for control in Control:
        name = control.name.lower()
        if before.get(control) == now.get(control):
            empty = control == Control.LOOK_DEG
            result[control] = [
                math.nan if x is None and empty else checked_event(0, name, x, config).value for x in stored[name][:2]
            ]
    return result
