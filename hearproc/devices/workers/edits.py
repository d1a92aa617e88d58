"""Noticing that a stage's files were saved."""

import os
import threading
from collections import deque
from collections.abc import Sequence

import watchfiles

from hearproc.engine.stage_loader import files_of
from hearproc.settings.config import Stage

_QUIET_MS = 150  # an editor or an exporter may write in several goes


class Edits:
    """Folders are watched, since many editors put a new file in the old one's place."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._saved, self._stopping, self._stages = deque[str](), threading.Event(), stages
        self._thread = threading.Thread(target=self._watch, name="hearproc watch", daemon=True)
        self._thread.start()

    def _files(self) -> set[str]:
        return {str(path) for stage in self._stages for path in files_of(stage)}

    def _watch(self) -> None:
        files = self._files()
        folders = {os.path.dirname(file) for file in files}
        options = {"step": _QUIET_MS, "stop_event": self._stopping, "recursive": False, "watch_filter": None}
        for changes in watchfiles.watch(*folders, **options):  # type: ignore[arg-type]
            files |= self._files()  # an edit may name another model
            self._saved.extend(path for _, path in changes if path in files and os.path.isfile(path))

    def take(self) -> set[str]:
        """The files that were saved since the last call."""
        return {self._saved.popleft() for _ in range(len(self._saved))}

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
