"""Refusing to write over what a user would miss."""

import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import soundfile

from hearproc.engine.atomic import check_writable, write_text
from hearproc.errors import HearprocError
from hearproc.files.sound import OUTPUT_TAG, Source, native_name
from hearproc.settings.config import Config
from hearproc.settings.presets import config_yaml


def same_file(a: Path, b: Path) -> bool:
    return a.samefile(b) if a.exists() and b.exists() else a.resolve() == b.resolve()


def check_output(output: Path, source: Source, other_inputs: Sequence[Path], *, overwrite: bool = False) -> None:
    """A sound that is there already must look like an earlier output, and not like one more input."""
    if any(same_file(output, path) for path in (*source.paths, *other_inputs)):
        raise HearprocError(f"The output {output} is also an input, and would overwrite it. Choose another name.")
    if overwrite or not output.is_file():
        return
    with suppress(soundfile.LibsndfileError), soundfile.SoundFile(native_name(output)) as old:
        like_an_input = old.channels != 2 or (2, old.subtype) in source.kinds
        if like_an_input and not old.software.startswith(OUTPUT_TAG):
            raise HearprocError(
                f"The last name, {output}, is the output, but it holds a {old.channels}-channel sound that does not "
                "look like one. It was left as it is. Add an output's name, or pass --overwrite. "
                "For many recordings, give their folder."
            )


def check_state_output(path: Path, sounds: Sequence[Path] = ()) -> None:
    if any(same_file(path, sound) for sound in sounds):
        raise HearprocError(f"The state {path} would overwrite a sound of this run. Choose another name.")
    if path.is_file() and not zipfile.is_zipfile(path):
        with suppress(soundfile.LibsndfileError), soundfile.SoundFile(native_name(path)):
            raise HearprocError(f"The state {path} would overwrite a sound. Choose another name.")


def write_config(config: Config, path: Path) -> None:
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise HearprocError(f"Cannot write {path}: a config's name must end in .yaml.")
    check_writable(path)
    write_text(path, config_yaml(config))


def unused_name(path: Path) -> Path:
    """`path`, or the first of name-2, name-3 and so on that is free."""
    candidate, number = path, 1
    while candidate.exists():
        number += 1
        candidate = path.with_stem(f"{path.stem}-{number}")
    return candidate
