"""Which programs a live run has, under which names, and what they hear if not the microphones."""

import os
import re
import secrets
import string
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hearproc.dsp.path.level_guard import BURST_DB, HEADROOM_DB
from hearproc.engine.core import refuse_non_adaptive
from hearproc.engine.programs import FIRST_NAME
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.files.offline import check_source
from hearproc.files.sound import Source
from hearproc.numeric import resampled
from hearproc.settings.config import Config
from hearproc.settings.presets import declared_keys, load_program, revise
from hearproc.settings.sharing import OWNABLE, check_one_interface, warn_of_shared_limits
from hearproc.settings.targets import lead_db


class Declared(NamedTuple):
    """A program's config, and the file that it was made from."""

    config: Config
    source: str


Program = Config | Declared | str | os.PathLike[str]

_LARGEST_SOUND_BYTES = 2**29


class Lineup(NamedTuple):
    configs: dict[str, Config]  # the first is heard first
    main: str
    declared: dict[str, set[str]]  # what each one's file states of sharing.OWNABLE
    key: dict[str, str] | None  # if blinded, the name that each label hides


def for_live(config: Config, *, looped: bool = True) -> Config:
    """Refuses what the audio thread cannot run, and settles whether feedback is cancelled."""
    refuse_non_adaptive(config)
    fitted = config.fitting.in_use()
    settled = config.feedback.model_copy(update={"enabled": fitted and looped})
    return config if config.feedback.enabled is not None else config.model_copy(update={"feedback": settled})


def line_up(config: Config, programs: Mapping[str, Program], *, blind: bool, looped: bool) -> Lineup:
    main = "main" if FIRST_NAME in programs else FIRST_NAME
    if blind and not programs:
        programs, main = {"unprocessed": revise(config, {"beamformer.mode": "off", "stages": []})}, "processed"
    configs, declared = {main: config}, {main: set[str]()}
    for name, program in programs.items():
        if not (isinstance(name, str) and re.fullmatch(r"[\w.+-]{1,24}", name)) or name == main:
            raise HearprocError(f"A program cannot be named {name!r}. Use up to 24 letters and digits, and not {main}.")
        if not isinstance(program, Config | Declared):
            program = Declared(load_program(program, config), os.fspath(program))
        configs[name] = program if isinstance(program, Config) else program.config
        declared[name] = set() if isinstance(program, Config) else declared_keys(program.source, OWNABLE)
    check_one_interface(configs, "program", ["output.channels"])
    warn_of_shared_limits(configs, "program")
    _warn_of_loud_programs(configs, config, blind)
    configs = {name: for_live(each, looped=looped) for name, each in configs.items()}
    if not blind:
        return Lineup(configs, main, declared, None)
    key = dict(zip(string.ascii_lowercase, secrets.SystemRandom().sample(list(configs), len(configs)), strict=False))
    main = next(label for label, name in key.items() if name == main)
    return Lineup(
        {label: configs[key[label]] for label in key}, main, {label: declared[key[label]] for label in key}, key
    )


def _warn_of_loud_programs(configs: Mapping[str, Config], main: Config, blind: bool) -> None:
    for name, config in configs.items():
        if (lead := lead_db(config, main)) > BURST_DB:
            limit = f" It is held to {HEADROOM_DB:g} dB over it, until louder is allowed." * (lead > HEADROOM_DB)
            message = (
                f"By its volume and its fitting, the program {name} is up to {lead:.0f} dB louder than the first "
                f"config, so a switch to it swells slowly{', which gives it away' * blind}.{limit} "
                "Give both the same output.volume_db, or make the louder one the first."
            )
            warnings.warn(message, HearprocWarning, stacklevel=4)


def open_input(path: Path, lineup: Lineup) -> Source:
    source = Source([path])
    for config in lineup.configs.values():
        check_source(source, config)
    return source


def input_sound(source: Source, channels: int, sample_rate: int) -> np.ndarray:
    """All of it, at the device's rate. It is held in memory, because the audio thread may not wait for a disk."""
    longest_s = _LARGEST_SOUND_BYTES / (4 * channels * max(sample_rate, source.sample_rate))
    if source.frames > longest_s * source.sample_rate:
        raise HearprocError(f"{source.name} is too long to play live: the limit is {longest_s:.0f} s. Cut a part out.")
    sound = np.concatenate([block[:, :channels] for block in source.blocks()])
    if sample_rate == source.sample_rate:
        return sound
    return resampled(np.nan_to_num(sound, posinf=0, neginf=0), source.sample_rate, sample_rate, clean=True)
