"""Reading and writing sound files, a block at a time."""

import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from hearproc.engine.atomic import replacing
from hearproc.errors import HearprocError, HearprocWarning, reason
from hearproc.files.extent import Extent, measure, opened
from hearproc.files.spool import Spool
from hearproc.settings.config import MOST_CHANNELS

_BLOCK_FRAMES = 16384
_LARGEST_WAV_BYTES = 2**32 - 2**16
_FORMATS = {".wav": ("WAV", "FLOAT"), ".rf64": ("RF64", "FLOAT"), ".flac": ("FLAC", "PCM_24")}
SOUND_SUFFIXES = (*_FORMATS, ".w64", ".aif", ".aiff", ".aifc", ".caf", ".au", ".snd", ".ogg", ".opus", ".mp3")
OUTPUT_TAG = "hearproc output"  # in the software field of what `process` writes, which may be written over


def native_name(path: Path) -> str | bytes:
    """A path as libsndfile takes it, whatever the locale."""
    return str(path) if os.name == "nt" else os.fsencode(path)


class _File(NamedTuple):
    path: Path  # of a regular file
    extent: Extent
    sample_rate: int
    channels: int
    subtype: str
    spool: Spool


def _examine(path: Path, name: Path) -> _File:
    try:
        if not path.stat().st_size and path.is_file():
            raise HearprocError(f"{name} is empty: it has 0 bytes.")
        extent = measure(path, name, (spool := Spool()).add)
        with opened(path, extent) as sound:
            file = _File(path, extent, sound.samplerate, sound.channels, sound.subtype, spool)
    except OSError as error:
        raise HearprocError(f"Cannot read {name}: {reason(error)}.") from None
    except soundfile.LibsndfileError as error:
        damaged = " Its header may be wrong, or the file truncated." * ("malformed" in error.error_string)
        raise HearprocError(
            f"{name} is not an audio file that can be read, such as WAV or FLAC. {error.error_string}{damaged}"
        ) from None
    if not extent.frames:
        raise HearprocError(f"{name} is empty: it holds no samples.")
    if file.channels > MOST_CHANNELS:
        raise HearprocError(f"{name} has {file.channels} channels, and the limit is {MOST_CHANNELS}.")
    if extent.note:
        warnings.warn(extent.note, HearprocWarning, stacklevel=2)
    return file


class Source:
    """One or more files of the same rate and length, read as one sound with their channels side by side."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        self.name = " + ".join(map(str, paths))
        self._files = [
            _examine(self._kept(path) if path.is_fifo() or path.is_socket() else path, path) for path in paths
        ]
        self.sample_rate, self.frames = self._files[0].sample_rate, self._files[0].extent.frames
        self.kinds = [(file.channels, file.subtype) for file in self._files]
        self.channels = sum(file.channels for file in self._files)
        for path, file in zip(paths, self._files, strict=True):
            if (file.sample_rate, file.extent.frames) != (self.sample_rate, self.frames):
                raise HearprocError(
                    f"{path} has {file.extent.frames} samples at {file.sample_rate} Hz, but {paths[0]} has "
                    f"{self.frames} at {self.sample_rate} Hz. Files that are read together must match."
                )

    def _kept(self, pipe: Path) -> Path:
        """All that comes through `pipe`, in a temporary file that lasts as long as this does."""
        descriptor, name = tempfile.mkstemp(prefix="hearproc-pipe-")
        weakref.finalize(self, Path(name).unlink, missing_ok=True)
        try:
            with open(descriptor, "wb") as copy, pipe.open("rb") as stream:
                shutil.copyfileobj(stream, copy)
        except OSError as error:
            raise HearprocError(f"Cannot keep what comes through the pipe {pipe} in {name}: {reason(error)}.") from None
        return Path(name)

    def blocks(self) -> Iterator[np.ndarray]:
        """(frames, channels) float32, from the start."""
        with ExitStack() as stack:
            sounds = [x.spool if x.spool.whole else stack.enter_context(opened(x.path, x.extent)) for x in self._files]
            for start in range(0, self.frames, _BLOCK_FRAMES):
                yield np.hstack([self._read(*each, start) for each in zip(self.paths, sounds, strict=True)])

    def _read(self, path: Path, sound: soundfile.SoundFile | Spool, start: int) -> np.ndarray:
        wanted = min(_BLOCK_FRAMES, self.frames - start)
        if isinstance(sound, Spool):
            return sound.read(start, wanted)
        try:
            block = sound.read(wanted, "float32", always_2d=True)
        except soundfile.LibsndfileError:
            block = np.zeros(0)
        if len(block) < wanted:
            raise HearprocError(f"{path} is truncated or damaged after {start / self.sample_rate:.1f} s.")
        return block


def read_sound(path: Path) -> tuple[np.ndarray, int]:
    """A whole file as (frames, channels) float64, and its rate."""
    source = Source([path])
    return np.concatenate(list(source.blocks())).astype(np.float64), source.sample_rate


def output_format(path: Path, frames: int, channels: int) -> tuple[str, str]:
    """libsndfile's format and subtype. A WAV file that would pass 4 GiB becomes RF64."""
    if path.suffix.lower() not in _FORMATS:
        raise HearprocError(f"Cannot write {path}: the name must end in {', '.join(_FORMATS)}.")
    container, subtype = _FORMATS[path.suffix.lower()]
    return "RF64" if container == "WAV" and 4 * frames * channels > _LARGEST_WAV_BYTES else container, subtype


@contextmanager
def writing(
    path: Path, sample_rate: int, frames: int, channels: int, tag: str = ""
) -> Iterator[Callable[[np.ndarray], None]]:
    """A function that appends blocks. The file appears, whole, when the `with` block ends without an error."""
    container, subtype = output_format(path, frames, channels)
    with replacing(path) as temporary:
        try:
            with soundfile.SoundFile(
                native_name(temporary), "w", sample_rate, channels, subtype, None, container
            ) as file:
                if tag:
                    file.software = tag
                yield file.write
        except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts that a write was whole
            full = shutil.disk_usage(temporary.parent).free < 2**20
            cause = "the disk is full." if full else getattr(error, "error_string", "the write was cut short.")
            raise HearprocError(f"Cannot write {path}: {cause}") from None


def write_sound(path: Path, samples: np.ndarray, sample_rate: int) -> None:
    with writing(path, sample_rate, *samples.shape) as write:
        write(samples)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise HearprocError(f"Cannot make the folder {path}: {reason(error)}.") from None
