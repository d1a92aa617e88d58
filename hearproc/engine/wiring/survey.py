"""Looking through a whole sound for faults first, so that each remedy is in force from when its fault began."""

from collections.abc import Iterable

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.engine.core import Engine
from hearproc.engine.schedule import Event, Marks, periods
from hearproc.engine.wiring.bearings import PATIENCE_S
from hearproc.engine.wiring.findings import Finding, remedies
from hearproc.engine.wiring.watch import Watch, faces

_NOTICED_WITHIN_S = 3.0


def survey(engine: Engine, blocks: Iterable[np.ndarray], marks: Marks) -> list[str]:
    """Schedule the remedies on `engine`, whose next sample is the sound's first. Returns a message for each fault."""
    if engine.config.beamformer.mode == "off":
        return []
    watch, rate = Watch(engine.config, engine.sample_rate), engine.sample_rate
    watch.facing_talker = not periods(marks) and all(faces(azimuth) for azimuth, _ in marks.looks)
    in_force, found, heard = remedies([]), dict[str, Finding](), 0
    events: list[Event] = []
    changed_at: dict[Control, int] = {}
    for block in blocks:
        watch.add(block)
        heard += len(block)
        found |= {each.kind: each for each in watch.findings}
        for control, value in remedies(watch.findings).items():
            if value != in_force[control]:
                slow = any(each.kind == "rear" for each in watch.findings)
                since = heard - round(rate * (2 * PATIENCE_S if slow else _NOTICED_WITHIN_S)) if value else heard
                changed_at[control], in_force[control] = max(since, changed_at.get(control, 0)), value
                events.append(Event(engine.clock + changed_at[control], control, value))
    engine.add_events(events)
    return [each.message for each in found.values()]
