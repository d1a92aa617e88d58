"""How much sound a file really holds. libsndfile believes the header, which recorders and pipes often leave wrong."""

import io
import mmap
import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from hearproc.errors import HearprocError

_SAMPLE_BYTES = {
    "PCM_S8": 1,
    "PCM_U8": 1,
    "ULAW": 1,
    "ALAW": 1,
    "PCM_16": 2,
    "PCM_24": 3,
    "PCM_32": 4,
    "FLOAT": 4,
    "DOUBLE": 8,
}
# Each container's chunk header, the multiple that chunks are padded to, and whether a size includes that header.
_CHUNKS = {
    "WAV": ("<4sI", 2, False),
    "WAVEX": ("<4sI", 2, False),
    "RF64": ("<4sI", 2, False),
    "AIFF": (">4sI", 2, False),
    "CAF": (">4sq", 1, False),
    "W64": ("<4s12xQ", 8, True),
    "AU": ("", 1, False),
}
_SELF_DELIMITING = "FLAC", "MP3", "OGG"
_ID3_BYTES = 128
_UNREAD_BYTES = 2**13  # a decoder may stop this far before the end, at tags or padding

Keep = Callable[[np.ndarray], None]


class Extent(NamedTuple):
    """What to read of a file, and how."""

    frames: int
    note: str = ""  # why that is not what the header says
    raw: dict[str, Any] | None = None  # for libsndfile, when the header must be passed over
    start: int = 0  # in bytes
    patches: tuple[tuple[int, bytes], ...] = ()  # (position, what is read there instead)
    claimed_size: int = 0


class _View(io.RawIOBase):
    """The file as `extent` would have libsndfile see it."""

    def __init__(self, file: io.BufferedReader, extent: Extent) -> None:
        self._file, self._extent, self._position = file, extent, 0
        self._size = (extent.claimed_size or os.fstat(file.fileno()).st_size) - extent.start

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        try:
            at = self._file.seek(self._extent.start + self._position)
            data = bytearray(self._file.read(len(buffer)))
            if self._extent.claimed_size - _ID3_BYTES <= at < self._extent.claimed_size:
                data = bytearray(min(len(buffer), self._extent.claimed_size - at))  # where a decoder looks for a tag
        except (OSError, OverflowError, ValueError):  # an exception cannot pass through libsndfile; a short read can
            return 0
        for position, content in self._extent.patches:
            for index in range(max(position, at), min(position + len(content), at + len(data))):
                data[index - at] = content[index - position]
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class _Forwards(soundfile.SoundFile):
    def seekable(self) -> bool:
        return False  # or soundfile would seek after each read, which fails where the length is unknown


@contextmanager
def opened(path: Path, extent: Extent) -> Iterator[soundfile.SoundFile]:
    with path.open("rb") as file, _Forwards(_View(file, extent), **extent.raw or {}) as sound:
        yield sound


def measure(path: Path, name: object, keep: Keep = lambda _: None) -> Extent:
    """Raises HearprocError if sound is missing from the file or cannot be reached, and else what libsndfile raises.

    A compressed file has to be decoded for that, and `keep` is given each block.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        extent = Extent(0, patches=_placeholder_patches(data))
        with opened(path, extent) as sound:
            if sound.format in _SELF_DELIMITING:
                return _decoded(path, name, data, sound, keep)
            return _stored(name, data, sound, extent._replace(frames=sound.frames), sound.name.tell())


def _placeholder_patches(data: mmap.mmap) -> tuple[tuple[int, bytes], ...]:
    """libsndfile refuses the placeholders of the containers with 64-bit sizes, so it is shown the true ones."""
    size, chunk = len(data), data.find(b"data", 0, 2**20)
    if data[:4] == b"caff":
        fields = [(chunk + 4, ">q", size - chunk - 12)]
    elif data[:4] == b"RF64":
        fields = [(20, "<q", size - 8), (28, "<q", size - chunk - 8), (36, "<q", 0)]
    else:
        fields = [(16, "<q", size), (chunk + 16, "<q", size - chunk)] if data[:4] == b"riff" else []
    return tuple(
        (at, struct.pack(packing, true))
        for at, packing, true in fields
        if 0 < chunk < size - 48 and not 0 <= struct.unpack_from(packing, data, at)[0] < 2**62
    )


def _truncated(name: object, promised: int, held: int, unit: str) -> HearprocError:
    return HearprocError(
        f"{name} is truncated: its header promises {promised} {unit}, but it holds {held}. Copy or export it again."
    )


def _is_placeholder(size: int) -> bool:
    """Writers that cannot go back leave a size just under a limit; SoX's in AIFF is 16 MiB under."""
    return any(limit - 2**24 - 2**12 <= size <= limit + 2**12 for limit in (2**31, 2**32)) or size >= 2**62 or size < 0


def _promised_bytes(data: mmap.mmap, sound: soundfile.SoundFile, start: int) -> int:
    """Of sound, as the header has it; 0 if it does not say."""
    if sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", data[:start])):
        return int(count[1]) * sound.channels * _SAMPLE_BYTES.get(sound.subtype, 0)
    if sound.format == "RF64":
        return struct.unpack_from("<Q", data, 28)[0]
    if sound.format == "W64":
        return struct.unpack_from("<Q", data, start - 8)[0] - 24
    stated = re.search(r"^ *(?:data|SSND|Data Size) *: (\d+) \(should be", sound.extra_info, re.MULTILINE)
    return int(stated[1]) if stated else 0


def _only_metadata(data: mmap.mmap, at: int, container: str, order: str) -> bool:
    """Whether all from `at` on is chunks, a tag or a little padding."""
    header, multiple, inclusive = _CHUNKS[container]
    header = header.replace("<", order)
    while header and (at := at + -at % multiple) + struct.calcsize(header) <= len(data):
        kind, size = struct.unpack_from(header, data, at)
        end = at + size + (0 if inclusive else struct.calcsize(header))
        if not (re.fullmatch(rb"[A-Za-z_][\w ]{3}", kind) and at < end <= len(data) + multiple):
            break
        at = end
    left = len(data) - at
    return (
        left < 8
        or data[at : at + 3] == b"ID3"
        or (left == _ID3_BYTES and data[at : at + 3] == b"TAG")
        or (left < 4096 and not any(data[at:]))
    )


def _stored(name: object, data: mmap.mmap, sound: soundfile.SoundFile, stated: Extent, start: int) -> Extent:
    """Of a format that stores one sample after the other, from byte `start`."""
    promised, held = _promised_bytes(data, sound, start), len(data) - start
    if promised > held + 8 and not _is_placeholder(promised):
        raise _truncated(name, promised, held, "bytes")
    if sound.format not in _CHUNKS:
        return stated
    big = sound.format in ("AIFF", "CAF", "AU") or data[:4] == b"RIFX"
    order, width = ">" if big else "<", _SAMPLE_BYTES.get(sound.subtype, 0) * sound.channels
    if not width:
        chunk = re.search(r"^ *data : (\d+)$", sound.extra_info, re.MULTILINE) if "WAV" in sound.format else None
        if chunk and not _only_metadata(data, data.find(b"data") + 8 + int(chunk[1]), sound.format, order):
            raise HearprocError(
                f"{name} holds more than the length in its header, and the rest of this {sound.subtype} "
                "cannot be read. Export it again."
            )
        return stated
    size = promised if 0 < promised <= held and sound.format == "W64" else stated.frames * width
    # A 32-bit size starts again from 0 every 4 GiB, which may cut a frame in two.
    ends = [start + size + part + turns * 2**32 for turns in range(held // 2**32 + 1) for part in range(width)]
    end = next(
        (
            at
            for at in ends
            if at <= len(data) and not (at - start) % width and _only_metadata(data, at, sound.format, order)
        ),
        len(data),
    )
    if (frames := (end - start) // width) <= stated.frames:
        return stated._replace(frames=frames)
    little = (
        not big or sound.endian == "LITTLE" or data[:4] == b"dns." or re.search(r"sowt|flags *: [23]", sound.extra_info)
    )
    raw = {"samplerate": sound.samplerate, "channels": sound.channels, "subtype": sound.subtype, "format": "RAW"}
    note = _longer(name, stated.frames, frames, sound.samplerate)
    return Extent(frames, note, raw | {"endian": "LITTLE" if little else "BIG"}, start)


def _longer(name: object, stated: int, frames: int, rate: int) -> str:
    return (
        f"The header of {name} gives its length as {stated / rate:.1f} s, but it holds {frames / rate:.1f} s. "
        "All of that is read."
    )


def _decoded(path: Path, name: object, data: mmap.mmap, sound: soundfile.SoundFile, keep: Keep) -> Extent:
    """Of a compressed format, by decoding all of it with its stated length hidden."""
    extent, stated, exact = Extent(0), sound.frames, sound.frames < 2**62
    if sound.format == "FLAC":
        at = data.find(b"fLaC") + 21  # the sample count's 36 bits start in the middle of this byte
        extent = extent._replace(patches=((at, bytes([data[at] & 0xF0, 0, 0, 0, 0])),))
    elif sound.format == "MP3":
        audio = 10 + sum(byte << 7 * place for place, byte in enumerate(data[6:10][::-1])) if data[:3] == b"ID3" else 0
        if not (exact := bool(re.search(rb"Xing|Info", data[audio : audio + 200]))):
            extent = extent._replace(claimed_size=64 * len(data))  # the length is then guessed from the size
    elif (links := len(re.findall(rb"OggS\x00\x02", data))) > 1:
        raise HearprocError(
            f"{name} is {links} Ogg streams in one file, and only the first one's length can be read. Export it as one."
        )
    frames = 0
    with opened(path, extent) as whole:
        try:
            while len(block := whole.read(2**16, "float32", always_2d=True)):
                frames += len(block)
                keep(block)
        except soundfile.LibsndfileError:
            raise HearprocError(f"{name} is truncated or damaged after {frames / sound.samplerate:.1f} s.") from None
        unread = len(data) - whole.name.tell()
    if exact and frames < stated:
        raise _truncated(name, stated, frames, "samples")
    if sound.format == "MP3" and unread > _UNREAD_BYTES and data.rfind(b"APETAGEX") < 0:
        raise HearprocError(
            f"The header of {name} gives its length as {frames / sound.samplerate:.1f} s, but {unread} more bytes "
            "follow, which cannot be read. It may be several files joined. Convert it to WAV or FLAC."
        )
    return extent._replace(
        frames=frames, note=_longer(name, stated, frames, sound.samplerate) * (exact and frames > stated)
    )
