"""Marks and look directions, checked and turned into control events."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import BETWEEN_PERIODS, NO_PERIOD, NOISE, Control
from hearproc.errors import HearprocError
from hearproc.settings.config import Config

Period = tuple[float, float]  # start and end, in seconds


class Event(NamedTuple):
    sample: int
    control: Control
    value: float


def as_table(events: Iterable[Event]) -> np.ndarray:
    """As the step reads them."""
    return np.array(sorted(events, key=lambda event: event.sample), np.float64).reshape(-1, 3)


def as_events(table: np.ndarray) -> list[Event]:
    return [Event(int(sample), Control(int(control)), value) for sample, control, value in table.tolist()]


class Marks(NamedTuple):
    """What the user knows about a sound, in seconds from its start."""

    noise: Period | None = None  # noise only
    interferers: Sequence[Period] = ()  # each of noise and one interferer
    looks: Sequence[tuple[float, float]] = ()  # (azimuth in degrees, from when)


def control_range(control: Control, config: Config) -> tuple[float, float]:
    if control == Control.PERIOD:
        return BETWEEN_PERIODS, NOISE + len(config.microphones.channels) - 2
    return control.row.low, control.row.high


def checked_event(sample: int, name: str, value: float, config: Config) -> Event:
    """An event from a file. Raises ValueError, because kernels index with some of the values."""
    if str(name).upper() not in Control.__members__:
        raise ValueError(f"there is no control {name}")
    low, high = control_range(control := Control[name.upper()], config)
    if not (low <= value <= high and 0 <= sample < 2**53):
        raise ValueError(f"{name} is {value} at sample {sample}, outside {low:g} to {high:g}")
    return Event(int(sample), control, float(value))


def periods(marks: Marks) -> list[tuple[float, float, int]]:
    """(start, end, value of the PERIOD control), in order of time."""
    noise = [(*marks.noise, NOISE)] if marks.noise else []
    return sorted(noise + [(*period, NOISE + 1 + j) for j, period in enumerate(marks.interferers)])


def _name(start: float, end: float, kind: int) -> str:
    return f"{'noise' if kind == NOISE else 'interferer'} period {start:g}:{end:g}"


def check_can_look(config: Config) -> None:
    """The modes that never adapt take a look and ignore it, so that one script can run a preset and its controls."""
    if config.beamformer.mode in ("calibrated", "non-adaptive"):
        raise HearprocError(
            f"A look direction needs beamformer.mode: guided, but it is {config.beamformer.mode}. "
            "Use the preset default or quality, or mark the noise and the interferers."
        )


def check_marks(marks: Marks, config: Config, duration_s: float = math.inf) -> None:
    microphones = len(config.microphones.channels)
    if len(marks.interferers) > microphones - 2:
        raise HearprocError(
            f"{len(marks.interferers)} interferers are marked, but {microphones} microphones can take "
            f"{microphones - 2} at most."
        )
    for start, end, kind in periods(marks):
        if not 0 <= start < end < math.inf:
            raise HearprocError(f"The {_name(start, end, kind)} must start at 0 or later and end after its start.")
        if end > duration_s:
            raise HearprocError(f"The {_name(start, end, kind)} lies past the end of the sound, at {duration_s:g} s.")
    for first, second in pairwise(periods(marks)):
        if second[0] < first[1]:
            raise HearprocError(f"The {_name(*first)} and the {_name(*second)} overlap. Each needs a time of its own.")
    if marks.looks:
        check_can_look(config)
    for azimuth, start in marks.looks:
        if not -360 <= azimuth <= 360:
            raise HearprocError(f"The look direction {azimuth:g} lies outside -360 to 360 degrees.")
        if not 0 <= start < math.inf:
            raise HearprocError(f"The look {azimuth:g}@{start:g} must start at 0 or later.")
        if start > duration_s:
            raise HearprocError(f"The look {azimuth:g}@{start:g} lies past the end of the sound, at {duration_s:g} s.")
    if len({start for _, start in marks.looks}) < len(marks.looks):
        raise HearprocError("Two look directions start at the same time. Give each its own, as in 90@20.4.")


def events_of(marks: Marks, sample_rate: int, origin: int) -> list[Event]:
    """The events, in order, with time 0 at sample `origin`."""
    timed: list[tuple[float, Control, float]] = [(start, Control.LOOK_DEG, azimuth) for azimuth, start in marks.looks]
    marked = periods(marks)
    for start, end, kind in marked:
        after = NO_PERIOD if end == marked[-1][1] else BETWEEN_PERIODS
        timed += [(start, Control.PERIOD, kind), (end, Control.PERIOD, after)]
    events = [Event(origin + round(time * sample_rate), control, value) for time, control, value in timed]
    return sorted(events, key=lambda event: event.sample)
