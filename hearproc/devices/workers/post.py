"""Keeping one place manned: a worker that dies or hangs is replaced, and so is one whose stage was edited."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from hearproc.devices.workers.edits import Edits
from hearproc.devices.workers.process import LONGEST_START_S, Job, Worker
from hearproc.devices.workers.rings import shared
from hearproc.dsp import RATE
from hearproc.engine.core import Engine
from hearproc.errors import HearprocError

_HUNG_S = 3.0
_LOGGED_S = 12  # of arrivals
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 30.0  # before a restart; it doubles while they come to nothing
_ANSWER_S = 0.3

Entry = dict[str, Any]  # of the log that a replay follows: see engine/fates.py


class Post:
    """From `start` to `close`, the engine's stages at that place run in a worker. Call `poll` a few times a second."""

    def __init__(self, engine: Engine, name: str, watch: bool) -> None:
        self.place, self._config = engine.stages.places[name], engine.config
        relay, self._memory = shared(engine.relay_at(name), self.place.timing)
        self._block_s = self.place.timing.block / RATE
        self._relay = relay._replace(arrivals=np.ones(math.ceil(_LOGGED_S / self._block_s), np.int64))
        engine.stages.kept.append(self._memory)
        engine.replace_relay(name, self._relay)
        self.blocks = self.misses = self.restarts = self.reloads = 0
        self.trouble = self.refused_edit = ""
        self._log: list[Entry] = []
        self._first = self._read = int(relay.sent[0])  # the latter is the first block whose arrival is not logged yet
        self._since = self._first  # the first block of the worker on duty, or of the time without one
        self._worker: Worker | None = Worker(Job(self._config, name, self._memory.name, self.place.memories))
        self._next: Worker | None = None
        self._due_at, self._pause_s = math.inf, _FIRST_PAUSE_S  # for the next to be started, or to be ready
        self._written = set[str]()  # by the stage itself, such as its log, which is no edit
        self._edits = Edits([stage.settings for stage in self.place.loaded.values()]) if watch else None

    def start(self) -> None:
        assert self._worker
        self._worker.wait_for("ready")
        self._worker.order("go", self._since)
        self._worker.wait_for("started")

    def poll(self, before_reload: Callable[[], None]) -> list[Entry]:
        """Returns what is new in the log."""
        if self._worker and (not self._hear(self._worker) or self._behind_s() > _HUNG_S):
            self._dismiss()
            self.trouble = f"The stage at {self.place.name} hung or ended, and is started again."
            self._plan_restart()
        self._written.update(*(each.written for each in (self._worker, self._next) if each))
        if self._edits and self._edits.take() - self._written:
            self._hire(edited=True)
        if self._next:
            self._follow(self._next, before_reload)
        elif not self._worker and time.monotonic() > self._due_at:
            self._hire(edited=False)
        return self._take_log()

    def _served(self) -> int:
        return max(int(abs(self._relay.tags).max()), self._since)

    def _behind_s(self) -> float:
        return (self._relay.sent[0] - self._served()) * self._block_s

    def _hear(self, worker: Worker) -> bool:
        """Whether it still lives."""
        for kind, content in worker.news():
            if kind == "started":
                self._log += [{"skipped": [self._since, content]}, {"restarted": content, "edited": worker.job.trial}]
                self._since, self.trouble = content, ""
            elif kind == "skipped":
                self._log.append({"skipped": list(content)})
            elif kind == "failing":
                self.trouble = content
            elif kind == "ended":
                return False
        return True

    def _dismiss(self) -> None:
        if self._worker:
            self._worker.stop()
            self._hear(self._worker)
            if (self._served() - self._since) * self._block_s > _HUNG_S:
                self._pause_s = _FIRST_PAUSE_S
            self._worker, self._since = None, self._served()

    def _plan_restart(self) -> None:
        if not self._next:
            self._due_at, self._pause_s = time.monotonic() + self._pause_s, min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def _hire(self, *, edited: bool) -> None:
        if self._next:
            self._next.stop()
        self._next = Worker(Job(self._config, self.place.name, self._memory.name, trial=edited))
        self._due_at = time.monotonic() + LONGEST_START_S

    def _follow(self, candidate: Worker, before_reload: Callable[[], None]) -> None:
        news, edited = dict(candidate.news()), candidate.job.trial
        if news.keys() & {"broken", "ended"} or time.monotonic() > self._due_at:
            candidate.stop()
            self._next, cause = None, news.get("broken", f"The stage at {self.place.name} did not start.")
            if edited:
                self.refused_edit = f"The edit was not taken. {cause}"
            else:
                self.trouble = cause
            self._plan_restart()
        elif "ready" in news:
            if edited:
                before_reload()
            self._dismiss()
            self._worker, self._next, self.refused_edit = candidate, None, ""
            self.reloads, self.restarts = self.reloads + edited, self.restarts + (not edited)
            candidate.order("go")

    def _take_log(self) -> list[Entry]:
        arrivals, taken = self._relay.arrivals, max(int(self._relay.taken[0]), self._read)
        missed = arrivals[np.arange(self._read, taken) % len(arrivals)] == 0
        edges = self._read + np.flatnonzero(np.diff(missed, prepend=False, append=False))
        self._log += [{"missed": span} for span in edges.reshape(-1, 2).tolist()]
        self._read, self.blocks, self.misses = taken, taken - self._first, self.misses + int(missed.sum())
        log, self._log = self._log, []
        return log

    def fetch_memories(self) -> None:
        """Into the engine's own stages, for a state file. A worker that does not answer leaves the last that came."""
        if self._worker:
            self._worker.order("memories")
            with suppress(HearprocError):
                self.place.remember(self._worker.wait_for("memories", _ANSWER_S))

    def close(self) -> list[Entry]:
        """Returns the rest of the log."""
        if self._edits:
            self._edits.close()
        if self._next:
            self._next.stop()
        self._dismiss()
        self._log.append({"skipped": [self._since, int(self._relay.sent[0])]})
        self._memory.unlink()
        return self._take_log()
