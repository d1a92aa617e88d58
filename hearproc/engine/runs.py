"""Setting an engine up for one run over a sound, the same way for files, scenes and the live stream."""

import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.core import Engine, refuse_non_adaptive, warn_of_short_memory
from hearproc.engine.schedule import Marks, check_marks, events_of, periods
from hearproc.engine.state_file import load_state
from hearproc.engine.whole_sound import Blocks, fit_whole_sound
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.config import Config
from hearproc.settings.reach import warn_of_limits

_SHORTEST_PERIOD_S = 0.25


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
        for control, value in engine.resolved.controls.items():
            if not control.row.momentary:
                engine.set_at_once(control, value)
    if whole and blocks:
        fit_whole_sound(engine, blocks, marks)
    else:
        engine.replace_events(events_of(marks, sample_rate, engine.clock))
    for start, end, _ in periods(marks):
        if end - start < _SHORTEST_PERIOD_S:
            message = f"The period {start:g}:{end:g} is too short to calibrate well. Mark about a second or more."
            warnings.warn(message, HearprocWarning, stacklevel=2)
    return engine


def aligned(engine: Engine, outputs: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The engine's `outputs` with its delay taken out: the start is dropped, and the end flushed with silence."""
    left = engine.latency_samples
    for block in outputs:
        yield block[left:]
        left = max(left - len(block), 0)
    yield engine.run(np.zeros((engine.latency_samples, engine.channels)))[left:]


def enhance_array(config: Config, mix: np.ndarray, marks: Marks, rate: int = RATE) -> np.ndarray:
    """A whole sound, in and out."""
    engine = prepare(config, rate, marks, duration_s=len(mix) / rate, blocks=lambda: [mix])
    return np.concatenate(list(aligned(engine, [engine.run(mix)])))
