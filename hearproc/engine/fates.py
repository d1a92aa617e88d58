"""Making Python stages fare in a replay as they did live.

Each entry of a recording's log names a `program` and a `place`, and has one of these, with blocks by their numbers:
`missed` or `skipped`, from the first to before the last; or `restarted`, with whether the stage had been `edited`.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.relay import MISSED, RESTARTED, SKIPPED
from hearproc.engine.core import Engine
from hearproc.engine.stages import python_places
from hearproc.errors import HearprocWarning
from hearproc.settings.config import Config

_SPANS = {"missed": MISSED, "skipped": SKIPPED}


class Fate(NamedTuple):
    program: str
    place: str
    first: int
    end: int
    fate: int
    edited: bool = False


def fate_of(entry: Mapping[str, Any], configs: Mapping[str, Config]) -> Fate:
    program, place = entry["program"], entry["place"]
    if place not in python_places(configs[program]):
        raise ValueError(f"program {program} has no Python stage at {place}")
    for key, fate in _SPANS.items():
        if key in entry:
            first, end = entry[key]
            return Fate(program, place, int(first), int(end), fate)
    return Fate(program, place, block := int(entry["restarted"]), block + 1, RESTARTED, bool(entry["edited"]))


def follow_fates(engine: Engine, fates: Sequence[Fate], samples: int) -> None:
    """For the next so many samples."""
    for place in {fate.place for fate in fates}:
        relay, block = engine.relay_at(place), engine.stages.places[place].timing.block
        table, start = np.zeros(samples * RATE // engine.sample_rate // block + 2, np.int64), int(relay.sent[0])
        for each in fates:
            if each.place == place:
                table[max(each.first - start, 0) : max(each.end - start, 0)] |= each.fate
        engine.replace_relay(place, relay._replace(fates=table, first=start))
    if any(fate.edited for fate in fates):
        message = "A stage was edited during this recording. The replay runs it as it is now, from the start."
        warnings.warn(message, HearprocWarning, stacklevel=2)
