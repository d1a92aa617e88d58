"""A steady supply of lessons from a second process, each recorded with the latest weights."""

import os
import signal
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from hearproc.errors import HearprocError
from hearproc.processes import process_pool
from hearproc.training.clips import Material
from hearproc.training.lessons import Example, Setup, make_example

_LESSON_BYTES, _SHARE_OF_MEMORY, _USUAL_MEMORY_BYTES = 47e6, 0.55, 8e9
# Of a lesson, if the worker keeps up. Beyond the most, the trainer waits for it, or it would learn them by heart.
_PLAYS, _MOST_PLAYS = 4, 9


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def worker() -> Iterator[Executor]:
    try:
        with process_pool(1, _leave_ctrl_c_to_the_parent) as pool:
            yield pool
    except BrokenProcessPool:
        raise HearprocError("The process that makes the lessons was killed, perhaps for lack of memory.") from None


def _lessons_kept() -> int:
    """The more, the further apart a lesson's plays."""
    known = "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ())
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else _USUAL_MEMORY_BYTES
    with suppress(OSError, ValueError):  # a container may have less than its machine
        memory_bytes = min(memory_bytes, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return max(round(_SHARE_OF_MEMORY * memory_bytes / _LESSON_BYTES), 24)


class Supply:
    """`setups` has one for each pupil. `made` counts the lessons, and so seeds the next."""

    def __init__(self, pool: Executor, material: Material, seed: int, setups: tuple[Setup, ...], made: int) -> None:
        self._pool, self._material, self._seed, self._setups = pool, material, seed, setups
        self.made, self._needed, self._wanted = made, float(made), made + 3.0 * len(setups)
        self._coming: deque[tuple[Setup, Future[Example]]] = deque()
        self._kept = {name: deque[list](maxlen=_lessons_kept() * setups.count(name) // len(setups)) for name in setups}

    def order(self, weights: Mapping[str, np.ndarray]) -> None:
        """Take in what is ready, and keep the worker busy."""
        while self._coming and self._coming[0][1].done():
            self._take()
        ready = all(self._kept.values())
        while len(self._coming) < (2 if ready else len(self._setups)) and self.made < self._wanted:
            setup, seed = self._setups[self.made % len(self._setups)], (self._seed, self.made)
            self._coming.append((setup, self._pool.submit(make_example, self._material, seed, setup, weights)))
            self.made += 1

    def _take(self) -> None:
        setup, future = self._coming.popleft()
        self._kept[setup].append([future.result(), 0])

    def draw(self, setup: Setup, random: np.random.Generator) -> Example:
        """The less played of two at random, so that all are played about as often, and seldom twice at once."""
        kept = self._kept[setup]
        while not kept or (self._coming and self.made - len(self._coming) < self._needed):
            self._take()
        entry = min((kept[k] for k in random.integers(len(kept), size=2)), key=lambda each: each[1])
        entry[1] += 1
        self._wanted, self._needed = self._wanted + 1 / _PLAYS, self._needed + 1 / _MOST_PLAYS
        return entry[0]
