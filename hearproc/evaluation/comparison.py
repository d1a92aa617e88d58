"""Scoring several presets or outputs on the same scenes, as rows of one table."""

import copy
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.evaluation.material import Material
from hearproc.evaluation.outputs import processed, vented
from hearproc.evaluation.rows import Row, without_nan
from hearproc.evaluation.scoring import Scorer, read_output
from hearproc.evaluation.worn import Vent, as_sound_field
from hearproc.settings.audiogram import read_audiogram
from hearproc.settings.config import Audiogram, Config, Levels
from hearproc.settings.presets import unfitted


class Options(NamedTuple):
    levels: Levels  # of the files
    with_mbstoi: bool
    listener: str | None = None  # FILE[:ID]
    delay_ms: float | None = None
    told: bool = False  # whether configs are given the targets' directions
    vent: Vent | None = None


def audiogram_for(listener: str | None, output: Path | None) -> Audiogram | None:
    """Clarity names the listener in an output's name, as in S00001_L0001_HA-output.wav."""
    if not listener:
        return None
    try:
        return read_audiogram(listener)
    except HearprocError:
        if output and Path(listener).is_file() and (match := re.search(r"_(L\d+)[_.]", output.name)):
            return read_audiogram(f"{listener}:{match[1]}")
        raise


def score_systems(material: Material, systems: Mapping[str, Config | Sequence[Path]], options: Options) -> list[Row]:
    """One that fails gets a row with the `error`, and the rest go on."""
    material, rows = copy.copy(material), []  # a copy, so that its sounds are let go
    scorer = Scorer(material, with_mbstoi=options.with_mbstoi)
    for name, system in systems.items():
        for path in [None] if isinstance(system, Config) or not system else system:
            row: Row = {"scene": material.name, "system": name, "file": str(path or ""), "gaps": "", "error": ""}
            try:
                if path:
                    output = read_output(material, path, options.levels, options.delay_ms)
                elif isinstance(system, Config):
                    output = processed(material, system, options.told)
                    if options.listener and system.fitting.in_use() and not options.vent:
                        fitted = as_sound_field(
                            output.sound, RATE, system.levels
                        )  # its shape would count as distortion
                        output = processed(material, unfitted(system), options.told)._replace(fitted=fitted)
                else:
                    raise HearprocError(f"There is no output named {material.name} or {material.name}_*.")
                output = vented(material, output, options.vent) if options.vent else output
                rows.append(
                    row | without_nan(scorer(output, audiogram_for(options.listener, path))) | {"gaps": scorer.gaps}
                )
            except HearprocError as error:
                rows.append(row | {"error": str(error)})
    return rows
