"""Reading an earphone's or a microphone's response from a curve in a text file, or from an impulse response."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from hearproc.errors import HearprocError
from hearproc.settings.audiogram_table import ear_cells
from hearproc.settings.standards import over_frequency
from hearproc.settings.text_files import read_text
from hearproc.settings.validation import Settings, validate

_KEPT_HZ = 1000 * 2 ** (np.arange(-48, 53) / 12)
_LONGEST_S = 2.0
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?"


class _Source(Settings):
    file: str | tuple[str, ...] = Field(min_length=1)
    reference_hz: float | None = Field(1000, ge=100, le=10000)


def resolved(value: Any, folder: Path, key: str) -> Any:
    """The numbers of a response that names files. Several are averaged, and 0 dB is put at `reference_hz`."""
    if not isinstance(value, str | list | tuple) and not (isinstance(value, dict) and "file" in value):
        return value
    source = validate(_Source, value if isinstance(value, dict) else {"file": value}, key)
    paths = [folder / name for name in ((source.file,) if isinstance(source.file, str) else source.file)]
    powers = [
        _twelfths(*(_impulse_response if path.suffix.lower() in (".wav", ".flac") else _curve)(path)) for path in paths
    ]
    levels = 10 * np.log10(np.mean(powers, axis=0) + 1e-30)
    if source.reference_hz:
        levels -= over_frequency((source.reference_hz,), _KEPT_HZ, levels).mean()
    left, right = np.maximum(levels, -100).round(2).tolist()
    return {"frequencies_hz": _KEPT_HZ.round(1).tolist(), "left_db": left, "right_db": right}


def _twelfths(frequencies_hz: np.ndarray, levels_db: np.ndarray) -> np.ndarray:
    """The mean power round each of _KEPT_HZ, from one or two ears' levels."""
    fine = (_KEPT_HZ[:, None] * 2 ** (np.arange(-4, 5) / 9 / 12)).ravel()
    powers = 10 ** (over_frequency(fine, frequencies_hz, levels_db[[0, -1]]) / 10)
    return powers.reshape(2, len(_KEPT_HZ), -1).mean(axis=2)


def _impulse_response(path: Path) -> tuple[np.ndarray, np.ndarray]:
    import soundfile

    try:
        with path.open("rb") as file, soundfile.SoundFile(file) as sound:
            rate, samples = sound.samplerate, sound.read(round(_LONGEST_S * sound.samplerate) + 1, always_2d=True)
    except (OSError, soundfile.LibsndfileError) as error:
        raise HearprocError(
            f"Cannot read {path}: {getattr(error, 'strerror', None) or 'it is no sound file'}."
        ) from None
    usable = np.isfinite(samples).all() and samples.any(axis=0).all()
    if samples.shape[1] > 2 or len(samples) > _LONGEST_S * rate or not usable:
        raise HearprocError(
            f"{path} must be an impulse response of at most {_LONGEST_S:g} s, with one channel or a left and a right "
            "one, and neither silent."
        )
    size = max(len(samples), rate // 2)
    frequencies, spectrum = np.fft.rfftfreq(size, 1 / rate), np.fft.rfft(samples.T, size)
    kept = frequencies < 0.45 * rate  # a converter's own filter falls from there
    return frequencies[kept], 20 * np.log10(abs(spectrum[:, kept]) + 1e-15)


def _cells(line: str) -> list[str]:
    separator = next((each for each in (";", "\t", r",\s", r"(?<=\d) +(?=[-+\d])", ",") if re.search(each, line)), " +")
    cells = [cell.strip(" \"'*#") for cell in re.split(separator, line.strip(" "))]
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _curve(path: Path) -> tuple[np.ndarray, np.ndarray]:
    lines = [cells for line in read_text(path).lower().split("\n") if (cells := _cells(line))]
    first = next((n for n, cells in enumerate(lines) if len(cells) > 1 and re.fullmatch(_NUMBER, cells[0])), len(lines))
    rows = [row for row in lines[first:] if row not in lines[:first]]
    if len(rows) < 2:
        raise HearprocError(f"{path} holds no curve. Give it the columns frequency_hz, left and right, in dB.")
    header = next((cells for cells in lines[:first] if all(ear_cells(cells).values()) and len(cells) > 2), None)
    heading = " ".join(cell for cells in lines[max(first - 2, 0) : first] for cell in cells)
    columns = [places[0] for places in ear_cells(header).values()] if header else [1]
    across = next((i for i, cell in enumerate(header or ()) if re.search("freq|hz", cell) and i not in columns), 0)
    if not header and len(rows[0]) > 2 and "phase" not in heading:
        raise HearprocError(f"{path} has {len(rows[0])} columns. Name the ears' `left` and `right` in a header.")
    for row in rows:
        if (
            len(row) != len(rows[0])
            or len(row) <= max(across, *columns)
            or not all(re.fullmatch(_NUMBER, row[i]) for i in (across, *columns))
        ):
            raise HearprocError(f"{path}: the row '{' '.join(row)}' does not hold a frequency and its levels in dB.")
    table = np.array(sorted([float(row[i].replace(",", ".")) for i in (across, *columns)] for row in rows))
    frequencies = table[:, 0] * (1000 if "khz" in heading else 1)
    if (
        not 1000 <= frequencies[-1] <= 1e5
        or frequencies[0] < 0
        or not np.diff(frequencies).all()
        or abs(table[:, 1:]).max() > 200
    ):
        raise HearprocError(f"{path} must give each frequency once, in Hz up to 1000 or more, and its levels in dB.")
    return frequencies, table[:, 1:].T
