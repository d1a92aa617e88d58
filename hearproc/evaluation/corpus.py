"""Finding scenes, ours or Clarity's, and the outputs that belong to them."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hearproc.engine.schedule import Period
from hearproc.errors import HearprocError
from hearproc.evaluation.material import Material
from hearproc.evaluation.scene import Scene
from hearproc.files.sound import SOUND_SUFFIXES

_CLARITY_MIX = re.compile(r"(.+)_(mix|mixed)_CH1\.wav")
_CLARITY_REFERENCES = "reference", "target_anechoic_CH1", "target_anechoic"
_CLARITY_TARGETS = "target_CH1", "target"
_CLARITY_DB_SPL = 100


def find_scenes(path: Path) -> list[Material]:
    """A scene's folder, a folder of those or of Clarity's files, or one Clarity scene as FOLDER/S00001."""
    if (path / "scene.json").is_file():
        return [Scene(path)]
    folder, only = (path, None) if path.is_dir() else (path.parent, re.sub(r"_mix(ed)?_CH\d\.wav$", "", path.name))
    found: list[Material] = [] if only else [Scene(each.parent) for each in sorted(folder.glob("*/scene.json"))]
    for file in sorted(folder.glob("*_CH1.wav")):
        if (match := _CLARITY_MIX.fullmatch(file.name)) and only in (None, match[1]):
            found.append(_clarity_scene(folder, *match.groups()))
    if not found:
        raise HearprocError(
            f"{path} is not a scene, and holds none: there is no scene.json, as `hearproc simulate` writes it, and no "
            "NAME_mix_CH1.wav, as Clarity has. For loose files, give --reference and --mix."
        )
    return found


def _clarity_scene(folder: Path, name: str, word: str) -> Material:
    """The front pair is CH1, and the rear one CH3."""
    references = [folder / f"{name}_{kind}.wav" for kind in _CLARITY_REFERENCES]
    pairs = [folder / f"{name}_{word}_CH{number}.wav" for number in (1, 3)]
    scene = Material(name, pairs, next((each for each in references if each.is_file()), references[1]))
    scene.rms_1_db_spl = _CLARITY_DB_SPL
    scene.target_file = next(
        (each for kind in _CLARITY_TARGETS if (each := folder / f"{name}_{kind}.wav").is_file()), None
    )
    return scene


def loose_scenes(reference: Path, mix: Path, own_voice_s: Sequence[Period]) -> list[Material]:
    """Two files, or two folders with files of the same names."""
    if reference.is_dir() != mix.is_dir():
        raise HearprocError(f"--reference {reference} and --mix {mix} must be two files or two folders.")
    if not mix.is_dir():
        if reference.name == "reference.flac" and (reference.parent / "scene.json").is_file():
            own_voice_s = [*own_voice_s, *Scene(reference.parent).own_voice_s]
        return [Material(mix.stem, [mix], reference, own_voice_s)]
    if not (mixes := sounds_in(mix)):
        raise HearprocError(f"{mix} holds no sound files.")
    references = sounds_in(reference)
    return [
        Material(name, [path], references.get(name, reference / path.name), own_voice_s) for name, path in mixes.items()
    ]


def sounds_in(folder: Path) -> dict[str, Path]:
    """By their path under `folder`, less the suffix."""
    files = (path for path in sorted(folder.rglob("*")) if path.suffix.lower() in SOUND_SUFFIXES)
    named = ((path.relative_to(folder).with_suffix("").as_posix(), path) for path in files)
    return {name: path for name, path in named if not path.name.startswith(".")}


def find_outputs(names: Iterable[str], place: Path) -> dict[str, list[Path]]:
    """For each scene NAME, the folder's NAME.wav or NAME/mix.wav, or else all its NAME_*.wav. A file serves one."""
    outputs: dict[str, list[Path]] = {name: [] for name in names}
    if not place.is_dir():
        if len(outputs) > 1:
            raise HearprocError(f"There are {len(outputs)} scenes, so {place} must be a folder with their outputs.")
        return {name: [place] for name in outputs}
    sounds = sounds_in(place)
    for stem, path in sounds.items():
        owners = [stem[: match.start()] for match in re.finditer("_", stem) if stem[: match.start()] in outputs]
        if owners and stem.removesuffix("/mix") not in outputs and "/" not in stem[len(owners[-1]) :]:
            outputs[owners[-1]].append(path)
    for name in outputs:
        if exact := sounds.get(name) or sounds.get(f"{name}/mix"):
            outputs[name] = [exact]
    return outputs
