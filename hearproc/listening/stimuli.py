"""Digits from ahead and noise from round about, at the microphones and then through a condition's processor."""

from pathlib import Path

import numpy as np
from scipy.signal import oaconvolve, welch

from hearproc.dsp import RATE
from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.errors import HearprocError
from hearproc.evaluation.simulation.description import Description
from hearproc.evaluation.simulation.studio import Studio
from hearproc.listening.design import Design
from hearproc.listening.digits import Talker, load_digits
from hearproc.settings.config import Config
from hearproc.settings.presets import revise
from hearproc.settings.sharing import within_limits
from hearproc.settings.validation import validate

_DISTANCE_M, _NOISE_S, _COMPETITORS = 1.5, 30, 4
_NOISE_ALONE_S, _ADAPTING_S = 2.0, 6.0  # the processor hears these before the listener hears anything
_BEFORE_S, _GAP_S, _AFTER_S, _FADE_S = 0.7, 0.15, 0.4, 0.2
_ROOM_S = 0.25  # for the last unheard digit to die away


def _in_the_simulation(config: Config, worn: int) -> Config:
    """Without what corrects a real device's microphones. A remote one comes after the `worn` ones."""
    microphones = dict.fromkeys(("trims_db", "inverted", "delays_ms"), ())
    channels = list(range(1, len(config.microphones.channels) + 1))
    changes = {"microphones": microphones | {"channels": channels}, "feedback.enabled": False}
    return revise(config, changes | {"levels.microphones": None, "remote.channel": config.remote.channel and worn + 1})


def _studio(design: Design, microphones: int) -> Studio:
    scene = {
        "duration_s": _NOISE_S,
        "room": {"t60_s": design.t60_s, "microphones": microphones},
        "sofa": design.sofa,
        "remote": {} if any(each.remote.channel for each in design.conditions.values()) else None,
        "receivers": design.receivers,
        "targets": [{"azimuth_deg": 0, "distance_m": _DISTANCE_M, "active_s": (0, _NOISE_S)}],
        "babble": {
            "talkers": len(design.noise_responses) or _COMPETITORS,
            "speech": design.babble,
            "responses": design.noise_responses,
        },
    }
    # Every listener is in the same room and noise, so that a group's spread is that of its listeners.
    return Studio(validate(Description, scene, "The test's scene"), Path(), np.zeros(1), np.random.default_rng(0))


class Stimuli:
    """The SNR and the level are those at the front microphones. The level is that of both sounds together."""

    def __init__(self, design: Design) -> None:
        self.talkers = load_digits(design.digits, keep_levels=design.keep_levels)
        every = design.conditions.values()
        self._level_db_spl, needed = design.level_db_spl, max(len(each.microphones.channels) for each in every)
        self._configs = {
            name: _in_the_simulation(within_limits(each, every), needed) for name, each in design.conditions.items()
        }
        if bool(design.target_response) != bool(design.noise_responses):
            raise HearprocError("Measured responses need both --target-response and at least one --noise-response.")
        self._studio = studio = _studio(design, needed)
        self._response = studio.response(design.target_response, 0, _DISTANCE_M)
        if (found := self._response.shape[1]) < needed:
            raise HearprocError(f"The responses have {found} microphones, but a config needs {needed}.")
        speech = np.concatenate([digit for digits in self.talkers.values() for digit in digits])
        self._response = (
            self._response / oaconvolve(speech[:, None], self._response[:, :2], axes=0)[: len(speech)].std()
        )
        self._noise = studio.babble() if design.noise == "talkers" else studio.steady(*welch(speech, RATE, nperseg=512))

    def at_microphones(
        self, talker: str, digits: str, snr_db: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """The speech, the noise, and the sample from which the listener hears them. Together they have unit power."""
        before = np.concatenate([_silence(_NOISE_ALONE_S), _counting(self.talkers[talker], random), _silence(_ROOM_S)])
        said = [part for digit in digits for part in (self.talkers[talker][int(digit)], _silence(_GAP_S))]
        dry = np.concatenate([before, _silence(_BEFORE_S), *said, _silence(_AFTER_S)])
        speech = oaconvolve(dry[:, None], self._response, axes=0)[: len(dry)]
        noise = self._noise.take(random.integers(len(self._noise)) + np.arange(len(dry)), axis=0, mode="wrap")
        share = 1 / (1 + 10 ** (-snr_db / 10))
        speech, noise = map(self._studio.at_inputs, (speech * np.sqrt(share), noise * np.sqrt(1 - share)))
        return speech, noise, len(before)

    def heard(self, condition: str, talker: str, digits: str, snr_db: float, random: np.random.Generator) -> np.ndarray:
        """(samples, 2), at RATE. The processor starts afresh, so no trial depends on the one before."""
        config, (speech, noise, start) = self._configs[condition], self.at_microphones(talker, digits, snr_db, random)
        mix = (speech + noise) * 10 ** ((self._level_db_spl - config.levels.input_db_spl) / 20) / np.sqrt(2)
        calibrated = config.beamformer.mode in ("calibrated", "non-adaptive")
        ears = enhance_array(config, mix, Marks((0, _NOISE_ALONE_S)) if calibrated else Marks())[start:]
        fade = np.sin(np.pi / 2 * np.minimum(np.arange(len(ears)) / (_FADE_S * RATE), 1)) ** 2
        return ears * (fade * fade[::-1])[:, None]


def _silence(seconds: float) -> np.ndarray:
    return np.zeros(round(seconds * RATE))


def _counting(talker: Talker, random: np.random.Generator) -> np.ndarray:
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < _ADAPTING_S * RATE:
        parts += [_silence(random.uniform(0.03, 0.2)), talker[random.integers(10)]]
    return np.concatenate(parts)
