"""A wearer's ratings and preferences, in a recording's folder."""

import os
from pathlib import Path
from typing import NamedTuple

from hearproc.errors import HearprocError
from hearproc.files.tables import csv_line

LONGEST_COMMENT = 1000


class Judgement(NamedTuple):
    kind: str  # rating, preference or equal
    program: str
    other: str
    rating: float | None
    comment: str


def add_judgement(folder: Path, time_s: float, judgement: Judgement) -> None:
    """It is on the disk when this returns."""
    if not isinstance(judgement.comment, str) or len(judgement.comment) > LONGEST_COMMENT:
        raise HearprocError(f"A comment is a text of at most {LONGEST_COMMENT} characters.")
    try:
        with (folder / "ratings.csv").open("a", encoding="utf-8", newline="") as file:
            file.write(csv_line(("time_s", *Judgement._fields)) * (not file.tell()) + csv_line((time_s, *judgement)))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise HearprocError(f"That was not saved: {error.strerror}.") from None
