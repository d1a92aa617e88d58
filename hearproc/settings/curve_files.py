"""Reading levels over frequency from the text files that measuring programs write.

One rule reads them all. The curve reaches from the first line that starts with two numbers to the last. Its header is
the nearest line above that can name its columns. All else is a remark.
"""

import re
from pathlib import Path

import numpy as np

from hearproc.errors import HearprocError
from hearproc.settings.audiogram_table import ear_cells
from hearproc.settings.text_files import read_text

_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?"
_SEPARATORS = ";", "\t", r",\s", r"(?<=\d) +(?=[-+\d])", ",", r" +(?![ (\[])"
_FREQUENCY = r"(f|freq|frequen\w*?)?([\W_]*(in )?k?hz)*\W*"
_UNIT = r"\W*(k?hz|db( ?spl)?|deg\w*|rad)?\W*"
_PHASE = r"phase|\bdeg|\brad\b|°"
_COMMENT = r"\s*(\*|#|%|!|//|;|\"[^\"]*\"\s*$)"


def _cells(line: str) -> list[str]:
    line = line.strip(" ").lstrip("*#%!/ ")
    separator = next((each for each in _SEPARATORS if re.search(each, line)), " +")
    cells = [cell.strip(" \"'") for cell in re.split(separator, line)]
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _is_row(line: str) -> bool:
    numbers = [bool(re.fullmatch(_NUMBER, cell)) for cell in _cells(line)]
    return not re.match(_COMMENT, line) and len(numbers) > 1 and numbers[0] and sum(numbers) > 1


def _frequency_column(header: list[str]) -> int | None:
    return next((index for index, cell in enumerate(header) if cell and re.fullmatch(_FREQUENCY, cell)), None)


def _header(lines: list[str], width: int) -> list[str]:
    """A comment is one only if a cell of it says `frequency` or `Hz` and no more. A row of units joins its names."""
    fitting = [(line, cells) for line in reversed(lines) if len(cells := _cells(line)) >= width]
    named = [cells for _, cells in fitting if _frequency_column(cells) is not None]
    plain = [cells for line, cells in fitting if len(cells) == width and not re.match(_COMMENT, line)]
    if len(plain) > 1 and all(re.fullmatch(_UNIT, cell) for cell in plain[0]):
        return [f"{name} {unit}" for unit, name in zip(*plain[:2], strict=True)]
    return [*named, *plain, []][0]


def _level_columns(path: Path, header: list[str], across: int, width: int) -> list[int]:
    """The left and the right ear's, or one for both."""
    names = ["" if index == across or re.search(_PHASE, cell) else cell for index, cell in enumerate(header)]
    if all((ears := ear_cells(names)).values()):
        return [places[0] for places in ears.values()]
    if "raw" in names:
        return [names.index("raw")]
    if len(levels := [index for index, name in enumerate(names[:width]) if name]) == 1:
        return levels
    if width == 2 or (not header and width == 3 and path.suffix.lower() == ".frd"):
        return [int(not across)]
    raise HearprocError(
        f"{path} has {width} columns. Name the ears' `left` and `right` in a header, or the one for both ears `raw`."
    )


def read_curve(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Rising frequencies, and the levels in dB of one ear or of two. A frequency that stands twice has their mean."""
    lines = [line for line in read_text(path).lower().split("\n") if _cells(line)]
    if len(places := [index for index, line in enumerate(lines) if _is_row(line)]) < 2:
        raise HearprocError(f"{path} holds no curve. Give it the columns frequency_hz, left and right, in dB.")
    # A row that has lost its levels still belongs to the curve, and is refused with it.
    numbered = [index for index, line in enumerate(lines) if re.fullmatch(_NUMBER, _cells(line)[0])]
    above, within = lines[: places[0]], lines[places[0] : places[-1] + 1 + (places[-1] + 1 in numbered)]
    rows = [_cells(line) for line in within if line not in above and not re.match(_COMMENT, line)]
    header = _header(above, width := len(rows[0]))
    across = _frequency_column(header) or 0
    columns = [across, *_level_columns(path, header, across, width)]
    for row in rows:
        if (
            len(row) != width
            or max(columns) >= width
            or not all(re.fullmatch(_NUMBER, row[column]) for column in columns)
        ):
            raise HearprocError(f"{path}: the row '{' '.join(row)}' does not hold a frequency and its levels in dB.")
    table = np.array([[float(row[column].replace(",", ".")) for column in columns] for row in rows])
    frequencies, which = np.unique(
        table[:, 0] * (1000 if header and "khz" in header[across] else 1), return_inverse=True
    )
    if not 1000 <= frequencies[-1] <= 1e5 or frequencies[0] < 0 or abs(table[:, 1:]).max() > 200:
        raise HearprocError(f"{path} must give frequencies in Hz, up to 1000 or more, and their levels in dB.")
    for index in np.flatnonzero(np.bincount(which) > 1):
        if np.ptp(table[which == index, 1:], axis=0).max() > 3:
            raise HearprocError(
                f"{path} must give each frequency once, but has {frequencies[index]:g} Hz at two levels."
            )
    return frequencies, np.array([np.bincount(which, levels) for levels in table[:, 1:].T]) / np.bincount(which)


def named_ear(path: Path) -> str | None:
    """By a file's name, as in `buds L.txt` or `buds_right2.txt`. Of two such words, the last counts."""
    words = re.findall(r"[^\W\d_]+", path.stem)
    return next((ear for word in reversed(words) for ear, found in ear_cells([word.lower()]).items() if found), None)
