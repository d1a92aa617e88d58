"""A compressed file's samples, kept from their first decoding."""

import tempfile
import weakref
from contextlib import suppress

import numpy as np

_IN_MEMORY_BYTES, _LARGEST_BYTES = 2**22, 2**30


class Spool:
    """It gives up on a sound that is too long, or when the disk is full. Then it is not `whole`."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._close, self._channels = weakref.finalize(self, _close, self._file), 0

    @property
    def whole(self) -> bool:
        return self._channels > 0 and self._close.alive

    def add(self, block: np.ndarray) -> None:
        self._channels = block.shape[1]
        try:
            if self._close.alive:
                self._file.write(block.tobytes())
                self._file.flush()
                if self._file.tell() > _LARGEST_BYTES:
                    self._close()
        except OSError:
            self._close()

    def read(self, start: int, frames: int) -> np.ndarray:
        self._file.seek(4 * self._channels * start)
        return np.frombuffer(self._file.read(4 * self._channels * frames), np.float32).reshape(-1, self._channels)


def _close(file: "tempfile.SpooledTemporaryFile[bytes]") -> None:
    with suppress(OSError):
        file.close()
