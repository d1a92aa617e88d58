"""Finding presets, and laying a user's file and overrides over them."""

import difflib
import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from hearproc.errors import HearprocError
from hearproc.settings.audiogram import read_audiogram
from hearproc.settings.config import Config
from hearproc.settings.responses import resolved
from hearproc.settings.sense import refuse_impossible_fitting, warn_of_idle_settings
from hearproc.settings.text_files import read_yaml_mapping
from hearproc.settings.validation import validate

_PACKAGE = Path(__file__).parents[1]
# A wheel holds the folder inside the package, a checkout beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
WEARERS_KEYS = {"microphones", "feedback", "fitting", "levels", "output"}  # and the interface's
_LONGEST_CHAIN = 10
_FILES = ("microphones", "sofa"), ("network", "weights")  # named from the folder of the config that states them
_RESPONSES = "earphones", "microphones"


def load_config(
    source: str | os.PathLike[str] = "default",
    overrides: Mapping[str, Any] | None = None,
    *,
    listener: str | os.PathLike[str] | None = None,
) -> Config:
    """Read a preset or a YAML file. `overrides` has dotted keys; `listener` is an audiogram's `FILE[:ID]` or name.

    A file lists only what differs from the preset or file under its key `extends`, or else from `default`.
    """
    content, preset = _read(find_yaml(source, CONFIGS, "preset"), _LONGEST_CHAIN)
    if listener is not None:
        content = _merge(content, {"fitting": {"audiogram": read_audiogram(os.fspath(listener)).model_dump()}})
    config = validate(Config, overridden(content, overrides or {}), origin := f"Config {source}")
    refuse_impossible_fitting(config, origin)
    warn_of_idle_settings(config, preset, origin)
    return config


def load_program(source: str | os.PathLike[str], main: Config) -> Config:
    """A file as it is. A preset takes from `main` all that belongs to the wearer and the interface."""
    config = load_config(source)
    preset = find_yaml(source, CONFIGS, "preset").parent == CONFIGS
    remote = {"remote.channel": main.remote.channel} if config.remote.channel and main.remote.channel else {}
    return revise(config, main.model_dump(include=WEARERS_KEYS) | remote) if preset else config


def declared_keys(source: str | os.PathLike[str], keys: Iterable[str]) -> set[str]:
    """Those of the dotted `keys` that the file itself states, and does not only inherit. A preset states none."""
    path = find_yaml(source, CONFIGS, "preset")
    content = {} if path.parent == CONFIGS else overridden({}, read_yaml_mapping(path), path.parent)

    def states(key: str) -> bool:
        section, _, name = key.partition(".")
        return section in content and (not name or name in content[section])

    return set(filter(states, keys))


def revise(config: Config, overrides: Mapping[str, Any]) -> Config:
    return validate(Config, overridden(config.model_dump(), overrides), "Config")


def unfitted(config: Config) -> Config:
    """With nothing that shapes the sound for a listener or their earphones."""
    fitting = dict.fromkeys(("audiogram", "table", "outputs", "mpo", "lowering")) | {"rule": "nal-r"}
    output = dict.fromkeys(("bass_db", "treble_db", "balance_db"), 0)
    return revise(config, {"fitting": fitting, "levels": dict.fromkeys(_RESPONSES), "output": output})


def at_unit_gain(config: Config) -> Config:
    """With no fitting, volume or level calibration. The limiter stays."""
    return revise(unfitted(config), {"output.volume_db": 0, "levels.input_db_spl": config.levels.output_db_spl})


def stored_config(content: dict[str, Any], origin: Path) -> Config:
    """A whole config, as a state or a recording holds it. No preset has a say in the keys that came after it."""
    return validate(Config, overridden({}, content, origin.parent), origin)


def config_yaml(config: Config) -> str:
    return yaml.safe_dump(config.model_dump(mode="json"), sort_keys=False, default_flow_style=None, allow_unicode=True)


def preset_names(folder: Path = CONFIGS) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.yaml"))


def find_yaml(source: str | os.PathLike[str], folder: Path, kind: str, base: Path = Path()) -> Path:
    """The built-in file that `source` names in `folder`, or else the user's file."""
    names = preset_names(folder)
    if source in names:
        return folder / f"{source}.yaml"
    if os.path.exists(base / source):
        return base / source
    if (plain := unicodedata.normalize("NFKC", str(source)).lower()) in names:
        return folder / f"{plain}.yaml"
    close = difflib.get_close_matches(str(source), names, 1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise HearprocError(f"{source} is neither a file nor a {kind} ({', '.join(names)}).{hint}")


def _read(path: Path, depth_left: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """All its settings, and those of the last preset on the way."""
    content = read_yaml_mapping(path)
    if path == CONFIGS / "default.yaml":
        return content, content
    if not depth_left:
        raise HearprocError(f"{path}: `extends` goes round in a circle, or through over {_LONGEST_CHAIN} files.")
    parent = find_yaml(str(content.pop("extends", None) or "default"), CONFIGS, "preset", path.parent)
    inherited, preset = _read(parent, depth_left - 1)
    content = overridden(inherited, content, path.parent)
    return content, content if path.parent == CONFIGS else preset


def overridden(content: dict[str, Any], overrides: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    for key, value in overrides.items():
        for name in reversed(str(key).split(".")):
            value = {name: value}
        for section, name in _FILES:
            if isinstance(inner := value.get(section), dict) and isinstance(inner.get(name), str):
                value = {section: inner | {name: inner[name] and os.path.abspath(folder / inner[name])}}
        content = _merge(content, _with_numbers(value, folder))
        if isinstance(content.get("stages"), list | tuple):
            content = content | {"stages": [_anchored(stage, folder) for stage in content["stages"]]}
    return content


def _with_numbers(change: dict[str, Any], folder: Path) -> dict[str, Any]:
    """In place of the files that it names, so that a stored config needs none of them."""
    if isinstance(levels := change.get("levels"), dict):
        read = {key: resolved(levels[key], folder, f"levels.{key}") for key in _RESPONSES if key in levels}
        return {"levels": levels | read}
    if isinstance(fitting := change.get("fitting"), dict) and isinstance(fitting.get("audiogram"), str):
        return {"fitting": fitting | {"audiogram": read_audiogram(fitting["audiogram"], folder).model_dump()}}
    return change


def _anchored(stage: Any, folder: Path) -> Any:
    """A stage with its file's absolute path, so that the config works from anywhere."""
    if isinstance(stage, dict) and str(stage.get("source")).endswith(".py"):
        return stage | {"source": os.path.abspath(folder / stage["source"])}
    return stage


def _merge(base: Any, changes: Any, path: str = "") -> Any:
    """Into a list, the keys of `changes` are positions from 0. The one past its end adds an item."""
    if isinstance(base, dict) and isinstance(changes, dict):
        return base | {key: _merge(base.get(key), value, f"{path}{key}.") for key, value in changes.items()}
    if not (isinstance(base, list | tuple) and isinstance(changes, dict) and _are_positions(changes)):
        return changes
    items = list(base)
    for position, value in ((int(key), value) for key, value in changes.items()):
        if position > len(items):
            raise HearprocError(f"There is no {path}{position}: {path[:-1]} has {len(items)} items, counted from 0.")
        items[position : position + 1] = [_merge([*items, None][position], value, f"{path}{position}.")]
    return items


def _are_positions(changes: dict[Any, Any]) -> bool:
    return bool(changes) and all(str(key).isdecimal() for key in changes)
