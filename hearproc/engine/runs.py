"""Setting an engine up for one run over a sound, the same way for files, scenes and the live stream."""

import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.machine.arrays import complex_bins
from hearproc.engine.assembly import configured_controls
from hearproc.engine.core import OVERLOAD_WARNING, Engine, refuse_non_adaptive, warn_of_short_memory
from hearproc.engine.schedule import Marks, check_marks, events_of, periods
from hearproc.engine.state_file import load_state
from hearproc.engine.whole_sound import Blocks, fit_whole_sound
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.config import Config
from hearproc.settings.reach import warn_of_limits

_SHORTEST_PERIOD_S = 0.25
_NEARLY_ALL = 0.95


def prepare(
    config: Config,
    sample_rate: int,
    marks: Marks,
    *,
    state: Path | None = None,
    duration_s: float = math.inf,
    blocks: Blocks | None = None,
) -> Engine:
    """An engine whose next sample is time 0 of `marks`. Only the non-adaptive mode reads `blocks`."""
    check_marks(marks, config, duration_s)
    warn_of_short_memory(config)
    warn_of_limits(config)
    whole = config.beamformer.mode == "non-adaptive"
    if blocks is None:
        refuse_non_adaptive(config)
    if whole and state:
        raise HearprocError("The non-adaptive beamformer learns from this sound alone. Leave out --load-state.")
    engine = Engine(config, sample_rate)
    if state:
        load_state(engine, state)
        # What was learnt carries over; a mute, a half-finished period or a turned-up volume does not.
        for control, value in configured_controls(config).items():
            if not control.row.momentary:
                engine.chain.controls.wanted[control] = value
    if whole and blocks:
        fit_whole_sound(engine, blocks, marks)
    else:
        engine.replace_events(events_of(marks, sample_rate, engine.clock))
    for start, end, _ in periods(marks):
        if end - start < _SHORTEST_PERIOD_S:
            _warn(f"The period {start:g}:{end:g} is too short to calibrate well. Mark about a second or more.")
    return engine


def aligned(engine: Engine, outputs: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The engine's `outputs` with its delay taken out: the start is dropped, and the end flushed with silence."""
    left = engine.latency_samples
    for block in outputs:
        yield block[left:]
        left = max(left - len(block), 0)
    yield engine.run(np.zeros((engine.latency_samples, engine.channels)))[left:]


def enhance_array(config: Config, mix: np.ndarray, marks: Marks) -> np.ndarray:
    """A whole 16 kHz sound, in and out."""
    engine = prepare(config, RATE, marks, duration_s=len(mix) / RATE, blocks=lambda: [mix])
    return np.concatenate(list(aligned(engine, [engine.run(mix)])))


def warn_of_faults(engine: Engine, before: dict[str, int], marks: Marks, name: str) -> None:
    """Say what went wrong on the way, at the end of a run. `before` holds the counts at its start."""
    count = {key: value - before[key] for key, value in engine.faults().items()}
    calibration = engine.chain.beamformer.calibration
    if count["non_finite_samples"]:
        _warn(f"{name} holds {count['non_finite_samples']} NaN or infinite samples, which were taken as 0.")
    if engine.chain.inputs.overloaded:
        _warn(OVERLOAD_WARNING.format(name))
    if count["bin_resets"]:
        _warn(f"A frequency bin went wrong and was reset, {count['bin_resets']} times.")
    if howls := engine.chain.howl.howls:
        _warn(f"The gain was turned down {howls} times for a howl. A file has none: unset feedback.enabled.")
    if engine.config.beamformer.mode == "calibrated" and not calibration.counts.any() and not periods(marks):
        _warn(
            "With no marks of calibration periods, this beamformer passes the front microphones. "
            "Give --noise A:B and --interferer A:B."
        )
    for start, end, kind in periods(marks) if len(calibration.counts) else ():
        if (
            calibration.counts[:, kind - 1].any()
            and not complex_bins(calibration.marked, engine.bins)[:, kind - 1].any()
        ):
            _warn(f"The period {start:g}:{end:g} is silent, so it calibrates nothing.")


def report_stages(engine: Engine, samples: int) -> None:
    """After a run of so many samples. A stage that never worked is an error, since its output would be scored."""
    frames = samples / engine.sample_rate // engine.chain.controls.hop_s
    for stage in engine.stages.loaded:
        if stage.failures[0] >= max(_NEARLY_ALL * frames, 1):
            raise HearprocError(f"{stage.failure_message()} So the output holds none of its work.")
        if stage.failures[0]:
            _warn(stage.failure_message())


def _warn(message: str) -> None:
    warnings.warn(message, HearprocWarning, stacklevel=3)
