"""Finding the one table of air-conduction thresholds in a CSV file. What is not surely that is refused."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from hearproc.errors import HearprocError
from hearproc.settings.text_files import read_text

EARS = {
    "left": r"\b(left|l|le|links|gauche)\b",
    "right": r"\b(right|r|re|rechts|droite?)\b",
}
_OTHER_MEASURES = {
    "bone conduction": r"\b(bone|bc|kl|co)\b|knochen|osseu",
    "discomfort or comfort levels": r"\b(ucl|ull|ldl|mcl|uls|ugs?)\b|comfort|confort|unbehag",
    "levels in another unit than dB HL": r"\b(db ?)?(spl|sl|nhl|ehl|fs)\b|\bdb ?\(?[ac]\b",
    "aided thresholds or gains": r"\b(aided|gains?|targets?)\b|aufbläh",
    "masking levels": r"\bmask(ing|er)\b",
}
_AIR = r"\b(air|ac|ll)\b|luft|a[eé]rien"
_UNIT = r"[(\[]?(k?hz|db ?(hl)?)?[)\]]?"
_SPREADSHEET_ERROR = r"#[A-ZÄÖÜ/0_]+[!?]|#N/?[AVD]\b|#{3,}$"


class Table(NamedTuple):
    in_khz: bool
    rows: list[tuple[str, str, str]]  # the text of each frequency, and of the left and the right level


def _words(text: str) -> str:
    """dB_HL and leftBC as words of their own."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).lower().replace("_", " ")


def other_measure(text: str) -> str | None:
    """What `text` says that the levels are, if that is not air-conduction thresholds in dB HL."""
    return next((name for name, pattern in _OTHER_MEASURES.items() if re.search(pattern, _words(text))), None)


def refuse_other_measure(path: Path, text: str) -> None:
    if name := other_measure(text):
        raise HearprocError(
            f"{path}: '{text}' says that it holds {name}, but a fitting needs air-conduction thresholds in dB HL. "
            "Give it a file with those alone."
        )


def ear_cells(cells: list[str]) -> dict[str, list[int]]:
    """The cells that name one ear and not the other."""
    named = [[ear for ear, pattern in EARS.items() if re.search(pattern, _words(cell))] for cell in cells]
    return {ear: [index for index, ears in enumerate(named) if ears == [ear]] for ear in EARS}


def _is_header(cells: list[str]) -> bool:
    return len(cells) > 2 and all(ear_cells(cells).values())


def _has_levels(cells: list[str]) -> bool:
    return sum(bool(re.match(r"[-+<>]?[.,]?\d", cell)) for cell in cells) > 1


def read_table(path: Path) -> Table:
    lines = read_text(path).split("\n")
    for delimiter in ";\t,|":
        try:
            rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
        except csv.Error as error:
            raise HearprocError(f"{path} is not valid CSV: {error}.") from None
        rows = [row for row in rows if any(row)]
        comments = [row for row in rows if _is_comment(row)]
        rows = [row for row in rows if row not in comments]
        if headers := [number for number, row in enumerate(rows[:-1]) if _is_header(row)]:
            # A title may mention the ears too, so the header is the last such row before the levels.
            first = next(
                (number for number in range(headers[0] + 1, len(rows)) if _has_levels(rows[number])), len(rows)
            )
            start = max(number for number in headers if number < first)
            return _from_columns(path, rows[start], rows[start + 1 :], [*comments, *rows[:start]])
        columns = _transposed([row for row in rows if sum(map(bool, row)) > 2])  # a title has fewer cells
        if headers := [number for number, column in enumerate(columns[:-1]) if _is_header(column)]:
            labels, start = [column for column in columns if not _has_levels(column)], headers[-1]
            if not re.search(r"\d", "".join(columns[start + 1])):  # each row has a second label, such as its unit
                columns[start + 1], start = [" ".join(cells) for cells in zip(*labels, strict=True)], start + 1
            titles = [row for row in rows if sum(map(bool, row)) <= 2]
            return _from_columns(path, columns[start], columns[start + 1 :], [*comments, *titles, *columns[:start]])
    raise HearprocError(
        f"{path} has no header that names each ear once. Give it the columns frequency_hz, left and right, "
        "or a row of frequencies above a left and a right row."
    )


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's error starts with the same sign, and so may a header."""
    return (
        row[0].startswith("#")
        and not re.match(_SPREADSHEET_ERROR, row[0])
        and not (_is_header(row) and re.search("freq|hz", row[0].lower()))
    )


def _transposed(rows: list[list[str]]) -> list[list[str]]:
    width = max(map(len, rows), default=0)
    columns = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    return [column for column in columns if any(column)]


def _ear_columns(path: Path, header: list[str]) -> list[int]:
    """The left and the right one. Beside columns of other measures, each ear may have just one that is not."""
    places = []
    for ear, named in ear_cells(header).items():
        fitting = [index for index in named if not other_measure(header[index])]
        if not fitting:
            refuse_other_measure(path, header[named[0]])
        if len(fitting) > 1:
            raise HearprocError(
                f"{path} has {len(fitting)} sets of levels for the {ear} ear, under {[header[i] for i in fitting]}. "
                "Keep only the air-conduction thresholds of one listener."
            )
        places += fitting
    return places


def _from_columns(path: Path, header: list[str], rows: list[list[str]], notes: list[list[str]]) -> Table:
    """`notes` are the titles and the comments."""
    ears, named = _ear_columns(path, header), {index for each in ear_cells(header).values() for index in each}
    others = [i for i in range(len(header)) if i not in named and any(row[i : i + 1] > [""] for row in rows)]
    if not others:
        raise HearprocError(f"{path} has no frequencies beside its levels.")
    column = next((i for i in others if re.search("freq|hz", header[i].lower())), others[0])
    stated_air = all(re.search(_AIR, _words(header[place])) for place in ears)
    for text in header[column], *(cell for note in notes for cell in note if not stated_air):
        refuse_other_measure(path, text)
    in_khz, found = "khz" in header[column].lower(), list[tuple[str, str, str]]()
    for row in rows:
        if row != header and _is_header(row):
            raise _second_table(path, row)
        if any(row[len(header) :]):
            raise HearprocError(
                f"{path}: the row {' '.join(row)} has more cells than the header. "
                "With decimal commas, separate cells by semicolons."
            )
        row = row + [""] * (len(header) - len(row))
        cells = row[column], row[ears[0]], row[ears[1]]
        if row == header or _are_units(cells):
            for cell in cells if row != header else ():
                refuse_other_measure(path, cell)
            in_khz |= "khz" in row[column].lower()
            continue
        if found and not re.search(r"\d|^#", cells[0]) and not any(cells[1:]):
            raise _second_table(path, row)
        # Any other cell may say what its row is, as in a column of AC and BC; not so one under another measure's name.
        for index in (column, *ears, *(i for i in others if not other_measure(header[i]))):
            refuse_other_measure(path, row[index])
        found.append(cells)
    return Table(in_khz, found)


def _are_units(cells: tuple[str, str, str]) -> bool:
    """Of the frequency, and of the left and the right level."""
    if all(re.fullmatch(_UNIT, cell.lower()) for cell in cells):
        return True
    return bool(re.fullmatch(r"[(\[]?k?hz[)\]]?", cells[0].lower())) and not re.search(r"\d", "".join(cells))


def _second_table(path: Path, row: list[str]) -> HearprocError:
    return HearprocError(
        f"{path} goes on after its table, with '{' '.join(row).strip()}'. That may be a second table, such as "
        "discomfort levels or bone conduction. Keep only the table of air-conduction thresholds."
    )
