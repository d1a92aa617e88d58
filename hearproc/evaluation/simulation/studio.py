"""Each sound of a scene as the microphones hear it."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter, oaconvolve

from hearproc.dsp import RATE
from hearproc.engine.acoustics import head_of
from hearproc.errors import HearprocError
from hearproc.evaluation.scene import early_part
from hearproc.evaluation.simulation import speech
from hearproc.evaluation.simulation.conversation import own_voice, spoken_within
from hearproc.evaluation.simulation.description import Description, Noise, OwnVoice, Seat, Talker, Voice
from hearproc.evaluation.simulation.measured import MeasuredSpace
from hearproc.evaluation.simulation.motion import YAW_RATE, hear
from hearproc.evaluation.simulation.remote import Spot, WithRemote, on_time
from hearproc.evaluation.simulation.room import BuiltInRoom, sphere_ears
from hearproc.settings.presets import load_config
from hearproc.settings.sofa import SofaFile, select_receivers

_WALK_STEP_DEG = 5
_AROUND_M = 3
_NOISES_AROUND = 8
_SENSOR_NOISE_DB = -35  # under the babble

Spans = Sequence[tuple[float, float]]


class Position(NamedTuple):
    active_s: tuple[float, float]
    azimuth_deg: float
    response: np.ndarray  # for a head that faces ahead


class Performance(NamedTuple):
    whole: Any  # (samples, microphones)
    early: Any  # the same, through the first 50 ms of each response
    positions: list[Position]


class Studio:
    """Each sound has unit power at the front pair while it is active. File names are relative to `base`."""

    def __init__(self, description: Description, base: Path, yaw_deg: np.ndarray, random: np.random.Generator) -> None:
        self._description, self._base, self._yaw_deg, self._random = description, base, yaw_deg, random
        self.rate = description.sample_rate or speech.rate_for(base / file for file in description.sounds())
        self._length = round(description.duration_s * self.rate)
        self._microphones = 0
        device = load_config(overrides={"microphones.channels": list(range(1, description.room.microphones + 1))})
        self._space: BuiltInRoom | MeasuredSpace | WithRemote = (
            MeasuredSpace(SofaFile(base / description.sofa, description.receivers), random, self.rate)
            if description.sofa
            else BuiltInRoom(description.room, sphere_ears(head_of(device), self.rate), random)
        )
        if remote := description.remote:
            first = (description.conversation.partners if description.conversation else description.targets)[0]
            worn = Spot(first.azimuth_deg, first.distance_m)
            spot = worn if remote.azimuth_deg is None else Spot(remote.azimuth_deg, remote.distance_m)
            self._space = WithRemote(self._space, description.room, spot, random)

    def at_inputs(self, sound: np.ndarray) -> np.ndarray:
        """Any sound from here must pass this last, for a remote microphone's link."""
        if remote := self._description.remote:
            sound = on_time(sound, remote.link_ms / 1000, self.rate)
            sound[:, -1] *= 10 ** (remote.sensitivity_db / 20)
        return sound

    def perform(self, talker: Talker) -> Performance:
        start, end = (round(time * self.rate) for time in talker.active_s)
        dry = np.pad(self._say(talker, end - start), (start, self._length - end))
        last = talker.azimuth_deg if talker.walks_to_deg is None else talker.walks_to_deg
        azimuths = np.linspace(talker.azimuth_deg, last, math.ceil(abs(last - talker.azimuth_deg) / _WALK_STEP_DEG) + 1)
        edges = np.linspace(*talker.active_s, len(azimuths) + 1)
        middles = (edges[:-1] + edges[1:]) / 2 * self.rate
        positions, whole, early = [], np.zeros(1), np.zeros(1)
        for step, azimuth in enumerate(azimuths):
            part = dry * np.interp(np.arange(len(dry)), middles, np.arange(len(azimuths)) == step)
            heard, heard_early, response = self._play(part, talker.response, azimuth, talker.distance_m)
            whole, early = whole + heard, early + heard_early
            positions.append(Position((edges[step], edges[step + 1]), azimuth, response))
        level = self._level(whole, [talker.active_s], f"The talker at {talker.azimuth_deg:g}°")
        return Performance(whole / level, early / level, positions)

    def converse(self, partner: Seat, spans_s: Spans) -> Performance:
        dry = self._say_within(partner, spans_s)
        whole, early, response = self._play(dry, partner.response, partner.azimuth_deg, partner.distance_m)
        level = self._level(whole, spans_s, f"The partner at {partner.azimuth_deg:g}°")
        return Performance(whole / level, early / level, [Position(s, partner.azimuth_deg, response) for s in spans_s])

    def own_voice(self, wearer: OwnVoice, spans_s: Spans) -> np.ndarray:
        whole = np.add(*own_voice(self._space, self._say_within(wearer, spans_s), self._yaw_deg))
        self._check_microphones(whole, None)
        return whole / self._level(whole, spans_s, "The wearer")

    def maskers(self, interferers: Sequence[Performance], like: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The interferers, and the babble with the other noises, each at its level beside a target."""
        description = self._description
        competing = sum(each.whole for each in interferers) + np.zeros_like(like)
        noise = 0 if description.snr_db is None else self.babble() * 10 ** (-description.snr_db / 20)
        noise = sum((self.noise(each) * 10 ** (-each.snr_db / 20) for each in description.noises), noise + 0 * like)
        return competing * 10 ** (-description.sir_db / 20) / math.sqrt(len(interferers) or 1), noise

    def babble(self) -> np.ndarray:
        settings, result = self._description.babble, np.zeros(1)
        for index in range(settings.talkers):
            files = tuple(self._random.permutation(settings.speech)[:4]) if settings.speech else ()
            dry = self._say(Voice(voice="female" if index % 2 else "male", speech=files), self._length + self.rate)
            measured = settings.responses[index % len(settings.responses)] if settings.responses else None
            result = result + self._surround(dry, measured, 360 * (index + 0.5) / settings.talkers)
        return self._with_sensor_noise(result)

    def steady(self, frequencies_hz: np.ndarray, densities: np.ndarray) -> np.ndarray:
        """Noise of that power spectrum in the babble's place, with no joint where it repeats."""
        files, result = self._description.babble.responses or (None,) * _NOISES_AROUND, np.zeros(1)
        shape = np.sqrt(np.interp(np.fft.rfftfreq(self._length, 1 / self.rate), frequencies_hz, densities))
        for index, file in enumerate(files):
            response = self.response(file, 360 * (index + 0.5) / len(files), _AROUND_M)
            source = shape * np.fft.rfft(self._random.standard_normal(self._length))
            result = result + source[:, None] * np.fft.rfft(response, self._length, axis=0)
        return self._with_sensor_noise(np.fft.irfft(result, self._length, axis=0))

    def _with_sensor_noise(self, sound: np.ndarray) -> np.ndarray:
        sound = sound / (sound[:, :2].std() or 1)
        return sound + self._random.standard_normal(sound.shape) * 10 ** (_SENSOR_NOISE_DB / 20)

    def noise(self, noise: Noise) -> np.ndarray:
        spans_s = [noise.active_s or (0, self._description.duration_s)]
        if noise.sound:
            dry = speech.recorded([self._base / noise.sound], self._length + self.rate, self.rate)
        else:
            dry = lfilter(
                [1], [1, -(0.9 ** (RATE / self.rate))], self._random.standard_normal(self._length + self.rate)
            )
        if noise.azimuth_deg is None:
            whole = sum(self._surround(dry, None, 360 * (k + 0.5) / _NOISES_AROUND) for k in range(_NOISES_AROUND))
            whole = whole * spoken_within(np.ones(1), spans_s, self._length, self.rate)[:, None]
        else:
            whole = self._play(
                spoken_within(dry, spans_s, self._length, self.rate), None, noise.azimuth_deg, noise.distance_m
            )[0]
        return whole / self._level(whole, spans_s, f"The noise {noise.sound or ''}")

    def _surround(self, dry: np.ndarray, file: str | None, azimuth_deg: float) -> np.ndarray:
        """From a random point of `dry`, which is a second longer than the scene, so that the room starts full."""
        response = self.response(file, azimuth_deg, _AROUND_M)
        dry = np.roll(dry / (dry.std() or 1), self._random.integers(len(dry)))
        if self._yaw_deg.any():
            yaw_deg = np.pad(self._yaw_deg, (YAW_RATE, 0), "edge")
            return np.add(*hear(self._space, dry, azimuth_deg, _AROUND_M, yaw_deg))[self.rate :]
        return oaconvolve(dry[:, None], response, axes=0)[self.rate : self.rate + self._length]

    def _say(self, who: Voice, length: int) -> np.ndarray:
        if who.speech:
            return speech.recorded([self._base / file for file in who.speech], length, self.rate)
        return speech.synthesised(who.voice, length, self._random, self.rate)

    def _say_within(self, who: Voice, spans_s: Spans) -> np.ndarray:
        length = math.ceil(self.rate * sum(end - start for start, end in spans_s))
        return spoken_within(self._say(who, length), spans_s, self._length, self.rate)

    def response(self, file: str | None, azimuth_deg: float, distance_m: float) -> np.ndarray:
        if file:
            samples = speech.read_at_rate(self._base / file, self.rate)
            response = select_receivers(samples, self._description.receivers, file)
        else:
            response = self._space.response(azimuth_deg, distance_m)
        self._check_microphones(response, file)
        return response

    def _check_microphones(self, sound: np.ndarray, file: str | None) -> None:
        self._microphones = self._microphones or sound.shape[1]
        if sound.shape[1] != self._microphones:
            raise HearprocError(
                f"{file or 'The room'} has {sound.shape[1]} microphones, but the first target's response has "
                f"{self._microphones}. Give every talker, and the babble, responses of the same device."
            )

    def _play(self, dry: np.ndarray, file: str | None, azimuth_deg: float, distance_m: float) -> tuple[np.ndarray, ...]:
        """The whole sound, its early part, and the response."""
        response = self.response(file, azimuth_deg, distance_m)
        if self._yaw_deg.any():
            early, tail = hear(self._space, dry, azimuth_deg, distance_m, self._yaw_deg)
            return early + tail, early, response
        return _convolved(dry, response), _convolved(dry, early_part(response, self.rate)), response

    def _level(self, sound: np.ndarray, spans_s: Spans, who: str) -> float:
        level = np.concatenate(
            [sound[round(start * self.rate) : round(end * self.rate), :2] for start, end in spans_s]
        ).std()
        if not level:
            raise HearprocError(f"{who} is silent during {[list(span) for span in spans_s]} s.")
        return float(level)


def _convolved(dry: np.ndarray, response: np.ndarray) -> np.ndarray:
    """As long as `dry`, and exactly silent before it starts."""
    result = np.zeros((len(dry), response.shape[1]))
    if dry.any():
        first, last = np.flatnonzero(dry)[[0, -1]]
        wet = oaconvolve(dry[first : last + 1, None], response, axes=0)[: len(dry) - first]
        result[first : first + len(wet)] = wet
    return result
