"""The clips of a preference test, through every condition, in step with each other and equally loud."""

import warnings
from pathlib import Path

import numpy as np

from hearproc.dsp.path.comparison import loudness_weights
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.evaluation.simulation.speech import read_at_rate, synthesised
from hearproc.listening.design import Design
from hearproc.listening.stage import NOISE_ALONE_S, Stage
from hearproc.listening.words import sounds_in

_SHORTEST_S, _LONGEST_S, _SETTLING_S = 1, 12, 6


def loudness(ears: np.ndarray, rate: int) -> float:
    """As an amplitude."""
    powers = (abs(np.fft.rfft(ears, axis=0)) ** 2).sum(axis=1)
    return float(np.sqrt(powers @ loudness_weights(np.fft.rfftfreq(len(ears), 1 / rate))))


class Clips:
    """A file with all of a device's channels is a recording of them. Any other is played from the talker's place."""

    def __init__(self, design: Design) -> None:
        self._design, self._stage, rate = design, Stage(design), design.sample_rate
        self._inputs = max(max(config.inputs()) for config in design.conditions.values())
        if design.clips:
            self.talkers = {
                path.name: self._read(path) for path in sounds_in(Path(design.clips), "the clips to compare")
            }
        else:
            self.talkers = {"synthetic": synthesised("female", 8 * rate, np.random.default_rng(0), rate)[:, None]}
        self._noise = self._stage.noise(np.zeros(0)) if design.scene else None
        self._latest: tuple[str, dict[str, np.ndarray]] | None = None
        self.words: list[str] = []

    def _read(self, path: Path) -> np.ndarray:
        sound, rate = read_at_rate(path, self._stage.rate), self._stage.rate
        if len(sound) > _LONGEST_S * rate:
            warnings.warn(f"Only the first {_LONGEST_S} s of {path} are played.", HearprocWarning, stacklevel=2)
        sound = sound[: _LONGEST_S * rate]
        if len(sound) < _SHORTEST_S * rate or not sound[:, :2].any():
            raise HearprocError(f"{path} is shorter than {_SHORTEST_S} s, or its first {_LONGEST_S} s are silent.")
        if 2 < sound.shape[1] < self._inputs:
            raise HearprocError(f"{path} has {sound.shape[1]} channels, but a config reads channel {self._inputs}.")
        return sound

    def lengths(self) -> dict[str, list[int]]:
        return {name: [len(sound)] for name, sound in self.talkers.items()}

    def heard(self, clip: str) -> dict[str, np.ndarray]:
        """(samples, 2) by condition. All are turned down to the softest, so every limit still holds."""
        if not self._latest or self._latest[0] != clip:
            sound = self.talkers[clip]
            recorded = sound.shape[1] >= self._inputs and (sound.shape[1] > 2 or not self._design.scene)
            mix = self._at_microphones(sound, recorded=recorded)
            start, names = len(mix) - len(sound), self._design.conditions
            outputs = {name: self._stage.heard(name, mix, start, recorded=recorded) for name in names}
            levels = {name: loudness(ears, self._stage.rate) + 1e-12 for name, ears in outputs.items()}
            self._latest = clip, {name: ears * min(levels.values()) / levels[name] for name, ears in outputs.items()}
        return self._latest[1]

    def _at_microphones(self, sound: np.ndarray, *, recorded: bool) -> np.ndarray:
        """It comes round several times, and the processor has settled by the last."""
        rate = self._stage.rate
        mix = np.tile(sound, (1 + -(-_SETTLING_S * rate // len(sound)), 1))
        if not recorded:
            mix = self._stage.from_the_talker(mix[:, sound.std(axis=0).argmax()])
            mix = np.pad(mix / mix[:, :2].std(), ((round(NOISE_ALONE_S * rate), 0), (0, 0)))
            if self._noise is not None:
                mix += self._noise.take(np.arange(len(mix)), axis=0, mode="wrap")
        return mix / mix[-len(sound) :, :2].std()
