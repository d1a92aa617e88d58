"""A worker, as its parent sees it.

It is a new interpreter on every system. Unlike `multiprocessing`, that does not run the user's script a second time.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hearproc.errors import HearprocError
from hearproc.settings.config import Config

LONGEST_START_S = 180


class Job(NamedTuple):
    config: Config
    place: str
    memory: str | None = None  # the name of the rings to serve
    memories: Sequence[np.ndarray] = ()  # of the stages, to start from
    trial: bool = False  # first time them on noise, and refuse them if they only fail or are too slow


class Worker:
    """Only `wait_for` and `stop` block."""

    def __init__(self, job: Job) -> None:
        self.job, self.written = job, list[str]()  # the latter has the files that its stages write
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hearproc.devices.workers"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if sys.__stderr__ else subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self._orders: queue.SimpleQueue[tuple[str, Any] | None] = queue.SimpleQueue()
        self._reports: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._unread: list[tuple[str, Any]] = []
        self._threads = [threading.Thread(target=each, daemon=True) for each in (self._write, self._read)]
        for thread in self._threads:
            thread.start()
        self.order("job", job)

    def order(self, kind: str, content: Any = None) -> None:
        self._orders.put((kind, content))

    def news(self) -> list[tuple[str, Any]]:
        """Its reports since the last call. The very last is `ended`."""
        news, self._unread = self._unread, []
        while not self._reports.empty():
            news.append(self._reports.get())
        return news

    def wait_for(self, wanted: str, timeout_s: float = LONGEST_START_S) -> Any:
        """That report's content. The others stay news."""
        sources = ", ".join(stage.source for stage in self.job.config.stages if stage.place == self.job.place)
        while True:
            try:
                kind, content = self._reports.get(timeout=timeout_s)
            except queue.Empty:
                raise HearprocError(f"The stage {sources} gave no answer in {timeout_s:g} s.") from None
            if kind == wanted:
                return content
            self._unread.append((kind, content))
            if kind in ("broken", "ended"):
                raise HearprocError(content or f"The stage {sources} ended its process.")

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._orders.put(None)
        for thread in self._threads:
            thread.join(0.2)  # a process that the stage started may hold the pipes

    def _write(self) -> None:
        assert self._process.stdin
        with suppress(OSError), self._process.stdin as pipe:
            while order := self._orders.get():
                pipe.write(pickle.dumps(order))
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout
        with suppress(OSError, EOFError, pickle.UnpicklingError), self._process.stdout as pipe:
            while True:
                if (report := pickle.load(pipe))[0] == "writing":
                    self.written.append(report[1])
                else:
                    self._reports.put(report)
        self._reports.put(("ended", None))
