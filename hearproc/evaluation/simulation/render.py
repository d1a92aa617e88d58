"""From a description to a scene folder."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from hearproc.dsp import RATE
from hearproc.engine.assembly import head_of
from hearproc.engine.atomic import write_text
from hearproc.errors import HearprocError
from hearproc.evaluation.scene import early_part
from hearproc.evaluation.simulation import speech
from hearproc.evaluation.simulation.description import Description, Talker
from hearproc.evaluation.simulation.measured import SofaFile, select_receivers
from hearproc.evaluation.simulation.room import BuiltInRoom
from hearproc.files.sound import make_folder, write_sound
from hearproc.settings.presets import CONFIGS, find_yaml, load_config, overridden
from hearproc.settings.text_files import read_yaml_mapping
from hearproc.settings.validation import validate

_WALK_STEP_DEG = 5
_BABBLE_DISTANCE_M = 3
_SENSOR_NOISE_DB = -35  # under the babble


class _Position(NamedTuple):
    active_s: tuple[float, float]
    azimuth_deg: float
    response: np.ndarray


class _Performance(NamedTuple):
    whole: Any  # (samples, microphones)
    early: Any  # the same, through the first 50 ms of each response
    positions: list[_Position]


def simulate(source: str | os.PathLike[str], folder: Path, overrides: Mapping[str, Any] | None = None) -> None:
    """Render a built-in scene or a YAML file into `folder`."""
    path = find_yaml(source, CONFIGS / "scenes", "built-in scene")
    content = overridden(read_yaml_mapping(path), overrides or {})
    render(validate(Description, content, f"Scene {source}"), folder, path.parent)


def render(description: Description, folder: Path, base: Path) -> None:
    """File names in `description` are relative to `base`."""
    studio = _Studio(description, base)
    targets = [studio.perform(talker) for talker in description.targets]
    interferers = [studio.perform(talker) for talker in description.interferers]
    target, reference = sum(each.whole for each in targets), sum(each.early[:, :2] for each in targets)
    interferer = sum(each.whole for each in interferers) + np.zeros_like(target)
    interferer *= 10 ** (-description.sir_db / 20) / math.sqrt(len(interferers) or 1)
    noise = 0 if description.snr_db is None else studio.babble() * 10 ** (-description.snr_db / 20)
    mix = target + interferer + noise
    sounds: dict[str, Any] = {"mix": mix, "target": target, "interferer": interferer, "reference": reference}
    peak = max(abs(sound).max() for sound in sounds.values())
    gain = min(10 ** (description.level_dbfs / 20) / mix.std(), 0.99 / peak)

    make_folder(folder / "responses")
    for name, sound in sounds.items():
        write_sound(folder / f"{name}.flac", sound * gain, RATE)
    positions = [position for each in targets for position in each.positions]
    for number, position in enumerate(positions, 1):
        write_sound(folder / "responses" / f"target_{number}.wav", position.response, RATE)
    write_text(folder / "scene.json", json.dumps(_summary(description, positions), indent=1) + "\n")


def _summary(description: Description, positions: list[_Position]) -> dict[str, Any]:
    first_word = description.targets[0].active_s[0]
    interferers = sorted(description.interferers, key=lambda talker: talker.active_s[0])
    starts = [min(talker.active_s[0], first_word) for talker in interferers] + [first_word]
    entries = [
        {
            "active_s": talker.active_s,
            "azimuth_deg": talker.azimuth_deg,
            "only_s": (start, end) if (end := min(following, talker.active_s[1])) > start else None,
        }
        for talker, start, following in zip(interferers, starts, starts[1:], strict=False)
    ]
    return {
        "noise_only_s": (0, starts[0]) if starts[0] else None,
        "interferer_only_s": entries[0]["only_s"] if entries else None,
        "snr_db": description.snr_db,
        "sir_db": description.sir_db,
        "targets": [
            {"active_s": position.active_s, "azimuth_deg": position.azimuth_deg, "response": f"target_{number}"}
            for number, position in enumerate(positions, 1)
        ],
        "interferer": entries[0] if entries else None,
        "interferers": entries,
    }


class _Studio:
    """Renders each sound at the microphones, with unit power at the front pair while it is active."""

    def __init__(self, description: Description, base: Path) -> None:
        self._description, self._base = description, base
        self._random = np.random.default_rng(description.seed)
        self._length = round(description.duration_s * RATE)
        self._microphones = 0
        device = load_config(overrides={"microphones.channels": list(range(1, description.room.microphones + 1))})
        self._space: BuiltInRoom | SofaFile = (
            SofaFile(base / description.sofa, description.receivers)
            if description.sofa
            else BuiltInRoom(description.room, head_of(device), self._random)
        )

    def perform(self, talker: Talker) -> _Performance:
        start, end = (round(time * RATE) for time in talker.active_s)
        dry = self._say(talker.speech, talker.voice, end - start)
        last = talker.azimuth_deg if talker.walks_to_deg is None else talker.walks_to_deg
        azimuths = np.linspace(talker.azimuth_deg, last, math.ceil(abs(last - talker.azimuth_deg) / _WALK_STEP_DEG) + 1)
        edges = np.linspace(*talker.active_s, len(azimuths) + 1)
        middles = (edges[:-1] + edges[1:]) / 2 * RATE - start
        positions, whole, early = [], np.zeros(1), np.zeros(1)
        for step, azimuth in enumerate(azimuths):
            response = self._response(talker.response, azimuth, talker.distance_m)
            part = dry * np.interp(np.arange(len(dry)), middles, np.arange(len(azimuths)) == step)
            whole = whole + self._play(part, response, start)
            early = early + self._play(part, early_part(response), start)
            positions.append(_Position((edges[step], edges[step + 1]), azimuth, response))
        level = whole[start:end, :2].std()
        if not level:
            raise HearprocError(f"The talker at {talker.azimuth_deg:g}° is silent during {list(talker.active_s)} s.")
        return _Performance(whole / level, early / level, positions)

    def babble(self) -> np.ndarray:
        settings, result = self._description.babble, np.zeros(1)
        lead = RATE  # so that the room is already full at the start
        for index in range(settings.talkers):
            files = tuple(self._random.permutation(settings.speech)[:4]) if settings.speech else ()
            dry = self._say(files, ("male", "female")[index % 2], self._length + lead)
            measured = settings.responses[index % len(settings.responses)] if settings.responses else None
            response = self._response(measured, 360 * (index + 0.5) / settings.talkers, _BABBLE_DISTANCE_M)
            dry = np.roll(dry / (dry.std() or 1), self._random.integers(len(dry)))
            result = result + oaconvolve(dry[:, None], response, axes=0)[lead : lead + self._length]
        result /= result[:, :2].std() or 1
        return result + self._random.standard_normal(result.shape) * 10 ** (_SENSOR_NOISE_DB / 20)

    def _say(self, files: tuple[str, ...], voice: str, length: int) -> np.ndarray:
        if files:
            return speech.recorded([self._base / file for file in files], length)
        return speech.synthesised(voice, length, self._random)

    def _response(self, file: str | None, azimuth_deg: float, distance_m: float) -> np.ndarray:
        if file:
            samples = speech.read_at_internal_rate(self._base / file)
            response = select_receivers(samples, self._description.receivers, file)
        else:
            response = self._space.response(azimuth_deg, distance_m)
        self._microphones = self._microphones or response.shape[1]
        if response.shape[1] != self._microphones:
            raise HearprocError(
                f"{file or 'The room'} has {response.shape[1]} microphones, but the first target's response has "
                f"{self._microphones}. Give every talker, and the babble, responses of the same device."
            )
        return response

    def _play(self, dry: np.ndarray, response: np.ndarray, start: int) -> np.ndarray:
        result = np.zeros((self._length, response.shape[1]))
        if dry.any():
            first, last = np.flatnonzero(dry)[[0, -1]]
            wet = oaconvolve(dry[first : last + 1, None], response, axes=0)[: self._length - start - first]
            result[start + first : start + first + len(wet)] = wet
        return result
