"""Taking sound from a device's inputs as they are, with nothing on the ears."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import numpy as np

from hearproc.devices.routes import Route
from hearproc.devices.stream import Probe, Stream
from hearproc.engine.core import Engine
from hearproc.engine.programs import FIRST_NAME, Programs
from hearproc.settings.presets import load_config

_LEAD_S = 0.3  # by which a probe is written ahead of the callback


@contextmanager
def _stream(route: Route, probe: Probe | None = None) -> Iterator[Stream]:
    engine = Engine(load_config("unprocessed", {"microphones.channels": [1, 2]}), route.sample_rate)
    engine.channels = route.channels[0]  # the stream keeps as many as its engine takes
    with closing(Stream(Programs({FIRST_NAME: engine}), route, probe=probe)) as stream:
        stream.start()  # the ears stay closed
        yield stream


def _heard(stream: Stream, frames: float) -> np.ndarray:
    blocks: list[np.ndarray] = []
    while sum(map(len, blocks)) < frames:
        time.sleep(0.05)
        stream.check_alive()
        blocks.append(stream.activity().frames[:, :-2])
    return np.concatenate(blocks)


@contextmanager
def listening(route: Route) -> Iterator[Callable[[float], np.ndarray]]:
    """A function that waits for so many seconds of the inputs, and returns them as (frames, channels)."""
    with _stream(route) as stream:
        yield lambda duration_s: _heard(stream, duration_s * route.sample_rate)


@contextmanager
def probing(route: Route, sound: np.ndarray, channel: int) -> Iterator[Callable[[], tuple[np.ndarray, bool]]]:
    """A function that plays `sound` once on that output, and returns the inputs, and whether there was an xrun."""
    lead = round(_LEAD_S * route.sample_rate)
    probe = Probe(np.full(2 * (lead + len(sound)), 0, np.float32), channel)

    def take() -> tuple[np.ndarray, bool]:
        xruns = stream.xruns
        stream.activity()
        probe.ring[(stream.frames_read + lead + np.arange(len(sound))) % len(probe.ring)] = sound
        try:
            return _heard(stream, lead + len(sound))[lead : lead + len(sound)], stream.xruns > xruns
        finally:
            probe.ring[:] = 0

    with _stream(route, probe) as stream:
        yield take
