"""A wearer's ratings and preferences, in a recording's folder."""

from pathlib import Path
from typing import NamedTuple

from hearproc.errors import HearprocError
from hearproc.files.tables import csv_line, write_csv

LONGEST_COMMENT = 1000


class Judgement(NamedTuple):
    kind: str  # rating, preference or equal
    program: str
    other: str
    rating: float | None
    comment: str


def check_judgement(judgement: Judgement) -> None:
    if not isinstance(judgement.comment, str) or len(judgement.comment) > LONGEST_COMMENT:
        raise HearprocError(f"A comment is a text of at most {LONGEST_COMMENT} characters.")


def add_judgement(folder: Path, time_s: float, judgement: Judgement) -> None:
    """It is on the disk when this returns. If it cannot be, the file stays as it was."""
    path = folder / "ratings.csv"
    try:
        before = path.read_bytes().decode("utf-8-sig") if path.exists() else csv_line(("time_s", *Judgement._fields))
        write_csv(path, before + csv_line((time_s, *judgement)))
    except (OSError, UnicodeError, HearprocError) as error:
        raise HearprocError(f"That was not saved. {error}") from None
