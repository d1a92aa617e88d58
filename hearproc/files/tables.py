"""CSV that a spreadsheet opens as it was meant."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from hearproc.engine.atomic import write_text


def _cell(value: object) -> object:
    """A spreadsheet would take some texts for formulas."""
    if isinstance(value, str) and re.match(r"[\t\r]|\s*[-+=@＝＋－＠]", value):
        return f"'{value}"
    return round(value, 4) if isinstance(value, float) else value


def csv_line(values: Iterable[object]) -> str:
    csv.writer(text := io.StringIO()).writerow(map(_cell, values))  # its own line ending makes it quote both kinds
    return text.getvalue().removesuffix("\r\n").encode(errors="replace").decode() + "\n"


def write_csv(path: Path, text: str) -> None:
    """A spreadsheet garbles all but ASCII, unless a byte order mark says that it is UTF-8."""
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    write_csv(path, csv_line(columns) + "".join(csv_line(map(row.get, columns)) for row in rows))
