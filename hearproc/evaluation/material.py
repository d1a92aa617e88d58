"""What an output is scored against: a mix and a reference, at 16 kHz, and which of their samples count."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.schedule import Marks, Period, periods
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.evaluation.alignment import find_delay, gain_within, shifted
from hearproc.files.offline import check_rate
from hearproc.files.sound import Source
from hearproc.numeric import resampled
from hearproc.settings.config import Config

_OWN_ECHO_S = 0.2
_SILENT = 1e-4  # of the reference's peak
_LONGEST_GAP_S = 1.0
_SAME_LEVEL_DB = 1.5


def at_scoring_rate(sound: np.ndarray, rate: int) -> np.ndarray:
    return resampled(sound, rate, RATE, clean=True)


def finite_start(source: Source, seconds: float = math.inf) -> np.ndarray:
    """(frames, channels) float64. No more is read than is needed."""
    wanted, blocks, count = int(min(seconds * source.sample_rate, source.frames)), [], 0
    for block in source.blocks():
        blocks.append(block[: wanted - count])
        if (count := count + len(block)) >= wanted:
            break
    if not np.isfinite(sound := np.concatenate(blocks)).all():
        raise HearprocError(f"{source.name} holds NaN or infinity, so it cannot be scored.")
    return sound.astype(np.float64)


def read_finite(path: Path) -> tuple[np.ndarray, int]:
    check_rate(path, (source := Source([path])).sample_rate)
    return finite_start(source), source.sample_rate


def two_ears(sound: np.ndarray, name: object) -> np.ndarray:
    if sound.shape[1] != 2:
        use = "it counts for both ears" if sound.shape[1] == 1 else "the first two count as left and right"
        message = f"{name} has {sound.shape[1]} channel{'s' * (sound.shape[1] > 1)}, so {use}."
        warnings.warn(message, HearprocWarning, stacklevel=2)
    return sound[:, [0, min(1, sound.shape[1] - 1)]]


def check_covers(name: object, frames: int, needed: int, of: object) -> None:
    """A processor may keep its last moment to itself, but much more than that means another sound."""
    if frames < needed - min(_LONGEST_GAP_S * RATE, needed / 4):
        raise HearprocError(f"{name} covers only {max(frames, 0) / RATE:.1f} s of the {needed / RATE:.1f} s of {of}.")


class Material:
    """Loose files, at any rates. Sounds are (frames, channels) at 16 kHz, read when first used."""

    rms_1_db_spl: float | None = None  # the level of a sound with an RMS of 1, if the corpus states it
    target_file: Path | None = None  # the talker as the front microphones have them, if the corpus gives that
    chance_db = 0.0  # by so much, other sounds can make a reference that is known to be right seem off in level
    marks = Marks()

    def __init__(
        self, name: str, microphone_files: Sequence[Path], reference_file: Path, own_voice_s: Sequence[Period] = ()
    ) -> None:
        """The first of `microphone_files` starts with the front microphones."""
        self.name, self.microphone_files, self.reference_file = name, list(microphone_files), reference_file
        self.own_voice_s = own_voice_s
        for start_s, end_s in own_voice_s:
            if not 0 <= start_s <= end_s < 1e9:
                raise HearprocError(f"The own voice at {start_s:g}:{end_s:g} must start at 0 or later, and end after.")

    def marks_for(self, config: Config) -> Marks:
        """Only the paper's beamformers are told anything: they cannot work without the periods."""
        if config.beamformer.mode not in ("calibrated", "non-adaptive"):
            return Marks()
        if not periods(self.marks):
            raise HearprocError(f"The paper's beamformer needs periods with no target, and {self.name} states none.")
        return self.marks

    @cached_property
    def mix(self) -> np.ndarray:
        return at_scoring_rate(*read_finite(self.microphone_files[0]))

    @cached_property
    def front(self) -> np.ndarray:
        return two_ears(self.mix[:, :2], self.microphone_files[0])

    @cached_property
    def reference(self) -> np.ndarray:
        """At its time and its level in the mix, since a dry or anechoic one may have neither."""
        sound, rate = read_finite(self.reference_file)
        sound, path = two_ears(sound, self.reference_file), self.reference_file
        check_covers(self.microphone_files[0], len(self.mix), len(sound) * RATE // rate, path)
        delay_s = find_delay(self.front, [at_scoring_rate(sound, rate)])
        if delay_s is None:
            message = f"{path} cannot be found in {self.microphone_files[0]}. Is it that mix's reference?"
            warnings.warn(message, HearprocWarning, stacklevel=2)
        elif delay := round(delay_s * rate):
            message = f"{path} is {1000 * delay / rate:.2f} ms ahead of the mix, and was moved to fit it."
            warnings.warn(message, HearprocWarning, stacklevel=2)
            sound = shifted(sound, -delay)
        sound = at_scoring_rate(sound, rate)[: len(self.mix)]
        return self._levelled(np.pad(sound, ((0, len(self.mix) - len(sound)), (0, 0))))

    def _levelled(self, reference: np.ndarray) -> np.ndarray:
        if self.target_file and reference.any(axis=0).all():  # as Clarity's baseline does
            target = two_ears(at_scoring_rate(*read_finite(self.target_file)), self.target_file)
            return reference * np.linalg.norm(target, axis=0) / np.linalg.norm(reference, axis=0)
        gain = gain_within(self.front, reference) or 1.0
        if abs(off_db := 20 * np.log10(gain)) < _SAME_LEVEL_DB:
            return reference
        message = f"The level of {self.reference_file} was moved by {off_db:+.1f} dB, to the talker's in the mix."
        warnings.warn(message, HearprocWarning, stacklevel=2)
        return reference * gain

    @cached_property
    def span(self) -> tuple[int, int]:
        """From the target's first sound to its last."""
        heard = np.flatnonzero(abs(self.reference).max(axis=1) > _SILENT * abs(self.reference).max())
        return (int(heard[0]), int(heard[-1]) + 1) if len(heard) else (0, 0)

    @cached_property
    def scored(self) -> np.ndarray:
        """Whether each sample counts: those of `span`, less the wearer's own voice and its echo."""
        result = np.zeros(len(self.mix), bool)
        result[slice(*self.span)] = True
        for start_s, end_s in self.own_voice_s:
            result[int(start_s * RATE) : int((end_s + _OWN_ECHO_S) * RATE)] = False
        return result
