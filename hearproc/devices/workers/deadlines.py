"""Timing Python stages, to choose the deadlines that a config leaves open."""

import logging
import math
import warnings
from pathlib import Path

import numpy as np

from hearproc.devices.workers.process import Job, Worker
from hearproc.dsp import RATE
from hearproc.engine.stages import python_places, timing_of
from hearproc.errors import HearprocWarning
from hearproc.settings.config import Config
from hearproc.settings.presets import revise

_MARGIN, _WAKING_S = 2.0, 0.003  # over a quiet machine's time; and for the system to let the worker run


def block_times(config: Config, place: str) -> np.ndarray:
    """In seconds, in a worker."""
    worker = Worker(Job(config, place, trial=True))
    try:
        return worker.wait_for("timed")
    finally:
        worker.stop()


def with_deadlines(config: Config, period_s: float) -> Config:
    """A block goes out and comes back only in a callback, so a deadline must leave room for a period."""
    for place in python_places(config):
        here = [k for k, stage in enumerate(config.stages) if stage.place == place and stage.python]
        if open_ones := [k for k in here if not config.stages[k].deadline_ms]:
            time_s = float(np.percentile(block_times(config, place), 95))
            left_s = _MARGIN * time_s + _WAKING_S + period_s - timing_of(config, place).deadline / RATE
            deadline_ms = max(math.ceil(1000 * left_s / len(open_ones)), 1)
            config = revise(config, {f"stages.{k}.deadline_ms": deadline_ms for k in open_ones})
            logging.getLogger("hearproc").warning(
                "%s takes up to %.1f ms a block. To keep this run's delay, on files too, add this line to the stage:\n"
                "    deadline_ms: %d",
                *(" with ".join(Path(config.stages[k].source).name for k in open_ones), 1000 * time_s, deadline_ms),
            )
        elif (deadline_s := timing_of(config, place).deadline / RATE) < period_s:
            message = (
                f"The deadline of {config.stages[here[0]].source} is {1000 * deadline_s:g} ms, but the device's period "
                f"is {1000 * period_s:.1f} ms, so many blocks will be missed. Raise deadline_ms, or lower the period."
            )
            warnings.warn(message, HearprocWarning, stacklevel=3)
    return config
