"""Reading an audiogram from YAML, from CSV, or from Clarity's listeners.json."""

import csv
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.config import Audiogram
from hearproc.settings.text_files import read_json_mapping, read_text, read_yaml_mapping
from hearproc.settings.validation import validate

_CLARITY_KEYS = {
    "audiogram_cfs": "frequencies_hz",
    "audiogram_levels_l": "left_db_hl",
    "audiogram_levels_r": "right_db_hl",
}
_EARS = {"left": r"\b(left|l|le|links|gauche)\b", "right": r"\b(right|r|re|rechts|droite?)\b"}
_MISSING = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "nt"}

Thresholds = list[tuple[float, float | None]]  # of one ear: (Hz, dB HL or not measured)


def read_audiogram(source: str) -> Audiogram:
    """Read `FILE` or `FILE:ID`. A threshold that one ear lacks is interpolated over log frequency."""
    name, _, identity = source.rpartition(":")
    if Path(source).exists() or not Path(name).is_file():
        name, identity = source, ""
    path = Path(name)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        content = (read_json_mapping if path.suffix.lower() == ".json" else read_yaml_mapping)(path)
        ears = _from_mapping(path, _choose(path, content, identity))
    elif identity:
        raise HearprocError(f"{path} is read as CSV and holds one listener. Leave out :{identity}.")
    else:
        ears = _from_csv(path)
    return _complete(path, ears)


def _choose(path: Path, content: dict[str, Any], identity: str) -> dict[str, Any]:
    listeners = {str(key): value for key, value in content.items() if isinstance(value, dict)}
    if not identity and len(listeners) <= 1:
        return next(iter(listeners.values()), content)
    if identity in listeners:
        return listeners[identity]
    fact = f"has no listener {identity}" if identity else f"holds {len(listeners)} listeners"
    known = ", ".join(list(listeners)[:10]) + (", …" if len(listeners) > 10 else "")
    way_out = f"Pass {path}:ID, with one of {known}." if listeners else f"It holds one; leave out :{identity}."
    raise HearprocError(f"{path} {fact}. {way_out}")


def _from_mapping(path: Path, listener: dict[str, Any]) -> dict[str, Thresholds]:
    lists = {_CLARITY_KEYS.get(key, key): value for key, value in listener.items()}
    for clarity_key, key in _CLARITY_KEYS.items():
        if not isinstance(lists.get(key), list):
            raise HearprocError(f"{path} has no list under {key} (or Clarity's {clarity_key}).")
    frequencies = [_frequency(str(value), path) for value in lists["frequencies_hz"]]
    ears = {}
    for ear in _EARS:
        levels = lists[f"{ear}_db_hl"]
        if len(levels) != len(frequencies):
            raise HearprocError(f"{path}: the {ear} ear has {len(levels)} levels for {len(frequencies)} frequencies.")
        ears[ear] = [(hz, _level(str(value), path)) for hz, value in zip(frequencies, levels, strict=True)]
    return ears


def _find_ears(cells: list[str]) -> dict[str, int] | None:
    """Which cell names each ear, if exactly one names each."""
    words = [cell.lower().replace("_", " ") for cell in cells]
    found = {ear: [i for i, word in enumerate(words) if re.search(pattern, word)] for ear, pattern in _EARS.items()}
    one_each = len(found["left"]) == len(found["right"]) == 1 and found["left"] != found["right"]
    return {ear: places[0] for ear, places in found.items()} if one_each else None


def _from_csv(path: Path) -> dict[str, Thresholds]:
    lines = read_text(path).split("\n")
    for delimiter in ";\t,|":
        try:
            rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter)]
        except csv.Error as error:
            raise HearprocError(f"{path} is not valid CSV: {error}.") from None
        rows = [row for row in rows if any(row) and not row[0].startswith("#")]
        for table in rows, _transposed(rows):
            # From the bottom, because a title may mention the ears too.
            for number in reversed(range(len(table) - 1)):
                if (columns := _find_ears(table[number])) and len(table[number]) > 2:
                    return _from_table(path, table[number], table[number + 1 :], columns)
    raise HearprocError(
        f"{path} has no header that names each ear once. Give it the columns frequency_hz, left and right, "
        "or a row of frequencies above a left and a right row."
    )


def _transposed(rows: list[list[str]]) -> list[list[str]]:
    rows = [row for row in rows if sum(map(bool, row)) > 2]  # a title has fewer cells
    width = max(map(len, rows), default=0)
    columns = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    return [column for column in columns if any(column)]


def _from_table(path: Path, header: list[str], rows: list[list[str]], ears: dict[str, int]) -> dict[str, Thresholds]:
    others = [i for i in range(len(header)) if i not in ears.values() and any(row[i : i + 1] > [""] for row in rows)]
    if not others:
        raise HearprocError(f"{path} has no frequencies beside its levels.")
    column = next((i for i in others if re.search("freq|hz", header[i].lower())), others[0])
    unit = "k" if "khz" in header[column].lower() else ""
    result: dict[str, Thresholds] = {ear: [] for ear in ears}
    for row in rows:
        if row == header or all(re.fullmatch(r"[(\[]?(k?hz|db ?(hl)?)?[)\]]?", cell.lower()) for cell in row):
            continue
        if any(row[len(header) :]):
            raise HearprocError(
                f"{path}: the row {' '.join(row)} has more cells than the header. "
                "With decimal commas, separate cells by semicolons."
            )
        row = row + [""] * (len(header) - len(row))
        hz = _frequency(row[column] + (unit if row[column][-1:].isdigit() else ""), path)
        for ear, place in ears.items():
            result[ear].append((hz, _level(row[place], path)))
    return result


def _frequency(text: str, path: Path) -> float:
    plain = re.sub(r"[\s']", "", text.lower())
    if re.fullmatch(r"[1-9]\d?[.,]\d00(hz)?", plain):  # 1,000 and 1.000: nobody measures at 1 Hz
        plain = re.sub("[.,]", "", plain)
    match = re.fullmatch(r"(\d*[.,]?\d+(?:e\+?\d+)?)(k?)(?:hz)?", plain)
    if not match:
        raise HearprocError(f"{path}: '{text}' is not a frequency. Write it like 1000 or 1k.")
    hz = float(match[1].replace(",", ".")) * (1000 if match[2] else 1)
    if not 50 <= hz <= 20000:
        raise HearprocError(f"{path}: the frequency {text} lies outside 50 to 20000 Hz. For kHz, write 1k.")
    return hz


def _level(text: str, path: Path) -> float | None:
    if text.lower() in _MISSING:
        return None
    match = re.fullmatch(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) *(?:db *(?:hl)?)?", text.lower())
    if not match:
        raise HearprocError(f"{path}: '{text}' is not a level in dB HL. Give a number, or leave it empty.")
    level = float(match[1].replace(",", "."))
    if not -10 <= level <= 120:
        raise HearprocError(f"{path}: the level {text} lies outside -10 to 120 dB HL.")
    return level


def _complete(path: Path, ears: dict[str, Thresholds]) -> Audiogram:
    listed = [hz for hz, _ in ears["left"]]
    if len(set(listed)) < len(listed):
        raise HearprocError(f"{path} lists {max(listed, key=listed.count):g} Hz twice.")
    measured = {ear: sorted((hz, level) for hz, level in pairs if level is not None) for ear, pairs in ears.items()}
    frequencies = sorted({hz for pairs in measured.values() for hz, _ in pairs})
    content = {"frequencies_hz": frequencies}
    for ear, pairs in measured.items():
        if len(pairs) < 2:
            raise HearprocError(f"{path} has {len(pairs)} thresholds for the {ear} ear; a fitting needs 2 or more.")
        known_hz, levels = np.array(pairs).T
        if missing := ", ".join(f"{hz:g}" for hz in frequencies if hz not in known_hz):
            message = f"{path} has no threshold for the {ear} ear at {missing} Hz; it is taken from its neighbours."
            warnings.warn(message, HearprocWarning, stacklevel=2)
        content[f"{ear}_db_hl"] = np.interp(np.log(frequencies), np.log(known_hz), levels).tolist()
    return validate(Audiogram, content, path)
