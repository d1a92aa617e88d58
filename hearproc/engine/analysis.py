"""The microphones' spectra of a whole sound, read out of a step that only analyses."""

from collections.abc import Iterable, Iterator

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.assembly import with_fixed_filters
from hearproc.engine.core import Engine
from hearproc.settings.config import Config
from hearproc.settings.presets import revise


def analyser_of(config: Config, sample_rate: int, places: tuple[str, ...]) -> Engine:
    """It runs the config's stages at those `places`, and no beamformer."""
    before = [stage.model_dump() for stage in config.stages if stage.place in places]
    analyser = Engine(revise(config, {"stages": before, "network.enabled": True}), sample_rate)
    analyser.adopt(with_fixed_filters(analyser.chain, analyser.chain.fixed))
    return analyser


def frames_through(analyser: Engine, blocks: Iterable[np.ndarray], every: int = 1) -> Iterator[int]:
    """Run it over the sound, and stop after one frame in `every`, with that frame's number."""
    upcoming, (_, hop, zones) = every, analyser.grid
    for block in blocks:
        while len(block):
            last = upcoming * hop * zones - 1
            due = -(-last * analyser.sample_rate // (zones * RATE)) + 1  # the sample that completes the frame
            piece, block = np.split(block, [due - analyser.clock])
            analyser.run(piece)
            if analyser.clock == due:
                yield upcoming
                upcoming += every
