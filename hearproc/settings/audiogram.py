"""Reading an audiogram from YAML, from CSV, from Clarity's listeners.json, or by a standard one's name."""

import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.audiogram_table import EARS, read_table, refuse_other_measure
from hearproc.settings.config import Audiogram
from hearproc.settings.standards import STANDARD_AUDIOGRAM_HZ, STANDARD_AUDIOGRAMS
from hearproc.settings.text_files import read_json_mapping, read_yaml_mapping
from hearproc.settings.validation import validate

_CLARITY_KEYS = {
    "audiogram_cfs": "frequencies_hz",
    "audiogram_levels_l": "left_db_hl",
    "audiogram_levels_r": "right_db_hl",
}
_MISSING = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none", "nt", "dnt"}
_NO_RESPONSE = r"\bn\.? ?r\b|no resp|\bcnt\b|[>≥↓↘↙*]|\d ?(nr|\+)$"

Thresholds = list[tuple[float, float | None]]  # of one ear: (Hz, dB HL or not measured)


def read_audiogram(source: str, folder: Path = Path()) -> Audiogram:
    """Read `FILE`, `FILE:ID` or a standard one's name. What one ear lacks is interpolated over log frequency."""
    standard = STANDARD_AUDIOGRAMS.get(re.sub(r"^BISGAARD\W?", "", unicodedata.normalize("NFKC", source).upper()))
    if standard and not (folder / source).exists():
        return Audiogram(frequencies_hz=STANDARD_AUDIOGRAM_HZ, left_db_hl=standard, right_db_hl=standard)
    if re.fullmatch(r"[NnSs]\d+", source) and not (folder / source).exists():
        raise HearprocError(f"{source} is neither a file nor a standard audiogram ({', '.join(STANDARD_AUDIOGRAMS)}).")
    source = str(folder / source)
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
    if not identity and (not listeners or content.keys() & {*_CLARITY_KEYS, *_CLARITY_KEYS.values()}):
        return content  # a section beside the lists, such as bone conduction, is not the listener
    if not identity and len(listeners) == 1:
        refuse_other_measure(path, next(iter(listeners)))
        return next(iter(listeners.values()))
    if identity in listeners:
        return listeners[identity]
    fact = f"has no listener {identity}" if identity else f"holds {len(listeners)} listeners"
    known = ", ".join(list(listeners)[:10]) + (", …" if len(listeners) > 10 else "")
    way_out = f"Pass {path}:ID, with one of {known}." if listeners else f"It holds one; leave out :{identity}."
    raise HearprocError(f"{path} {fact}. {way_out}")


def _from_mapping(path: Path, listener: dict[str, Any]) -> dict[str, Thresholds]:
    lists = {_CLARITY_KEYS.get(key, key): value for key, value in listener.items()}
    if len(lists) < len(listener):
        raise HearprocError(f"{path} has the same list under Clarity's name and under hearproc's. Keep one.")
    for key in {"unit", "units", "type", "kind", "conduction", "measure", "transducer"} & lists.keys():
        refuse_other_measure(path, str(lists[key]))
    for clarity_key, key in _CLARITY_KEYS.items():
        if not isinstance(lists.get(key), list):
            raise HearprocError(f"{path} has no list under {key} (or Clarity's {clarity_key}).")
    frequencies = [_frequency(str(value), path) for value in lists["frequencies_hz"]]
    ears = {}
    for ear in EARS:
        levels = lists[f"{ear}_db_hl"]
        if len(levels) != len(frequencies):
            raise HearprocError(f"{path}: the {ear} ear has {len(levels)} levels for {len(frequencies)} frequencies.")
        ears[ear] = [(hz, _level(str(value), path)) for hz, value in zip(frequencies, levels, strict=True)]
    return ears


def _from_csv(path: Path) -> dict[str, Thresholds]:
    table = read_table(path)
    ears: dict[str, Thresholds] = {ear: [] for ear in EARS}
    for frequency, *levels in table.rows:
        hz = _frequency(frequency + "k" * (table.in_khz and frequency[-1:].isdigit()), path)
        for ear, level in zip(EARS, levels, strict=True):
            ears[ear].append((hz, _level(level, path)))
    return ears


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
    if re.search(_NO_RESPONSE, text.lower()):
        raise HearprocError(
            f"{path}: '{text}' is not a level in dB HL, and may mark no response. Enter the threshold to fit for, "
            "such as the audiometer's limit. Do not leave it empty: its milder neighbours would stand in for it."
        )
    match = re.fullmatch(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) *(?:db *(?:hl)?)?", text.lower())
    if not match:
        raise HearprocError(f"{path}: '{text}' is not a level in dB HL. Give the threshold as a number.")
    level = float(match[1].replace(",", "."))
    if not -10 <= level <= 120:
        raise HearprocError(f"{path}: the level {text} lies outside -10 to 120 dB HL.")
    return level


def _complete(path: Path, ears: dict[str, Thresholds]) -> Audiogram:
    listed = [hz for hz, _ in ears["left"]]
    if len(set(listed)) < len(listed):
        raise HearprocError(f"{path} lists {max(listed, key=listed.count):g} Hz twice.")
    measured = {ear: sorted((hz, level) for hz, level in pairs if level is not None) for ear, pairs in ears.items()}
    if neither := ", ".join(f"{hz:g}" for hz in listed if not any(hz in dict(pairs) for pairs in measured.values())):
        message = (
            f"{path} has no threshold for either ear at {neither} Hz. If there was no response, enter one to fit for."
        )
        warnings.warn(message, HearprocWarning, stacklevel=2)
    frequencies = sorted({hz for pairs in measured.values() for hz, _ in pairs})
    content = {"frequencies_hz": frequencies}
    for ear, pairs in measured.items():
        if len(pairs) < 2:
            raise HearprocError(f"{path} has {len(pairs)} thresholds for the {ear} ear; a fitting needs 2 or more.")
        known_hz, levels = np.array(pairs).T
        if missing := ", ".join(f"{hz:g}" for hz in frequencies if hz not in known_hz):
            message = f"{path} has no threshold for the {ear} ear at {missing} Hz; it is taken from its neighbours. "
            message += "If there was no response, enter the threshold to fit for."
            warnings.warn(message, HearprocWarning, stacklevel=2)
        content[f"{ear}_db_hl"] = np.interp(np.log(frequencies), np.log(known_hz), levels).tolist()
    return validate(Audiogram, content, path)


def describe(audiogram: Audiogram) -> str:
    """Three lines, to check against the listener's chart."""
    rows = {"Hz": audiogram.frequencies_hz, "left": audiogram.left_db_hl, "right": audiogram.right_db_hl}
    lines = (f"{name:>7}" + "".join(f"{round(value, 1):7g}" for value in values) for name, values in rows.items())
    return "\n".join(["Using these air-conduction thresholds, in dB HL:", *lines])
