"""Watching any sound for faults of wiring. It does not know the scene, so it speaks only when the physics is clear."""

from typing import Any, NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.engine.wiring.corrections import as_flags, corrected
from hearproc.engine.wiring.spectra import (
    LONGEST_LAG_S,
    STRETCH_S,
    Stretches,
    best_lag,
    coherence,
    cross_spectra,
    dead_and_copied,
    humming,
    likeliest_device,
    microphone_names,
    travel_s,
)
from hearproc.settings.config import Config

PATIENCE_S = 8.0  # of sound, before front and rear are judged
_MEMORY_S, _BEARING_MEMORY_S = 3.0, 20.0
_FIRST_VERDICT_S = 1.5
_ACROSS_HEAD_S = 0.0009
_CHECK = "`hearproc check` makes sure."


class Finding(NamedTuple):
    kind: str  # the same for one fault, though the figures in its message may change
    message: str
    inverted: tuple[int, ...] = ()  # microphones, from 0, that the step is to turn over
    excluded: tuple[int, ...] = ()  # and to do without
    order: tuple[int, ...] = ()  # who is to take each place
    cautious: float = 0  # the share of unprocessed sound in the output, since steering would cancel the talker


def remedies(findings: list[Finding]) -> dict[Control, float]:
    return {
        Control.INVERTED: sum(2**m for m in {m for each in findings for m in each.inverted}),
        Control.EXCLUDED: sum(2**m for m in {m for each in findings for m in each.excluded}),
        Control.REORDERED: sum((m ^ place) << 3 * place for each in findings for place, m in enumerate(each.order)),
        Control.CAUTIOUS: float(max((each.cautious for each in findings), default=0)),
    }


def faces(azimuth_deg: float) -> bool:
    return abs((azimuth_deg + 180) % 360 - 180) <= 60


class Watch:
    """Feed it the inputs, and read `findings`. Unless `facing_talker`, a talker behind is nothing to wonder at."""

    def __init__(self, config: Config, sample_rate: int) -> None:
        self._microphones, self._count = config.microphones, len(config.microphones.channels)
        self._stretches = Stretches(config.microphones, sample_rate)
        self._hz, self._guided = self._stretches.frequencies_hz, config.beamformer.mode == "guided"
        self._names = [
            f"{name} microphone (channel {channel})"
            for name, channel in zip(microphone_names(self._count), config.microphones.channels, strict=True)
        ]
        self._covariance = np.zeros((len(self._hz), self._count, self._count), complex)
        self._bearings = np.zeros((2, 2, 2))  # bins, by whether on the midline, and in front for each device
        self._heard_s = self._bearings_s = 0.0
        self.facing_talker = True
        self.findings: list[Finding] = []

    def add(self, block: np.ndarray) -> None:
        for stretch in self._stretches.add(block):
            now = cross_spectra(stretch)
            if (power := np.einsum("fmm->", now).real) > 0:
                # Each stretch counts alike, so that a loud fault is forgotten as soon as a quiet one.
                self._covariance = self._covariance * np.exp(-STRETCH_S / _MEMORY_S) + now / power
                self._heard_s += STRETCH_S
                known = {(each.kind, *each[2:]): each for each in self.findings}
                self.findings = [known.get((each.kind, *each[2:]), each) for each in self._judge(stretch, now)]

    def _band(self, low_hz: float, high_hz: float) -> np.ndarray:
        return (low_hz <= self._hz) & (self._hz <= high_hz)

    def _judge(self, stretch: np.ndarray, now: np.ndarray) -> list[Finding]:
        found = self._missing(now)
        if found or self._heard_s < _FIRST_VERDICT_S or not self._guided:  # the paper's beamformer has no head model
            self._heard_s *= not found
            self._covariance *= not found
            return found
        if found := self._misplaced() or self._late():
            return found
        found = self._inverted()
        signs = np.array([-1 if any(m in each.inverted for each in found) else 1 for m in range(self._count)])
        return found + (self._humming() or self._mismatched() + self._back_to_front(stretch * signs))

    def _advice(self, kind: str, cause: str, **faults: Any) -> Finding:
        flags = as_flags(corrected(self._microphones, **faults))
        text = f"{cause} The sound passes unprocessed. Try {flags}; {_CHECK}"
        return Finding(kind, text, order=tuple(faults.get("order", ())), cautious=1)

    def _missing(self, now: np.ndarray) -> list[Finding]:
        dead, copies = dead_and_copied(now.sum(axis=0).real)
        mend = "Check its cable and gain, and microphones.channels."
        if all(m in dead for m in range(dead[0] % 2 if dead else 0, self._count, 2)):  # or that ear is in shadow
            powers = np.einsum("fmm->m", now).real
            dead = [m for m in dead if powers[m] < 1e-5 * powers.max()]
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

    def _misplaced(self) -> list[Finding]:
        if self._count == 2:
            return []
        device, lead = likeliest_device((abs(coherence(self._covariance[self._band(400, 3000)])) ** 2).mean(axis=0))
        if lead < 0.12:
            return []
        order = np.stack([device, [m for m in range(self._count) if m not in device]], axis=1).ravel().tolist()
        channels = " and ".join(str(self._microphones.channels[m]) for m in device)
        return [
            self._advice(
                "order", f"The channels seem to be in another order: {channels} sound like one device.", order=order
            )
        ]

    def _late(self) -> list[Finding]:
        late_s, coherences, band = np.zeros(self._count), coherence(self._covariance), self._band(100, 4000)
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

    def _inverted(self) -> list[Finding]:
        """At the lowest frequencies, all microphones move together wherever the sound comes from."""
        low, middle = (
            coherence(self._covariance[self._band(*band)]).real.mean(axis=0) for band in ((60, 260), (200, 1200))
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

    def _humming(self) -> list[Finding]:
        found = []
        for m in humming(self._covariance, self._hz):
            text = f"The {self._names[m]} has a hum or a rumble of its own. Check its cable and its ground"
            if self._count == 2:
                found.append(Finding(f"hum {m}", f"{text}. The microphones pass unprocessed.", cautious=1))
            else:
                found.append(Finding(f"hum {m}", f"{text}; the others stand in for it.", excluded=(m,)))
        return found

    def _mismatched(self) -> list[Finding]:
        levels_db = 10 * np.log10(np.einsum("fmm->m", self._covariance[self._band(150, 600)]).real + 1e-30)
        louder_db = levels_db - np.median(levels_db)
        # Between the ears, a near talker to one side makes up to 10 dB by itself.
        if max(np.ptp(levels_db[0::2]), np.ptp(levels_db[1::2])) < 6 and np.ptp(levels_db) < 15:
            return []
        worst, flags = np.argmax(abs(louder_db)), as_flags(corrected(self._microphones, louder_db=louder_db.round()))
        text = f"The {self._names[worst]} is {louder_db[worst]:+.0f} dB off in level. Match it, or try {flags}."
        return [Finding("level", text, cautious=bool(np.ptp(levels_db) > 12))]

    def _back_to_front(self, stretch: np.ndarray) -> list[Finding]:
        """Both devices hear any one sound as in front, or both as behind; and a wearer mostly faces the talker."""
        if self._count == 2:
            return []
        band = self._band(700, min(4000, 0.25 / travel_s(self._microphones)))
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
        held = 0.7 if any(each.kind == "rear" for each in self.findings) else 1  # so that it does not come and go
        from_behind = behind > 2.3 * held * ahead and straight_behind > 3.5 * held * straight_ahead
        if self._bearings_s > 2 and left_only + right_only > 1.4 * held * (ahead + behind):
            sides = [int(left_only > right_only)]
            cause = f"Front and rear seem swapped on one device, probably the {('left', 'right')[sides[0]]}."
        elif self._bearings_s + _FIRST_VERDICT_S > PATIENCE_S and self.facing_talker and from_behind:
            sides, cause = [0, 1], "Most sound comes from behind. If the talker is ahead, front and rear are swapped."
        else:
            return []
        order = np.arange(self._count).reshape(-1, 2)
        order[:, sides] = order[::-1, sides]
        flags = as_flags(corrected(self._microphones, order=order.ravel().tolist()))
        # Loud talkers behind can look the same, so some of the benefit is kept.
        text = f"{cause} The output is mostly unprocessed meanwhile. For that order, try {flags}; {_CHECK}"
        return [Finding("rear", text, cautious=0.6)]
