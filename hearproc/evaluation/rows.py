"""Scores as rows of a table."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hearproc.evaluation.wording import MEANINGS
from hearproc.files.tables import write_table

Row = dict[str, Any]  # scene, system, any varied keys and listener, file, error, gaps, and the scores


def without_nan(scores: Mapping[str, float]) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in scores.items()}


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """What names a row comes first, and then the measures, with the most cited in front."""
    columns = dict.fromkeys(key for row in rows for key in row)
    measures = [key for name in MEANINGS for key in (name, f"{name}_before", f"{name}_after") if key in columns]
    last = ["delay_samples"] * ("delay_samples" in columns) + ["gaps", "error"]
    write_table(path, [*(key for key in columns if key not in (*measures, *last)), *measures, *last], rows)
