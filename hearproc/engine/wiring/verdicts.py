"""The faults of wiring that show in the microphones' covariance."""

from typing import Any

import numpy as np

from hearproc.dsp.path.stand_ins import DEAD_DEVICE
from hearproc.engine.wiring.corrections import as_flags, corrected
from hearproc.engine.wiring.findings import CHECK, Finding
from hearproc.engine.wiring.spectra import (
    LONGEST_LAG_S,
    best_lag,
    coherence,
    dead_and_copied,
    humming,
    likeliest_device,
    microphone_names,
    travel_s,
)
from hearproc.settings.config import Config

_ACROSS_HEAD_S = 0.0009


class Verdicts:
    """Keep `covariance` up to date, and ask."""

    def __init__(self, config: Config, frequencies_hz: np.ndarray) -> None:
        self._microphones, self._count = config.microphones, len(config.microphones.channels)
        self._hz, self._guided = frequencies_hz, config.beamformer.mode == "guided"
        self._names = [
            f"{name} microphone (channel {channel})"
            for name, channel in zip(microphone_names(self._count), config.microphones.channels, strict=True)
        ]
        self.covariance = np.zeros((len(self._hz), self._count, self._count), complex)

    def _band(self, low_hz: float, high_hz: float) -> np.ndarray:
        return (low_hz <= self._hz) & (self._hz <= high_hz)

    def _advice(self, kind: str, cause: str, **faults: Any) -> Finding:
        flags = as_flags(corrected(self._microphones, **faults))
        text = f"{cause} The sound passes unprocessed. Try {flags}; {CHECK}"
        return Finding(kind, text, order=tuple(faults.get("order", ())), cautious=1)

    def missing(self, now: np.ndarray) -> list[Finding]:
        dead, copies = dead_and_copied(now.sum(axis=0).real)
        mend = "Check its cable and gain, and microphones.channels."
        if all(m in dead for m in range(dead[0] % 2 if dead else 0, self._count, 2)):  # or that ear is in shadow
            powers = np.einsum("fmm->m", now).real
            dead = [m for m in dead if powers[m] < DEAD_DEVICE * powers.max()]
        found = [Finding(f"dead {m}", f"The {self._names[m]} is dead or silent. {mend}") for m in dead]
        for m, first in copies.items():
            text = f"The {self._names[m]} is a copy of the {self._names[first]}. {mend}"
            beside = (m - first) % 2 == 0
            found.append(
                Finding(
                    f"copy {m}", text, excluded=(m,) * (beside and self._guided), cautious=self._guided and not beside
                )
            )
        return found

    def misplaced(self) -> list[Finding]:
        if self._count == 2:
            return []
        device, lead = likeliest_device((abs(coherence(self.covariance[self._band(400, 3000)])) ** 2).mean(axis=0))
        if lead < 0.12:
            return []
        order = np.stack([device, [m for m in range(self._count) if m not in device]], axis=1).ravel().tolist()
        channels = " and ".join(str(self._microphones.channels[m]) for m in device)
        return [
            self._advice(
                "order", f"The channels seem to be in another order: {channels} sound like one device.", order=order
            )
        ]

    def late(self) -> list[Finding]:
        late_s, coherences, band = np.zeros(self._count), coherence(self.covariance), self._band(100, 4000)
        for m in range(2, self._count):
            lag = best_lag(coherences[band, m % 2, m], self._hz[band], LONGEST_LAG_S)
            possible_s = 1.3 * travel_s(self._microphones) * (m // 2) + 4e-5
            late_s[m] = lag.seconds * (abs(lag.likeness) > 0.4 and abs(lag.seconds) > possible_s)
        for side in 0, 1:
            late_s[side::2] -= late_s[side::2].min()
        if not late_s.any():
            # Between the ears, only low frequencies are coherent wherever the sound comes from.
            band = self._band(60, 700)
            lag, near = (best_lag(coherences[band, 0, 1], self._hz[band], s) for s in (LONGEST_LAG_S, _ACROSS_HEAD_S))
            if abs(lag.seconds) > 1.3 * _ACROSS_HEAD_S and lag.likeness > max(0.33, abs(near.likeness) + 0.07):
                late_s[int(lag.seconds > 0) :: 2] = abs(lag.seconds)
        if not late_s.any():
            return []
        names = " and the ".join(self._names[m] for m in np.flatnonzero(late_s))
        return [
            self._advice("late", f"The sound of the {names} seems {1000 * late_s.max():.2f} ms late.", late_s=late_s)
        ]

    def inverted(self) -> list[Finding]:
        """At the lowest frequencies, all microphones move together wherever the sound comes from."""
        low, middle = (
            coherence(self.covariance[self._band(*band)]).real.mean(axis=0) for band in ((60, 260), (200, 1200))
        )
        signs = np.ones(self._count)
        for m in range(1, self._count):
            signs[m] = (
                np.where(low[0, 1] < -0.35, -1, 1)
                if m == 1
                else signs[m % 2] * np.where(middle[m % 2, m] < -0.4, -1, 1)
            )
        if not (inverted := tuple(np.flatnonzero(signs != (1 if signs.sum() >= 0 else -1)).tolist())):
            return []
        names, flags = (
            " and the ".join(self._names[m] for m in inverted),
            as_flags(corrected(self._microphones, inverted=inverted)),
        )
        return [
            Finding(
                "polarity",
                f"The polarity of the {names} is inverted, and is turned back. Mend it with {flags}.",
                inverted,
            )
        ]

    def humming(self) -> list[Finding]:
        found = []
        for m in humming(self.covariance, self._hz):
            text = f"The {self._names[m]} has a hum or a rumble of its own. Check its cable and its ground"
            if self._count == 2:
                found.append(Finding(f"hum {m}", f"{text}. The microphones pass unprocessed.", cautious=1))
            else:
                found.append(Finding(f"hum {m}", f"{text}; the others stand in for it.", excluded=(m,)))
        return found

    def mismatched(self) -> list[Finding]:
        levels_db = 10 * np.log10(np.einsum("fmm->m", self.covariance[self._band(150, 600)]).real + 1e-30)
        louder_db = levels_db - np.median(levels_db)
        # Between the ears, a near talker to one side makes up to 10 dB by itself.
        if max(np.ptp(levels_db[0::2]), np.ptp(levels_db[1::2])) < 6 and np.ptp(levels_db) < 15:
            return []
        worst, flags = np.argmax(abs(louder_db)), as_flags(corrected(self._microphones, louder_db=louder_db.round()))
        text = f"The {self._names[worst]} is {louder_db[worst]:+.0f} dB off in level. Match it, or try {flags}."
        return [Finding("level", text, cautious=bool(np.ptp(levels_db) > 12))]
