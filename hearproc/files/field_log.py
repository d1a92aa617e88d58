"""A field log: one CSV file that grows over many runs, and never holds sound."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from hearproc.engine.atomic import check_writable
from hearproc.errors import HearprocError, reason
from hearproc.files.tables import csv_line

COLUMNS = (
    *("time", "run_s", "event", "program", "volume_db", "mute", "input_db_spl", "output_db_spl"),
    *("speech", "music", "warning", "wind", "other", "rating", "comment"),
)
_HEADER = csv_line(COLUMNS).encode("utf-8-sig")  # its mark tells a spreadsheet the encoding


class FieldLog:
    def __init__(self, path: Path) -> None:
        check_writable(path)
        self.path = path
        if path.exists():
            with path.open("rb") as file:
                if not _HEADER.startswith(file.read(len(_HEADER))):
                    raise HearprocError(f"{path} is not a field log, and was left as it is. Name another file.")

    def add(self, rows: Iterable[Mapping[str, object]]) -> None:
        """They are on the disk when this returns. If they cannot be, the file stays as it was."""
        text = "".join(csv_line(map(row.get, COLUMNS)) for row in rows).encode()
        try:
            with self.path.open("a+b", buffering=0) as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(max(size - 1, 0))
                # A power cut may have left half a line.
                text = (_HEADER[size:] or b"\n" * (file.read(1) != b"\n")) + text
                try:
                    while text:
                        text = text[file.write(text) :]
                    os.fsync(file.fileno())
                except OSError:
                    file.truncate(size)
                    raise
        except OSError as error:
            raise HearprocError(f"Cannot write {self.path}: {reason(error)}.") from None
