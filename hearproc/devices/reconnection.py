"""Waiting for a device that has gone. It has a thread of its own, because a driver may block for any time."""

import threading

from hearproc.devices import drivers
from hearproc.devices.stream import Stream
from hearproc.errors import HearprocError

_RETRY_S = 0.4
_GIVE_UP_S = 1.0


class Reconnection:
    """Once it is `done`, the stream runs again, with its ears still closed."""

    def __init__(self, stream: Stream) -> None:
        self.done, self.obstacle = False, ""  # the latter says why the last try failed
        self._stream, self._cancelled = stream, threading.Event()
        self._thread = threading.Thread(target=self._keep_trying, name="hearproc reconnection", daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        self._cancelled.set()
        self._thread.join(_GIVE_UP_S)

    def _keep_trying(self) -> None:
        with drivers.com_thread():
            self._stream.close()
            while not self._cancelled.wait(_RETRY_S):
                try:
                    self._stream.reopen()
                except (HearprocError, OSError) as error:
                    self._stream.close()
                    self.obstacle = str(error)
                else:
                    self.done = True
                    break
            if self._cancelled.is_set():
                self._stream.close()
