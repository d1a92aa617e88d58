"""Scores as rows of a table."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hearproc.files.tables import write_table

Row = dict[str, Any]  # scene, system, file, error, gaps, and the scores


def without_nan(scores: Mapping[str, float]) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in scores.items()}


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    columns = [key for key in {key: None for row in rows for key in row} if key not in ("gaps", "error")]
    write_table(path, [*columns, "gaps", "error"], rows)
