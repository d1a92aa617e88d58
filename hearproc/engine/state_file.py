"""Saving and loading all that an engine has learnt and buffered. Each stage's own file says what of it is stored."""

import math
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.arrays import complex_bins, real_bins, to_lanes
from hearproc.dsp.machine.lanes import LANES
from hearproc.dsp.machine.stored import Layout, Stored, stored_arrays
from hearproc.engine.core import HIGHEST_RATE, LOWEST_RATE, Engine
from hearproc.engine.migrations import VERSION, Snapshot, migrated
from hearproc.engine.resolution import configured_controls, grid_of
from hearproc.engine.schedule import Event, checked_event
from hearproc.engine.state_archive import FORMAT, read_arrays, read_header, write_snapshot
from hearproc.engine.weights import fingerprint
from hearproc.errors import HearprocError, reason
from hearproc.settings.config import Config
from hearproc.settings.presets import stored_config

_LATEST_SAMPLE = 2**44
_SPARE_BYTES = 2**26  # for what an earlier format stored and this one does not
_FITTING = "fitting", "levels", "output.ceiling_dbfs"
_OF_ONE_FITTING = "refit_"  # how the names start of what means nothing to another fitting
_OF_ONE_NETWORK = "network_"  # and to other weights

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


def _live_arrays(engine: Engine) -> Iterator[tuple[Stored, np.ndarray]]:
    for state in engine.chain, engine.fitted.plan:
        yield from ((mark, array) for mark, array in stored_arrays(state) if array.size)
    for number, stage in enumerate(engine.stages.loaded, 1):
        yield Stored(f"stage_{number}", "plain"), stage.state
        for k, memory in enumerate(stage.memories[1:], 1):
            yield Stored(f"stage_{number}_memory_{k}", "plain", optional=True), memory


def _export(engine: Engine, layout: Layout, array: np.ndarray) -> np.ndarray:
    match layout:
        case "real" | "complex":
            return (real_bins if layout == "real" else complex_bins)(array, engine.bins)
        case "group":
            return np.repeat(array, LANES, axis=0)[: engine.bins]
    return np.array(array, ndmin=1)


def _import(layout: Layout, stored: np.ndarray, array: np.ndarray) -> None:
    match layout:
        case "real" | "complex":
            used = to_lanes(np.ones(stored.shape) * (1 + 1j if layout == "complex" else 1)) > 0
            np.copyto(array, to_lanes(stored), where=used)
        case "group":
            array[...] = stored[::LANES]
        case _:
            array[...] = stored.reshape(array.shape)


def snapshot(engine: Engine, more_events: Iterable[Event] = ()) -> Snapshot:
    controls, events = engine.chain.controls, [*engine.pending_events(), *more_events]
    header = {
        "format": FORMAT,
        "version": VERSION,
        "sample_rate": engine.sample_rate,
        "clock": engine.clock,
        "config": engine.config.model_dump(mode="json"),
        "weights": fingerprint(engine.weights),
        "controls": {
            control.name.lower(): [None if math.isnan(x) else x for x in pair]
            for control, *pair in zip(Control, controls.wanted, controls.current, strict=True)
            if not control.row.private
        },
        "events": [(event.sample, event.control.name.lower(), event.value) for event in events],
        "faults": engine.faults(),
    }
    return Snapshot(header, {mark.name: _export(engine, mark.layout, array) for mark, array in _live_arrays(engine)})


def save_state(engine: Engine, path: Path) -> None:
    write_snapshot(snapshot(engine), path)


def load_state(engine: Engine, path: Path) -> None:
    """Replace the engine's state by the file's. If the file is refused, the engine stays as it was."""
    try:
        with zipfile.ZipFile(path) as archive:
            header = read_header(archive, path)
            _check_fit(engine, stored_config(header["config"], path), path)
            arrays = read_arrays(archive, _SPARE_BYTES + 2 * sum(array.nbytes for _, array in _live_arrays(engine)))
        restore(engine, Snapshot(header, arrays), path)
    except HearprocError:
        raise
    except OSError as error:
        raise HearprocError(f"Cannot read {path}: {reason(error)}.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        ArithmeticError,
        AttributeError,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
    ) as error:
        raise HearprocError(f"{path} is damaged, or is not a state file: {error}.") from None


def restore(engine: Engine, state: Snapshot, origin: Path) -> None:
    """All is checked before anything changes. What `state` lacks starts fresh, and so do rings at another rate."""
    header, arrays = migrated(state)
    if header["sample_rate"] not in range(LOWEST_RATE, HIGHEST_RATE + 1):
        raise ValueError("its sample rate is out of range")

    def here(sample: int) -> int:
        return sample * engine.sample_rate // header["sample_rate"]

    saved = stored_config(header["config"], origin)
    rates = [
        (rate, grid_of(config, rate).zones, len(config.inputs()))
        for config, rate in ((saved, header["sample_rate"]), (engine.config, engine.sample_rate))
    ]
    if any(setting(saved) != setting(engine.config) for setting in map(attrgetter, _FITTING)):
        arrays = {name: array for name, array in arrays.items() if not name.startswith(_OF_ONE_FITTING)}
    if header.get("weights") != fingerprint(engine.weights):
        arrays = {name: array for name, array in arrays.items() if not name.startswith(_OF_ONE_NETWORK)}
    arrays = _usable_arrays(engine, arrays, with_rings=rates[0] == rates[1])
    clock, faults = here(int(header["clock"])), {name: int(header["faults"].get(name, 0)) for name in engine.faults()}
    if not all(0 <= count < _LATEST_SAMPLE for count in (clock, *faults.values())):
        raise ValueError("a count is out of range")
    events = [checked_event(here(at), name, value, engine.config) for at, name, value in header["events"]]
    if any(event.control.row.private for event in events):
        raise ValueError("it schedules a refit")
    controls = _read_controls(header["controls"], saved, engine.config)

    engine.reset()
    for mark, array in _live_arrays(engine):
        if mark.name in arrays:
            _import(mark.layout, arrays[mark.name], array)
    engine.chain.clock[...] = clock
    engine.chain.output.ceiling[...] = min(engine.chain.output.ceiling, engine.fitted.plan.ceiling)
    if engine.chain.fitting.lowering.amount:
        engine.load_lowering()
    for name, counter in engine.fault_counters().items():
        counter[...] = faults[name]
    for control, (wanted, current) in controls.items():
        engine.chain.controls.wanted[control], engine.chain.controls.current[control] = wanted, current
    engine.replace_events(events)


def _check_fit(engine: Engine, saved: Config, path: Path) -> None:
    def settings(config: Config) -> dict[str, Any]:
        stages = [Path(stage.source).name for stage in config.stages]
        return {key: attrgetter(key)(config) for key in _MUST_MATCH} | {
            "stages": stages,
            "a remote microphone in the paper's filter": config.remote_use() == "paper",
        }

    then, now = settings(saved), settings(engine.config)
    if differences := [f"{key} was {then[key]} and is now {now[key]}" for key in now if then[key] != now[key]]:
        raise HearprocError(
            f"The state {path} does not fit: {'; '.join(differences)}. Use the settings that it was saved with."
        )


def _usable_arrays(engine: Engine, arrays: dict[str, np.ndarray], *, with_rings: bool) -> dict[str, np.ndarray]:
    usable = {}
    for mark, live in _live_arrays(engine):
        stored, like = arrays.get(mark.name), _export(engine, mark.layout, live)
        if stored is None or (mark.ring and not with_rings) or (mark.optional and stored.shape != like.shape):
            continue
        if (stored.shape, stored.dtype) != (like.shape, like.dtype):
            raise ValueError(
                f"{mark.name} is {stored.dtype} of shape {stored.shape}, but should be {like.dtype} of {like.shape}"
            )
        if mark.limits and not ((mark.limits[0] <= stored) & (stored <= mark.limits[1])).all():
            raise ValueError(f"{mark.name} is out of range")
        usable[mark.name] = stored
    if np.max(usable.get("sources", 0)) >= len(engine.config.microphones.channels):  # a limit that the config sets
        raise ValueError("sources is out of range")
    return usable


def _read_controls(stored: dict[str, Any], saved: Config, config: Config) -> dict[Control, list[float]]:
    """(wanted, current) of each control, except where the config has changed since: then the config counts."""
    before, now, result = configured_controls(saved), configured_controls(config), {}
    for control in Control:
        name, rest = control.name.lower(), control.row.rest
        if name in stored and not (control.row.setting and before[control] != now[control]):
            wanted, current = stored[name][:2]
            result[control] = [
                rest if x is None and math.isnan(rest) else checked_event(0, name, x, config).value
                for x in (wanted, current)
            ]
    return result
