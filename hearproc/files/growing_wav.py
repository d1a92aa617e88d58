"""A float WAV file that is valid after every write, whether the process is then killed or the disk is full.

libsndfile does not say how much of a failed write landed, and its header can then promise more than is there.
"""

import struct
from pathlib import Path

import numpy as np

_HEADER_BYTES = 94
_RIFF_LIMIT = 2**32 - 1


class GrowingWav:
    def __init__(self, path: Path, sample_rate: int, channels: int) -> None:
        self._file = path.open("wb", buffering=0)
        self._sample_rate, self._channels = sample_rate, channels
        self.frames = 0
        self._write_header()

    def append(self, block: np.ndarray) -> None:
        """On OSError, the file still opens, with the frames that it had before."""
        self._file.seek(_HEADER_BYTES + 4 * self._channels * self.frames)
        self._write(block.astype("<f4").tobytes())
        self.frames += len(block)
        self._write_header()

    def close(self, frames: int) -> None:
        """Keep the first `frames` frames."""
        with self._file:
            self.frames = frames
            self._file.truncate(_HEADER_BYTES + 4 * self._channels * frames)
            self._write_header()

    def _write(self, data: bytes) -> None:
        while data:
            data = data[self._file.write(data) :]

    def _write_header(self) -> None:
        """The JUNK chunk keeps room for the 64-bit sizes of RF64, which takes over at 4 GiB (EBU Tech 3306)."""
        frame_bytes = 4 * self._channels
        data_bytes = frame_bytes * self.frames
        riff_bytes = _HEADER_BYTES - 8 + data_bytes
        large = riff_bytes >= _RIFF_LIMIT
        rate = self._sample_rate
        chunks = [
            struct.pack("<4sI4s", b"RF64" if large else b"RIFF", min(riff_bytes, _RIFF_LIMIT), b"WAVE"),
            struct.pack("<4sIQQQI", b"ds64" if large else b"JUNK", 28, riff_bytes, data_bytes, self.frames, 0),
            struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, self._channels, rate, rate * frame_bytes, frame_bytes, 32, 0),
            struct.pack("<4sII", b"fact", 4, min(self.frames, _RIFF_LIMIT)),
            struct.pack("<4sI", b"data", _RIFF_LIMIT if large else data_bytes),
        ]
        self._file.seek(0)
        self._write(b"".join(chunks))
