"""Scoring configs or outputs on a scene, as rows of one table."""

import copy
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.evaluation.material import Material
from hearproc.evaluation.outputs import processed, vented
from hearproc.evaluation.rows import Row, without_nan
from hearproc.evaluation.scoring import Aligned, Scorer, read_output
from hearproc.evaluation.worn import Vent, as_sound_field
from hearproc.settings.audiogram import read_audiogram
from hearproc.settings.config import Audiogram, Config, Levels
from hearproc.settings.presets import unfitted


class Options(NamedTuple):
    levels: Levels  # of the files
    with_mbstoi: bool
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


class Bench:
    """Scores systems on one scene. A sound that several listeners share is made once."""

    def __init__(self, material: Material, options: Options) -> None:
        self._material, self._options = copy.copy(material), options  # a copy, so that its sounds are let go
        self._scorer, self._outputs = Scorer(self._material, with_mbstoi=options.with_mbstoi), dict[str, Aligned]()

    def keep_only(self, systems: Iterable[Config | Sequence[Path]]) -> None:
        """Let go of the sounds that these do not need. Those that differ in their fitting alone share one."""
        needed = {each.model_dump_json() for x in systems if isinstance(x, Config) for each in (x, unfitted(x))}
        self._outputs = {key: output for key, output in self._outputs.items() if key in needed}

    def score(self, name: str, system: Config | Sequence[Path], listener: str | None) -> list[Row]:
        """A row for each output. One that fails gets a row with the `error`, and the rest go on."""
        material, vent, rows = self._material, self._options.vent, []
        for path in [None] if isinstance(system, Config) or not system else system:
            row: Row = {"scene": material.name, "system": name, "file": str(path or ""), "gaps": "", "error": ""}
            try:
                output = self._output(path or system, apart=bool(listener) and not vent)
                scores = self._scorer(vented(material, output, vent) if vent else output, audiogram_for(listener, path))
                rows.append(row | without_nan(scores) | {"gaps": self._scorer.gaps})
            except HearprocError as error:
                rows.append(row | {"error": str(error)})
        return rows

    def _output(self, source: Path | Config | Sequence[Path], *, apart: bool) -> Aligned:
        """A fitting that is kept `apart` counts only for HASPI and HASQI. The others would take it for distortion."""
        if isinstance(source, Path):
            return read_output(self._material, source, self._options.levels, self._options.delay_ms)
        if not isinstance(source, Config):
            raise HearprocError(f"There is no output named {self._material.name} or {self._material.name}_*.")
        if not (apart and source.fitting.in_use()):
            return self._processed(source)
        fitted = as_sound_field(self._processed(source).sound, RATE, source.levels)
        return self._processed(unfitted(source))._replace(fitted=fitted)

    def _processed(self, config: Config) -> Aligned:
        if (key := config.model_dump_json()) not in self._outputs:
            self._outputs[key] = processed(self._material, config, self._options.told)
        return self._outputs[key]
