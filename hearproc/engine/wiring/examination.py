"""Measuring each microphone's order, polarity, level and delay, from speech that comes from ahead and then from a side.

From the side, the microphones of one device hear a sound at the same time, so any lag is the wiring's. From ahead, the
front one hears it first, and both devices hear it together. No times need be marked: the two parts are told apart by
the lag between the ears.
"""

from typing import Any, NamedTuple

import numpy as np

from hearproc.engine.wiring.corrections import corrected
from hearproc.engine.wiring.spectra import (
    LONGEST_LAG_S,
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
from hearproc.errors import HearprocError
from hearproc.settings.config import Microphones

_SAME_PLACE_S, _TO_THE_SIDE_S = 1.2e-4, 3e-4  # in the lag between the ears
_OFF_CENTRE_S = 2.5e-4  # the most that a talker who is meant to be ahead makes
_LEVEL_TOLERANCE_DB = 1.5
_LEAST_LIKENESS = 0.4  # of two microphones' envelopes


class Microphone(NamedTuple):
    channel: int
    mapped_as: str
    found_at: str  # its real place, or what is wrong with it
    inverted: bool
    level_db: float  # over the median
    late_ms: float


class Report(NamedTuple):
    microphones: list[Microphone]
    settings: dict[str, Any]  # those under `microphones` that must change
    notes: list[str]
    sound: bool  # whether all is right as it is


class _Heard(NamedTuple):
    hz: np.ndarray
    whole: np.ndarray  # (bins, M, M), the covariance
    bass: np.ndarray  # (stretches, M), the power at the frequencies that the head hardly shadows
    treble: np.ndarray  # and at those that it does
    envelopes: np.ndarray  # (frames, M), the log of the power in the band of speech
    onsets: np.ndarray  # (stretches, bins, M, M), the mean phases of the bins that rise, which hold the direct sound

    def lag_s(self, chosen: np.ndarray, first: int, second: int, signs: np.ndarray) -> tuple[float, float]:
        band = self.hz >= 200
        phases = self.onsets[chosen][:, band, first, second].mean(axis=0) * signs[first] * signs[second]
        return best_lag(phases, self.hz[band], LONGEST_LAG_S, 1)


def _listen(sound: np.ndarray, microphones: Microphones, sample_rate: int, name: str) -> _Heard:
    cutter = Stretches(microphones, sample_rate)
    stretches = list(cutter.add(sound))
    if len(stretches) < 2 or not np.any(stretches):
        raise HearprocError(
            f"{name} gave silence, or under a second of sound. Speak from ahead, and then from one side."
        )
    spectra = np.concatenate(stretches)
    power = (abs(spectra) ** 2).sum(axis=2, keepdims=True)
    floor = np.maximum(np.percentile(power, 10, axis=0), 1e-5 * power.mean(axis=0))
    rising = (power > 2 * np.roll(power, 1, axis=0)) & (power > 30 * floor)
    onsets = [cross_spectra(part) for part in np.split(spectra / (abs(spectra) + 1e-30) * rising, len(stretches))]
    hz, by_stretch = cutter.frequencies_hz, (abs(np.array(stretches)) ** 2).sum(axis=1) + 1e-30
    bass, treble = (by_stretch[:, (low <= hz) & (hz <= high)].sum(axis=1) for low, high in ((150, 1000), (2000, 4000)))
    powers = (abs(spectra[:, hz >= 200]) ** 2).sum(axis=1)
    envelopes = np.log(powers + 0.02 * powers.mean(axis=0) + 1e-30)
    return _Heard(hz, cross_spectra(spectra), bass, treble, envelopes, np.array(onsets))


def _two_places(heard: _Heard, left: int, right: int, signs: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The stretches with speech from ahead, and those with speech from the side, which may be none."""
    lags_s, strengths = np.array([heard.lag_s(np.array([k]), left, right, signs) for k in range(len(heard.onsets))]).T
    clear = strengths > max(0.25 * np.percentile(strengths, 90), 0.03)

    def commonest(among: np.ndarray) -> np.ndarray:
        alike = (abs(lags_s[:, None] - lags_s) < _SAME_PLACE_S) & among & among[:, None]
        members = np.flatnonzero(alike[np.argmax(alike @ strengths)])
        return members if len(members) >= 2 else members[:0]

    if not len(first := commonest(clear)):
        raise HearprocError(
            f"{name} holds no speech from one clear direction. Speak from a metre ahead, in a quiet room."
        )
    apart_s = abs(lags_s - np.median(lags_s[first]))
    second = commonest(clear & (apart_s > _TO_THE_SIDE_S) & (apart_s < 1e-3))
    if not len(second):
        return first, second

    def shadow(stretches: np.ndarray) -> float:
        return abs(np.log(heard.treble[stretches, left].sum() / heard.treble[stretches, right].sum()))

    # A late device moves the lag and a loud one the level, so it takes both to overrule the order that was asked for.
    early, late = sorted((first, second), key=np.median)
    reversed_ = abs(np.median(lags_s[late])) < _OFF_CENTRE_S and shadow(late) < shadow(early)
    return (late, early) if reversed_ else (early, late)


def _devices(heard: _Heard) -> list[list[int]]:
    count = heard.whole.shape[1]
    likeness = (abs(coherence(heard.whole[(heard.hz >= 400) & (heard.hz <= 3000)])) ** 2).mean(axis=0)
    together, lead = likeliest_device(likeness) if count > 2 else ([0], 0.0)
    together = together if lead > 0.02 else list(range(0, count, 2))
    return [together, [m for m in range(count) if m not in together]]


def _signs(heard: _Heard, devices: list[list[int]]) -> np.ndarray:
    """Each microphone's polarity against the first's, whatever its delay."""
    signs, band = np.ones(heard.whole.shape[1]), heard.hz >= 100
    for first, *others in devices:
        for m in others:
            signs[m] = np.sign(best_lag(coherence(heard.whole)[band, first, m], heard.hz[band], LONGEST_LAG_S).likeness)

    def clarity(signs: np.ndarray) -> float:
        return sum(
            heard.lag_s(np.array([k]), devices[0][0], devices[1][0], signs)[1] ** 3 for k in range(len(heard.onsets))
        )

    return max(signs, np.where(np.isin(range(len(signs)), devices[0]), signs, -signs), key=clarity)


def _within_device(
    heard: _Heard, device: list[int], signs: np.ndarray, ahead: np.ndarray, aside: np.ndarray, travel: float
) -> tuple[list[int], np.ndarray, bool]:
    """The microphones from front to rear, how late each of `device` is, and whether that order is clear."""
    from_ahead = np.array([heard.lag_s(ahead, device[0], m, signs)[0] for m in device])
    if len(aside):
        late_s = np.array([heard.lag_s(aside, device[0], m, signs)[0] for m in device])
    else:  # only what the device's length cannot explain
        late_s = np.where(
            abs(from_ahead) > (len(device) - 0.3) * travel, from_ahead - travel * np.arange(len(device)), 0
        )
    # A talker who is not square to the side also makes a lag, but never a longer one than from ahead.
    late_s *= np.ptp(late_s) > 0.8 * travel * (len(device) - 1) and not np.allclose(
        abs(from_ahead), travel * np.arange(len(device)), rtol=0.45
    )
    clear = bool(np.all(np.diff(np.sort(from_ahead - late_s)) > 0.4 * travel))
    return [device[place] for place in np.argsort(from_ahead - late_s, kind="stable")], late_s - late_s.min(), clear


def _levels_db(powers: np.ndarray) -> np.ndarray:
    levels_db = 10 * np.log10(powers.sum(axis=0) + 1e-30)
    return levels_db - np.median(levels_db)


def _speechless(heard: _Heard) -> list[int]:
    """The microphones whose level does not rise and fall with the liveliest pair's."""
    swings = heard.envelopes - heard.envelopes.mean(axis=0)
    products = swings.T @ swings + 1e-30
    shared = (products * (1 - np.eye(len(products)))).max(axis=1) if len(products) > 2 else products.diagonal()
    likeness = products[leader := shared.argmax()] / np.sqrt(products[leader, leader] * products.diagonal())
    unlike = np.flatnonzero(likeness < _LEAST_LIKENESS).tolist()
    return unlike if len(unlike) < max(len(products) - 1, 2) else []


def _broken(heard: _Heard, channels: tuple[int, ...]) -> dict[int, str]:
    dead, copies = dead_and_copied(heard.whole.sum(axis=0).real)
    found = dict.fromkeys(dead, "dead") | {m: f"a copy of channel {channels[first]}" for m, first in copies.items()}
    found = found or dict.fromkeys(humming(heard.whole, heard.hz), "humming")
    return found or dict.fromkeys(_speechless(heard), "broken: no speech")


def examine(sound: np.ndarray, microphones: Microphones, sample_rate: int, side: str, name: str) -> Report:
    """One look, which reaches lags of a few milliseconds. The report is not `sound` if it is unsure."""
    heard, channels = _listen(sound, microphones, sample_rate, name), microphones.channels
    names, late_s, notes = microphone_names(len(channels)), np.zeros(len(channels)), []
    if broken := _broken(heard, channels):
        levels_db = _levels_db(heard.bass).tolist()
        rows = [
            Microphone(channels[m], names[m], broken.get(m, "?"), False, levels_db[m], 0) for m in range(len(names))
        ]
        return Report(
            rows, {}, ["Check those cables, their gains and microphones.channels, and then check again."], False
        )

    devices = _devices(heard)
    signs = _signs(heard, devices)
    ahead, aside = _two_places(heard, devices[0][0], devices[1][0], signs, name)
    sure = True
    for index, device in enumerate(devices):
        devices[index], late_s[device], clear = _within_device(
            heard, device, signs, ahead, aside, travel_s(microphones)
        )
        if not clear:
            sure = False
            notes.append(
                f"Front and rear are unclear for channels {[channels[m] for m in device]}. "
                "Check again from straight ahead and square to the side."
            )
    first, second = devices[0][0], devices[1][0]
    between_s = heard.lag_s(ahead, first, second, signs)[0]
    if abs(offset_s := between_s - late_s[second] + late_s[first]) > _OFF_CENTRE_S:
        late_s[devices[int(offset_s > 0)]] += abs(offset_s)
    if not len(aside):
        notes.append(f"No speech came from the {side}, so left and right, and delays under 0.1 ms, were not checked.")
    elif (heard.lag_s(aside, first, second, signs)[0] < between_s) != (side == "right"):
        devices.reverse()

    order, levels_db = np.stack(devices, axis=1).ravel().tolist(), _levels_db(heard.bass[ahead])
    inverted = np.flatnonzero(signs != (np.sign(signs.sum()) or signs[order[0]])).tolist()
    louder_db = np.where(abs(levels_db) > _LEVEL_TOLERANCE_DB, levels_db, 0)
    settings = corrected(microphones, order=order, inverted=inverted, late_s=late_s, louder_db=louder_db)
    rows = [
        Microphone(
            channels[m], names[m], names[order.index(m)], m in inverted, float(levels_db[m]), 1000 * float(late_s[m])
        )
        for m in range(len(names))
    ]
    return Report(rows, settings, notes, sure and not settings)
