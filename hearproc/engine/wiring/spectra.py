"""Short stretches of the microphones as spectra, and what two channels' cross-spectrum says of their wiring."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy import fft

from hearproc.dsp.guided.head import SPEED_OF_SOUND
from hearproc.dsp.path.stand_ins import DEAD
from hearproc.settings.config import Microphones

_FRAME_S, _FRAMES = 0.032, 16
STRETCH_S = _FRAME_S * _FRAMES
LONGEST_LAG_S = 0.005
_LAGS = 4096
_HIGHEST_HZ = 4000
_COPY_DB = -60  # what is left of one microphone after fitting it with another


class Stretches:
    """Cuts a stream into stretches, with the config's order, trims, polarities and delays applied."""

    def __init__(self, microphones: Microphones, sample_rate: int) -> None:
        self._columns, self._frame = [channel - 1 for channel in microphones.channels], round(_FRAME_S * sample_rate)
        frequencies_hz = fft.rfftfreq(self._frame, 1 / sample_rate)
        self.frequencies_hz = frequencies_hz[frequencies_hz <= _HIGHEST_HZ]
        self.samples = self._frame * _FRAMES
        self._gains, self._delays = microphones.gains(), microphones.delay_samples(sample_rate)
        self._window = np.hanning(self._frame)[:, None]
        self._pending = np.zeros((max(self._delays), len(self._columns)))

    def add(self, block: np.ndarray) -> Iterator[np.ndarray]:
        """Each stretch that `block` completes, as (frames, bins, microphones)."""
        sound = np.clip(np.nan_to_num(block[:, self._columns], posinf=0, neginf=0), -1e6, 1e6) * self._gains
        self._pending, lead = np.concatenate([self._pending, sound]), max(self._delays)
        while len(self._pending) >= lead + self.samples:
            delayed = [self._pending[lead - delay :, m][: self.samples] for m, delay in enumerate(self._delays)]
            frames, self._pending = (
                np.stack(delayed, 1).reshape(_FRAMES, self._frame, -1),
                self._pending[self.samples :],
            )
            frames -= frames.mean(axis=(0, 1))
            yield fft.rfft(frames * self._window, axis=1)[:, : len(self.frequencies_hz)]


def cross_spectra(stretch: np.ndarray) -> np.ndarray:
    """(bins, microphones, microphones)"""
    return stretch.transpose(1, 2, 0) @ stretch.conj().transpose(1, 0, 2)


def coherence(covariance: np.ndarray) -> np.ndarray:
    amplitudes = np.sqrt(np.einsum("fmm->fm", covariance).real) + 1e-30
    return covariance / (amplitudes[:, :, None] * amplitudes[:, None])


def dead_and_copied(products: np.ndarray) -> tuple[list[int], dict[int, int]]:
    """From the channels' inner products: the dead ones, and which repeat which."""
    powers = products.diagonal()
    usual = np.sort(powers)[-2 if len(powers) > 2 else -1] or powers.max()  # a touch makes one far louder than the rest
    alive, copies = np.flatnonzero(powers > usual * DEAD).tolist(), dict[int, int]()
    for first, second in combinations(alive, 2):
        if 1 - products[first, second] ** 2 / (powers[first] * powers[second]) < 10 ** (_COPY_DB / 10):
            copies.setdefault(second, first)
    return [m for m in range(len(powers)) if m not in alive], copies


def humming(covariance: np.ndarray, frequencies_hz: np.ndarray) -> list[int]:
    """The microphones with much bass that their likest neighbour lacks, whatever their gains."""
    powers, found = np.einsum("fmm->fm", covariance).real + 1e-30, []
    low, speech = (frequencies_hz >= 30) & (frequencies_hz <= 1000), frequencies_hz >= 500
    likeness = abs(coherence(covariance[speech & (frequencies_hz <= 2000)])).mean(axis=0) - np.eye(powers.shape[1])
    for m, neighbour in enumerate(likeness.argmax(axis=1)):
        ratio = powers[:, m] / powers[:, neighbour]
        # Two microphones lie at the two ears, where a room's modes set them further apart.
        excess = ratio > (6 if len(likeness) > 2 else 20) * np.median(ratio[speech])
        if powers[low & excess, m].sum() > 0.3 * powers[low, m].sum() and (
            likeness[m, neighbour] > 0.5 or len(likeness) == 2
        ):
            found.append(m)
    return found


class Lag(NamedTuple):
    seconds: float  # by which the second channel trails the first
    likeness: float  # the mean coherence at that lag; negative if one is inverted


def best_lag(coherences: np.ndarray, frequencies_hz: np.ndarray, longest_s: float, sign: int = 0) -> Lag:
    """Of neighbouring bins, to 8 µs. With a `sign`, only that polarity is tried."""
    spacing_hz = frequencies_hz[1] - frequencies_hz[0]
    spectrum = np.pad(coherences.conj(), (round(frequencies_hz[0] / spacing_hz), 0))
    likeness, lags_s = fft.irfft(spectrum, _LAGS) * _LAGS / 2 / len(coherences), fft.fftfreq(_LAGS, spacing_hz)
    best = np.argmax(np.where(abs(lags_s) <= longest_s, likeness * sign if sign else abs(likeness), -np.inf))
    return Lag(float(lags_s[best]), float(likeness[best]))


def travel_s(microphones: Microphones) -> float:
    """The longest that sound takes from one microphone of a device to the next."""
    return microphones.spacing_m / SPEED_OF_SOUND


def likeliest_device(likeness: np.ndarray) -> tuple[list[int], float]:
    """The channels that share a device with the first, and by how much that beats what the config says.

    `likeness` is (microphones, microphones). Sound that differs between the ears is still alike within a device.
    """

    def within(members: list[int]) -> float:
        others = [m for m in range(len(likeness)) if m not in members]
        return float(np.mean([likeness[pair] for side in (members, others) for pair in combinations(side, 2)]))

    choices = [[0, *rest] for rest in combinations(range(1, len(likeness)), len(likeness) // 2 - 1)]
    best = max(choices, key=within)
    return best, within(best) - within(list(range(0, len(likeness), 2)))


def microphone_names(count: int) -> list[str]:
    places = {2: [""], 4: [" front", " rear"], 6: [" front", " middle", " rear"]}.get(count, [" 1", " 2", " 3", " 4"])
    return [side + place for place in places for side in ("left", "right")]
