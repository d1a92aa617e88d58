"""Reading and writing sound files, a block at a time."""

import os
import re
import shutil
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import soundfile

from hearproc.engine.atomic import replacing
from hearproc.errors import HearprocError
from hearproc.settings.config import MOST_CHANNELS

_BLOCK_FRAMES = 16384
_LARGEST_WAV_BYTES = 2**32 - 2**16
_FORMATS = {".wav": ("WAV", "FLOAT"), ".rf64": ("RF64", "FLOAT"), ".flac": ("FLAC", "PCM_24")}
SOUND_SUFFIXES = (*_FORMATS, ".w64", ".aif", ".aiff", ".caf", ".ogg")


def native_name(path: Path) -> str | bytes:
    """A path as libsndfile takes it, whatever the locale."""
    return str(path) if os.name == "nt" else os.fsencode(path)


def _open(path: Path) -> soundfile.SoundFile:
    try:
        with path.open("rb") as probe:
            empty = not probe.read(1)
        if empty:
            raise HearprocError(f"{path} is empty: it has 0 bytes.")
        file = soundfile.SoundFile(native_name(path))
    except OSError as error:
        raise HearprocError(f"Cannot read {path}: {error.strerror}.") from None
    except (soundfile.LibsndfileError, TypeError) as error:
        cause = getattr(error, "error_string", "It has no header.")
        raise HearprocError(f"{path} is not an audio file that can be read, such as WAV or FLAC. {cause}") from None
    problem = _problem_with(file, path)
    if problem:
        file.close()
        raise HearprocError(f"{path} {problem}.")
    return file


def _problem_with(file: soundfile.SoundFile, path: Path) -> str | None:
    # libsndfile reads a cut file without complaint, and only logs the shortfall.
    sizes = re.search(r"^ *(?:data|SSND) : (\d+) \(should be (\d+)\)", file.extra_info, re.MULTILINE)
    promised, held = map(int, sizes.groups()) if sizes else (0, 0)
    if file.format == "RF64":
        with path.open("rb") as raw:
            promised, held = struct.unpack("<20xQ", raw.read(28))[0], path.stat().st_size
    if held < promised and promised not in (0xFFFFFFFF, 0x7FFFFFFF):  # streaming writers leave these for "unknown"
        return f"is truncated: its header promises {promised} bytes, but it holds {held}. Copy or export it again"
    if not file.frames:
        return "is empty: it holds no samples"
    if file.channels > MOST_CHANNELS:
        return f"has {file.channels} channels, and the limit is {MOST_CHANNELS}"
    return None


class Source:
    """One or more files of the same rate and length, read as one sound with their channels side by side."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        self.name = " + ".join(map(str, paths))
        shapes = []
        for path in paths:
            with _open(path) as file:
                shapes.append((file.samplerate, file.frames, file.channels))
        self.sample_rate, self.frames, _ = shapes[0]
        self.channels = sum(channels for *_, channels in shapes)
        for path, (rate, frames, _) in zip(paths, shapes, strict=True):
            if (rate, frames) != (self.sample_rate, self.frames):
                raise HearprocError(
                    f"{path} has {frames} samples at {rate} Hz, but {paths[0]} has {self.frames} at "
                    f"{self.sample_rate} Hz. Files that are read together must match."
                )

    def blocks(self) -> Iterator[np.ndarray]:
        """(frames, channels) float32, from the start."""
        with ExitStack() as stack:
            files = [stack.enter_context(_open(path)) for path in self.paths]
            for start in range(0, self.frames, _BLOCK_FRAMES):
                yield np.hstack([self._read(*each, start) for each in zip(self.paths, files, strict=True)])

    def _read(self, path: Path, file: soundfile.SoundFile, start: int) -> np.ndarray:
        wanted = min(_BLOCK_FRAMES, self.frames - start)
        try:
            block = file.read(wanted, "float32", always_2d=True)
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
def writing(path: Path, sample_rate: int, frames: int, channels: int) -> Iterator[Callable[[np.ndarray], None]]:
    """A function that appends blocks. The file appears, whole, when the `with` block ends without an error."""
    container, subtype = output_format(path, frames, channels)
    with replacing(path) as temporary:
        try:
            with soundfile.SoundFile(
                native_name(temporary), "w", sample_rate, channels, subtype, None, container
            ) as file:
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
        raise HearprocError(f"Cannot make the folder {path}: {error.strerror}.") from None
