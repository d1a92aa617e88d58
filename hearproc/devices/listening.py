"""Taking sound from a device, and playing none."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from hearproc.devices.routes import Route
from hearproc.devices.stream import Stream
from hearproc.engine.core import Engine
from hearproc.engine.programs import FIRST_NAME, Programs
from hearproc.settings.config import Config
from hearproc.settings.presets import revise


@contextmanager
def listening(config: Config, route: Route) -> Iterator[Callable[[float], np.ndarray]]:
    """A function that waits for so many seconds of the inputs, and returns them as (frames, channels)."""
    engine = Engine(revise(config, {"beamformer.mode": "off", "stages": [], "remote.channel": None}), route.sample_rate)
    engine.channels = route.channels[0]  # the stream keeps as many as its engine takes
    stream = Stream(Programs({FIRST_NAME: engine}), route)

    def heard(duration_s: float) -> np.ndarray:
        blocks: list[np.ndarray] = []
        while sum(map(len, blocks)) < duration_s * route.sample_rate:
            time.sleep(0.05)
            stream.check_alive()
            blocks.append(stream.activity().frames[:, :-2])
        return np.concatenate(blocks)

    try:
        stream.start()  # the ears stay closed
        yield heard
    finally:
        stream.close()
