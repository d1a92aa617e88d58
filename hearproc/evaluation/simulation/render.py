"""From a description to a scene folder."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.engine.atomic import write_text
from hearproc.evaluation.simulation.conversation import WEARER, Turn, gaze, take_turns
from hearproc.evaluation.simulation.description import Description, Seat
from hearproc.evaluation.simulation.motion import yaw_track
from hearproc.evaluation.simulation.studio import Position, Studio
from hearproc.files.sound import make_folder, write_sound
from hearproc.settings.presets import CONFIGS, find_yaml, overridden
from hearproc.settings.text_files import read_yaml_mapping
from hearproc.settings.validation import validate


def simulate(source: str | os.PathLike[str], folder: Path, overrides: Mapping[str, Any] | None = None) -> None:
    """Render a built-in scene or a YAML file into `folder`."""
    description, base = read_description(source, overrides)
    render(description, folder, base)


def read_description(
    source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
) -> tuple[Description, Path]:
    """With the folder that its file names count from."""
    path = find_yaml(source, CONFIGS / "scenes", "built-in scene")
    return validate(Description, overridden(read_yaml_mapping(path), overrides or {}), f"Scene {source}"), path.parent


def render(description: Description, folder: Path, base: Path) -> None:
    """File names in `description` are relative to `base`."""
    random, head, wearer = np.random.default_rng(description.seed), description.head, description.own_voice
    seats, turns = _turns(description, random)
    glances = gaze(turns, [seat.azimuth_deg for seat in seats], head.follows, random) if head.follows else []
    yaw_deg = yaw_track(description.duration_s, [*head.turns, *glances], head.wander_deg, head.turn_s, random)
    studio = Studio(description, base, yaw_deg, random)

    def spans_of(who: int) -> list[tuple[float, float]]:
        return [turn[1:] for turn in turns if turn.who == who]

    if description.conversation:
        targets = [studio.converse(seat, spans_of(who)) for who, seat in enumerate(seats) if spans_of(who)]
    else:
        targets = [studio.perform(talker) for talker in description.targets]
    interferers = [studio.perform(talker) for talker in description.interferers]
    target, reference = np.asarray(sum(each.whole for each in targets)), sum(each.early[:, :2] for each in targets)
    interferer, noise = studio.maskers(interferers, target)
    mix = target + interferer + noise
    sounds: dict[str, Any] = {"mix": mix, "target": target, "interferer": interferer, "reference": reference}
    if wearer and spans_of(WEARER):
        sounds["own_voice"] = studio.own_voice(wearer, spans_of(WEARER)) * 10 ** (wearer.level_db / 20)
        mix += sounds["own_voice"]
    sounds |= {name: studio.at_inputs(sound) for name, sound in sounds.items() if name != "reference"}
    worn = slice(-1 if description.remote else None)
    peak = max(abs(sound).max() for sound in sounds.values())
    gain = min(10 ** (description.level_dbfs / 20) / mix[:, worn].std(), 0.99 / peak)

    make_folder(folder / "responses")
    for name, sound in sounds.items():
        write_sound(folder / f"{name}.flac", sound * gain, studio.rate)
    positions = sorted((position for each in targets for position in each.positions), key=lambda each: each.active_s)
    for number, position in enumerate(positions, 1):
        write_sound(folder / "responses" / f"target_{number}.wav", position.response[:, worn], studio.rate)
    summary = _summary(description, positions) | {"own_voice_s": spans_of(WEARER)}
    summary |= {"yaw_deg_every_10_ms": yaw_deg[:-1].round(1).tolist()} if yaw_deg.any() else {}
    write_text(folder / "scene.json", json.dumps(summary, indent=1) + "\n")


def _turns(description: Description, random: np.random.Generator) -> tuple[Sequence[Seat], list[Turn]]:
    """The targets or the partners, and when they and the wearer speak."""
    talk, wearer = description.conversation, description.own_voice
    own = [Turn(WEARER, *span) for span in (wearer.active_s if wearer else ())]
    if not talk:
        return description.targets, [Turn(who, *each.active_s) for who, each in enumerate(description.targets)] + own
    speakers = [*range(len(talk.partners)), *([WEARER] if wearer and not own else [])]
    return talk.partners, take_turns(speakers, talk.active_s, (min(talk.turn_s), max(talk.turn_s)), random) + own


def _summary(description: Description, positions: list[Position]) -> dict[str, Any]:
    first_word = positions[0].active_s[0]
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
