"""Words in noise, at the microphones and then through a condition's processor."""

import numpy as np

from hearproc.errors import HearprocError
from hearproc.listening.design import Design
from hearproc.listening.digits import load_digits
from hearproc.listening.matrix import load_matrix
from hearproc.listening.stage import NOISE_ALONE_S, Stage
from hearproc.listening.tasks import TASKS
from hearproc.listening.words import Reading, Talker

# The processor hears the talker for so long before the listener hears anything, and at no less than that SNR. At a
# trial's own it might not notice them, and would then let the noise through in some trials and not in others.
_ADAPTING_S, _ADAPTING_SNR_DB = 6.0, 3.0
_ROOM_S = 0.25  # for the last unheard word to die away
_BEFORE_S, _AFTER_S = 0.7, 0.4


class Stimuli:
    """The SNR is that at the front microphones."""

    def __init__(self, design: Design) -> None:
        self._task, self._stage, rate = TASKS[design.test], Stage(design), design.sample_rate
        reading = Reading(rate, design.keep_levels, design.trims_noise)
        if design.test == "matrix":
            self.words, talker = load_matrix(design.words, reading)
            self.talkers = {"recorded" if design.words else "synthetic": talker}
        else:
            self.words, self.talkers = list("0123456789"), load_digits(design.digits, **reading._asdict())
        speech = np.concatenate([word for words in self.talkers.values() for word in words])
        self._speech_level, noise = self._stage.from_the_talker(speech)[:, :2].std(), self._stage.noise(speech)
        if not noise.any():
            raise HearprocError(
                "The scene has no noise to measure a threshold in. Give it babble, interferers or noises."
            )
        self._noise = noise / noise[:, :2].std()

    def lengths(self) -> dict[str, list[int]]:
        return {name: list(map(len, words)) for name, words in self.talkers.items()}

    def at_microphones(
        self, talker: str, item: str, snr_db: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The speech, the noise, and the sample from which the listener hears them. Together they have unit power."""
        words, share = self.talkers[talker], 1 / (1 + 10 ** (-snr_db / 10))
        clearer = 10 ** (max(_ADAPTING_SNR_DB - snr_db, 0) / 20)
        before = np.concatenate(
            [self._silence(NOISE_ALONE_S), clearer * self._chat(words, random), self._silence(_ROOM_S)]
        )
        said = [part for place in self._task.places(item) for part in (words[place], self._silence(self._task.gap_s))]
        dry = np.concatenate([self._silence(_BEFORE_S), *said, self._silence(_AFTER_S)])
        speech = np.concatenate([self._stage.from_the_talker(part) for part in (before, dry)]) / self._speech_level
        noise = self._noise.take(random.integers(len(self._noise)) + np.arange(len(speech)), axis=0, mode="wrap")
        return speech * np.sqrt(share), noise * np.sqrt(1 - share), len(before)

    def heard(self, condition: str, talker: str, item: str, snr_db: float, random: np.random.Generator) -> np.ndarray:
        """(samples, 2). The processor starts afresh, so no trial depends on the one before."""
        speech, noise, start = self.at_microphones(talker, item, snr_db, random)
        return self._stage.heard(condition, speech + noise, start)

    def _silence(self, seconds: float) -> np.ndarray:
        return np.zeros(round(seconds * self._stage.rate))

    def _chat(self, talker: Talker, random: np.random.Generator) -> np.ndarray:
        parts: list[np.ndarray] = []
        while sum(map(len, parts)) < _ADAPTING_S * self._stage.rate:
            parts += [self._silence(random.uniform(0.03, 0.2)), talker[random.integers(len(talker))]]
        return np.concatenate(parts)
