"""Levels, microphone faults and callback load, measured off the audio thread."""

from collections.abc import Sequence

import numpy as np

from hearproc.engine.wiring.spectra import dead_and_copied, microphone_names

_CLIPPING = 0.999
_HOLD_S = 2.0
_VERDICT_S = 1.0  # of sound, for each verdict on the microphones


def _dbfs(energies: np.ndarray, frames: int) -> np.ndarray:
    return 10 * np.log10(2 * energies / frames + 1e-20)


class Meters:
    """Of the microphones, and then the two ears."""

    def __init__(self, channels: Sequence[int], sample_rate: int, ceiling: float) -> None:
        self.names = [*microphone_names(len(channels)), "left ear", "right ear"]
        self.levels_dbfs = np.full(len(self.names), -np.inf)  # RMS, with a full-scale sine at 0
        self._columns, self._sample_rate = [channel - 1 for channel in channels] + [-2, -1], sample_rate
        self._limits = _CLIPPING * np.array([1] * len(channels) + [ceiling] * 2)
        self._held_s = np.zeros(len(self.names))
        self._products, self._frames = np.zeros((len(channels), len(channels))), 0
        self._verdicts: dict[int, str] = {}
        self._energies, self._summed_frames = np.zeros(len(self.names)), 0

    def follow_ceiling(self, ceiling: float) -> None:
        self._limits[-2:] = _CLIPPING * ceiling

    def add(self, frames: np.ndarray) -> None:
        if not len(frames):
            return
        block = np.nan_to_num(frames[:, self._columns].astype(np.float64), posinf=0, neginf=0)
        elapsed_s = len(block) / self._sample_rate
        energies = (block**2).sum(axis=0)
        self._energies, self._summed_frames = self._energies + energies, self._summed_frames + len(block)
        self.levels_dbfs = np.maximum(_dbfs(energies, len(block)), self.levels_dbfs - 30 * elapsed_s)
        self._held_s = np.where(abs(block).max(axis=0) >= self._limits, _HOLD_S, self._held_s - elapsed_s)
        microphones = block[:, :-2] - block[:, :-2].mean(axis=0)
        self._products += np.einsum("ni,nj->ij", microphones, microphones)
        self._frames += len(block)
        if self._frames >= _VERDICT_S * self._sample_rate:
            self._verdicts = self._judge(self._products)
            self._products, self._frames = np.zeros_like(self._products), 0

    def take_mean_levels_dbfs(self) -> np.ndarray:
        """Since the last call."""
        levels_dbfs = _dbfs(self._energies, max(self._summed_frames, 1))
        self._energies, self._summed_frames = np.zeros_like(self._energies), 0
        return levels_dbfs

    def _judge(self, products: np.ndarray) -> dict[int, str]:
        dead, copies = dead_and_copied(products)
        return dict.fromkeys(dead, "dead") | {m: f"duplicates {self.names[first]}" for m, first in copies.items()}

    def problems(self) -> list[str]:
        """For each meter, what is wrong, or an empty string."""
        overs = ["clipping"] * (len(self.names) - 2) + ["limiting"] * 2
        return [over if self._held_s[i] > 0 else self._verdicts.get(i, "") for i, over in enumerate(overs)]


class LoadMeter:
    """Time per callback as a share of its period, in constant memory."""

    _EDGES = np.geomspace(1e-4, 1e3, 3200)  # half a percent apart

    def __init__(self, sample_rate: int) -> None:
        self._sample_rate, self._counts = sample_rate, np.zeros(len(self._EDGES), np.int64)
        self.recent = self.worst = 0.0

    def add(self, timings: np.ndarray) -> None:
        if len(timings):
            loads = timings[:, 0] * self._sample_rate / np.maximum(timings[:, 1], 1)
            np.add.at(self._counts, np.searchsorted(self._EDGES[:-1], loads), 1)
            self.recent, self.worst = float(loads.mean()), max(self.worst, float(loads.max()))

    def summary(self) -> dict[str, float]:
        running = np.cumsum(self._counts)
        shares = {"median": 0.5, "p99": 0.99, "p99.9": 0.999}
        edges = {name: self._EDGES[np.searchsorted(running, share * running[-1])] for name, share in shares.items()}
        return {name: round(min(float(load), self.worst), 4) for name, load in (edges | {"max": self.worst}).items()}
