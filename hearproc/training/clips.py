"""The recordings that a run may use, sorted into kinds, with some of each kind held back."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.evaluation.simulation.speech import read_at_rate
from hearproc.files.sound import SOUND_SUFFIXES, Source

KINDS = "music", "warning", "street", "clatter", "wind", "voices"  # the folders beside speech and noise
# A word in a file's name can say more than its folder does.
_KIND_BY_NAME = {
    ("noise", "baby"): "baby",
    ("warning", "knock"): "clatter",
    ("warning", "ring_"): "ringtone",
    ("music", "voice_"): "singing",
    ("music", "song_"): "song",
}
_HELD_BACK = 12  # one file in so many, or else that share of each file
_ENOUGH_FILES = 30
_SHORTEST = 320  # samples


class Material(NamedTuple):
    """What the user gives. All may be missing."""

    speech: tuple[Path, ...] = ()
    noise: tuple[Path, ...] = ()
    sounds: Path | None = None  # a folder with any of KINDS
    heads: tuple[Path, ...] = ()  # SOFA files
    noise_share: float = 0.0  # of the conversations, those in one of `noise` as it is


class Clip(NamedTuple):
    path: Path
    kind: str
    part: tuple[float, float] = (0, 1)  # of its length


def _files(material: Material) -> Iterator[tuple[str, Path]]:
    folders = [("speech", each) for each in material.speech] + [("noise", each) for each in material.noise]
    if material.sounds:
        if not (more := [(kind, material.sounds / kind) for kind in KINDS if (material.sounds / kind).is_dir()]):
            raise HearprocError(f"{material.sounds} holds none of the folders {', '.join(KINDS)}.")
        folders += more
    for place, folder in folders:
        if not folder.is_dir():
            raise HearprocError(f"{folder} is not a folder. Name one that holds the {place} as sound files.")
        found = (path for path in folder.rglob("*") if path.suffix.lower() in SOUND_SUFFIXES)
        if not (paths := sorted(path for path in found if not path.name.startswith("."))):
            raise HearprocError(f"{folder} holds no sound files ({', '.join(SOUND_SUFFIXES)}).")
        for path in paths:
            named = (kind for (where, word), kind in _KIND_BY_NAME.items() if where == place and word in path.name)
            yield next(named, place), path


def check_files(material: Material) -> None:
    """Fail at the start, rather than hours later."""
    for _, path in _files(material):
        source = Source([path])
        if source.frames * RATE < _SHORTEST * source.sample_rate or not any(x.any() for x in source.blocks()):
            raise HearprocError(f"{path} is silent, or shorter than {_SHORTEST / RATE} s. Take it out of the folder.")


def find_clips(material: Material, *, held_back: bool) -> defaultdict[str, list[Clip]]:
    """By kind. Whole files are held back where there are enough, and otherwise the end of each."""
    paths, clips = defaultdict[str, list[Path]](list), defaultdict[str, list[Clip]](list)
    for kind, path in _files(material):
        paths[kind].append(path)
    for kind, found in paths.items():
        if len(found) < _ENOUGH_FILES:
            cut = 1 - 2 / _HELD_BACK
            clips[kind] = [Clip(path, kind, (cut, 1) if held_back else (0, cut)) for path in found]
        else:
            shuffled = sorted(found, key=lambda path: zlib.crc32(path.name.encode(errors="replace")))
            cut = len(found) // _HELD_BACK
            clips[kind] = [Clip(path, kind) for path in (shuffled[:cut] if held_back else shuffled[cut:])]
    return clips


def _without_rests(sound: np.ndarray, longest_s: float) -> np.ndarray:
    blocks = sound[: len(sound) // 160 * 160].reshape(-1, 160)
    powers = (blocks**2).mean(axis=1)
    return blocks[maximum_filter1d(powers, round(100 * longest_s)) >= 0.02 * powers.mean()].ravel()


@lru_cache(maxsize=1000)
def read_clip(clip: Clip) -> np.ndarray:
    """The file's strongest channel, with no silence at its ends."""
    channels = read_at_rate(clip.path).astype(np.float32)
    sound = channels[:, np.argmax(channels.std(axis=0))]
    if clip.kind in ("speech", "voices", "baby", "warning"):
        sound = _without_rests(sound, 1 if clip.kind == "speech" else 0.5)
    sound = np.trim_zeros(sound)
    return sound[int(clip.part[0] * len(sound)) : int(np.ceil(clip.part[1] * len(sound)))].copy()
