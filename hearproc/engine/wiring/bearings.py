"""Whether front and rear are swapped, by where each device hears the strongest sounds."""

import numpy as np

from hearproc.engine.wiring.corrections import as_flags, corrected
from hearproc.engine.wiring.findings import CHECK, Finding
from hearproc.engine.wiring.spectra import (
    STRETCH_S,
    travel_s,
)
from hearproc.settings.config import Microphones

PATIENCE_S = 8.0  # of sound, before front and rear are judged
FIRST_VERDICT_S = 1.5  # before anything is
_BEARING_MEMORY_S = 20.0


class Bearings:
    def __init__(self, microphones: Microphones, frequencies_hz: np.ndarray) -> None:
        self._microphones, self._hz, self._bearings_s = microphones, frequencies_hz, 0.0
        self._bearings = np.zeros((2, 2, 2))  # bins, by whether on the midline, and in front for each device

    def back_to_front(self, stretch: np.ndarray, *, facing_talker: bool, suspected: bool) -> list[Finding]:
        """Both devices hear any one sound as in front, or both as behind; and a wearer mostly faces the talker."""
        if len(self._microphones.channels) == 2:
            return []
        band = (self._hz >= 700) & (self._hz <= min(4000, 0.25 / travel_s(self._microphones)))
        spectra, power = stretch[:, band], (abs(stretch[:, band]) ** 2).sum(axis=2)
        phases = np.angle(spectra[..., :2] * spectra[..., 2:4].conj())
        forwards = phases / (2 * np.pi * self._hz[band, None] * travel_s(self._microphones))
        telling = (
            (power > 5 * np.median(power, axis=0))
            & (abs(forwards) > 0.4).all(axis=2)
            & (abs(forwards) < 1.6).all(axis=2)
        )
        # Two talkers behind may well outdo one ahead, but then they are hardly both on the midline.
        midline = abs(np.angle(spectra[..., 0] * spectra[..., 1].conj())) < 2 * np.pi * self._hz[band] * 1e-4
        self._bearings *= np.exp(-STRETCH_S / _BEARING_MEMORY_S)
        np.add.at(self._bearings, (midline[telling].astype(int), *(forwards[telling] > 0).astype(int).T), 1)
        self._bearings_s += STRETCH_S
        (behind, right_only), (left_only, ahead) = self._bearings.sum(axis=0) + 20
        straight_behind, straight_ahead = self._bearings[1].diagonal() + 10
        held = 0.7 if suspected else 1  # so that it does not come and go
        from_behind = behind > 2.3 * held * ahead and straight_behind > 3.5 * held * straight_ahead
        if self._bearings_s > 2 and left_only + right_only > 1.4 * held * (ahead + behind):
            sides = [int(left_only > right_only)]
            cause = f"Front and rear seem swapped on one device, probably the {('left', 'right')[sides[0]]}."
        elif self._bearings_s + FIRST_VERDICT_S > PATIENCE_S and facing_talker and from_behind:
            sides, cause = [0, 1], "Most sound comes from behind. If the talker is ahead, front and rear are swapped."
        else:
            return []
        order = np.arange(len(self._microphones.channels)).reshape(-1, 2)
        order[:, sides] = order[::-1, sides]
        flags = as_flags(corrected(self._microphones, order=order.ravel().tolist()))
        # Loud talkers behind can look the same, so some of the benefit is kept.
        text = f"{cause} The output is mostly unprocessed meanwhile. For that order, try {flags}; {CHECK}"
        return [Finding("rear", text, cautious=0.6)]
