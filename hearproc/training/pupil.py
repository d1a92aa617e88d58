"""One wearer's day: lessons played from start to end, a stretch at a time, so that the memories run on."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from hearproc.dsp import RATE
from hearproc.dsp.path.stft import Grid
from hearproc.engine.resolution import grid_of
from hearproc.settings.presets import load_config
from hearproc.training.labels import holds_s
from hearproc.training.lessons import FLOORS_DB, Example, Setup
from hearproc.training.model import Memories, no_memories
from hearproc.training.output import Controls, Lately, at_start
from hearproc.training.recorder import Array

STRETCH_STEPS = 128  # over which the gradient is followed back
_BLEND = 10 ** (-26 / 20)
_FOLLOWING_ON = 0.6  # the share of lessons that start with the memories that the last one left
_PASSING, _TOLD = 0.8, 0.55  # the chance of each control; with the surroundings passed, the gain learns nothing


class Stretch(NamedTuple):
    example: Example
    hold_s: Array
    controls: Controls


class Carried(NamedTuple):
    memories: Memories
    lately: Lately


def fresh(grid: Grid, remote: bool) -> Carried:
    return Carried(no_memories(), at_start(grid, remote))


def stretches(example: Example, hold_s: np.ndarray, controls: Controls) -> Iterator[Stretch]:
    for start in range(0, len(hold_s), STRETCH_STEPS):
        span = slice(start, start + STRETCH_STEPS)
        yield Stretch(jax.tree.map(lambda x, span=span: x[span], example), hold_s[span], controls)


class Pupil:
    """`draw` gives a lesson for `setup`. Whoever takes a stretch from `day` puts what it leaves in `carried`."""

    def __init__(self, setup: Setup, draw: Callable[[], Example], random: np.random.Generator) -> None:
        self.grid, self._remote = grid_of(load_config(setup.preset), RATE), setup.remote
        self.carried, self.day = fresh(self.grid, setup.remote), self._live(draw, random)

    def _live(self, draw: Callable[[], Example], random: np.random.Generator) -> Iterator[Stretch]:
        before_s, first = 0.0, True
        while True:
            example = draw()
            if random.random() > _FOLLOWING_ON:
                self.carried, before_s = fresh(self.grid, self._remote), 0.0
            floor, remote_mix = 10 ** (random.uniform(*FLOORS_DB) / 20), min(random.uniform(0, 6), 1)
            settings = floor, _BLEND, *(random.random(2) < (_PASSING, _TOLD)), remote_mix
            whole = [*stretches(example, holds_s(example.labels, before_s), Controls._make(np.array(settings, "f")))]
            # The first is cut short, so that pupils change lessons at different times.
            for stretch in whole[: random.integers(len(whole)) + 1 if first else None]:
                before_s, first = float(stretch.hold_s[-1]), False
                yield stretch
