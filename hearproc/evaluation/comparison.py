"""Scoring several presets or outputs on the same scenes, as rows of one table."""

import copy
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.runs import aligned, prepare, report_stages
from hearproc.errors import HearprocError
from hearproc.evaluation.alignment import find_delay, shifted
from hearproc.evaluation.material import Material, at_scoring_rate
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.scoring import Output, Scorer, read_output
from hearproc.evaluation.worn import Vent, as_sound_field, through_vent
from hearproc.files.offline import check_source
from hearproc.files.sound import Source
from hearproc.files.tables import write_table
from hearproc.settings.audiogram import read_audiogram
from hearproc.settings.config import Audiogram, Config, Levels
from hearproc.settings.presets import unfitted

Row = dict[str, Any]  # scene, system, file, error, gaps, and the scores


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


def processed(material: Material, config: Config, told: bool) -> Output:
    """At the scene's own rate."""
    source = Source(material.microphone_files)
    check_source(source, config)
    marks = material.marks_for(config)
    if told and config.beamformer.mode == "guided":
        if not isinstance(material, Scene) or material.yaw_deg:
            raise HearprocError("Directions can be told only in a scene folder whose head keeps still.")
        marks = material.looks
    engine = prepare(config, source.sample_rate, marks, blocks=source.blocks)
    sound = np.concatenate(list(aligned(engine, map(engine.run, source.blocks()))))
    report_stages(engine, engine.clock)
    sound = at_scoring_rate(sound.astype(np.float64), source.sample_rate)
    return Output(sound, engine.latency_samples, source.sample_rate, config.levels)


def vented(material: Material, output: Output, vent: Vent) -> Output:
    """It is put in step with the stronger of the two ways to the ear."""
    aided, levels = as_sound_field(output.sound, RATE, output.levels), output.levels
    sound = through_vent(aided, material.front, RATE, vent, max(output.delay_samples, 0) / output.sample_rate)
    delay = round((find_delay(sound, [material.reference, material.front]) or 0) * RATE)
    plain = levels.model_copy(update={"output_db_spl": levels.input_db_spl, "earphones": None})
    return Output(shifted(sound, delay)[: len(material.mix)], delay, RATE, plain)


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


def without_nan(scores: Mapping[str, float]) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in scores.items()}


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    columns = [key for key in {key: None for row in rows for key in row} if key not in ("gaps", "error")]
    write_table(path, [*columns, "gaps", "error"], rows)
