"""Watching any sound for faults of wiring. It does not know the scene, so it speaks only when the physics is clear."""

import numpy as np

from hearproc.engine.wiring.bearings import FIRST_VERDICT_S, Bearings
from hearproc.engine.wiring.findings import Finding
from hearproc.engine.wiring.spectra import (
    STRETCH_S,
    Stretches,
    cross_spectra,
)
from hearproc.engine.wiring.verdicts import Verdicts
from hearproc.numeric import wrapped_deg
from hearproc.settings.config import Config

_MEMORY_S = 3.0


def faces(azimuth_deg: float) -> bool:
    return abs(wrapped_deg(azimuth_deg)) <= 60


class Watch:
    """Feed it the inputs, and read `findings`. Unless `facing_talker`, a talker behind is nothing to wonder at."""

    def __init__(self, config: Config, sample_rate: int) -> None:
        self._stretches, self._guided = Stretches(config.microphones, sample_rate), config.beamformer.mode == "guided"
        self._verdicts = Verdicts(config, self._stretches.frequencies_hz)
        self._bearings = Bearings(config.microphones, self._stretches.frequencies_hz)
        self._heard_s = 0.0
        self.facing_talker = True
        self.findings: list[Finding] = []

    def add(self, block: np.ndarray) -> None:
        for stretch in self._stretches.add(block):
            now = cross_spectra(stretch)
            if (power := np.einsum("fmm->", now).real) > 0:
                # Each stretch counts alike, so that a loud fault is forgotten as soon as a quiet one.
                self._verdicts.covariance = self._verdicts.covariance * np.exp(-STRETCH_S / _MEMORY_S) + now / power
                self._heard_s += STRETCH_S
                known = {(each.kind, *each[2:]): each for each in self.findings}
                self.findings = [known.get((each.kind, *each[2:]), each) for each in self._judge(stretch, now)]

    def _judge(self, stretch: np.ndarray, now: np.ndarray) -> list[Finding]:
        verdicts = self._verdicts
        found = verdicts.missing(now)
        if found or self._heard_s < FIRST_VERDICT_S or not self._guided:  # the paper's beamformer has no head model
            self._heard_s *= not found
            verdicts.covariance *= not found
            return found
        if found := verdicts.misplaced() or verdicts.late():
            return found
        found = verdicts.inverted()
        if hums := verdicts.humming():
            return found + hums
        signs = np.array([-1 if any(m in each.inverted for each in found) else 1 for m in range(stretch.shape[-1])])
        suspected = any(each.kind == "rear" for each in self.findings)
        swapped = self._bearings.back_to_front(stretch * signs, facing_talker=self.facing_talker, suspected=suspected)
        return found + verdicts.mismatched() + swapped
