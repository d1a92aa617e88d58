"""Changing the audiogram and the gains of a live run, with undo. The speech map follows a moment later."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.engine.guarding import InForce
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.files.overwriting import unused_name
from hearproc.live import Live
from hearproc.settings.config import Audiogram, Config, GainTable
from hearproc.settings.presets import revise
from hearproc.settings.reach import NOT_AT_THE_EARDRUM, shortfalls
from hearproc.settings.rules import thresholds_db_hl
from hearproc.settings.sense import refuse_impossible_fitting
from hearproc.settings.targets import speech_gains_db
from hearproc.web.channel import Message, Obey, field

_THRESHOLDS_HZ = (250, 500, 1000, 2000, 3000, 4000, 6000, 8000)
_GAINS_HZ = (125, 250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000)
_LEVELS = (50, 65, 80, 95)  # the last is not shown, and moves with the one before
_NORMAL = Audiogram(frequencies_hz=_THRESHOLDS_HZ, left_db_hl=(0,) * 8, right_db_hl=(0,) * 8)
_EARS = {"left": [0], "right": [1], "both": [0, 1]}
_NO_CANCELLER = "The feedback canceller is off in this run. To fit with live microphones, set feedback.enabled to true."
_MOST_UNDOS, _CALM_S, _LOOK_S = 500, 0.3, 0.25


def _thresholds(config: Config) -> tuple[np.ndarray, np.ndarray]:
    audiogram = config.fitting.audiogram or _NORMAL
    frequencies = np.union1d(audiogram.frequencies_hz, _THRESHOLDS_HZ)
    return frequencies, thresholds_db_hl(audiogram, frequencies)


def _gains(config: Config) -> tuple[np.ndarray, np.ndarray]:
    table = {"table": config.fitting.table, "outputs": config.fitting.outputs}.get(config.fitting.rule)
    frequencies = np.union1d(table.frequencies_hz if table else (), _GAINS_HZ)
    layout = tuple(frequencies), _LEVELS, "speech"
    if isinstance(table, GainTable) and (table.frequencies_hz, table.levels_db_spl, table.levels_of) == layout:
        return frequencies, np.array([table.left_db, table.right_db])  # as it is, so that no edit moves another point
    frequencies = frequencies if len(frequencies) <= len(_GAINS_HZ) + 8 else np.array(_GAINS_HZ, float)
    return frequencies, speech_gains_db(config, _LEVELS, frequencies, 24000)


def _point(message: Message, frequencies: np.ndarray) -> tuple[list[int], int, float]:
    """The ears, the column and the value."""
    ears, hz, value = _EARS.get(field(message, "ear", str)), field(message, "hz", int, float), message.get("value")
    if not ears or hz not in frequencies.tolist():
        raise HearprocError(f"A change needs the ear left, right or both, and one of {frequencies.tolist()} Hz.")
    if not isinstance(value, int | float) or not -200 <= value <= 200:
        raise HearprocError("A threshold or a gain is a number in dB.")
    return ears, frequencies.tolist().index(hz), value


def _changes(message: Message, value: float, now: np.ndarray) -> np.ndarray:
    """For each ear. If `relative`, the first goes to `value`, and the other moves by as much."""
    return value - (np.full_like(now, now[0]) if message.get("relative") else now)


def with_threshold(config: Config, message: Message) -> Config:
    frequencies, thresholds = _thresholds(config)
    ears, column, value = _point(message, frequencies)
    thresholds[ears, column] += _changes(message, value, thresholds[ears, column])
    left, right = thresholds.round(1).tolist()
    audiogram = {"frequencies_hz": frequencies.tolist(), "left_db_hl": left, "right_db_hl": right}
    return revise(config, {"fitting.audiogram": audiogram})


def with_gain(config: Config, message: Message) -> Config:
    """The gains in force become a table for speech, with one point moved, or all levels at its frequency."""
    frequencies, gains = _gains(config)
    ears, column, value = _point(message, frequencies)
    if (level := field(message, "level", int)) not in _LEVELS[:-1]:
        raise HearprocError(f"The level of a gain is one of {_LEVELS[:-1]} dB SPL.")
    row = _LEVELS.index(level)
    rows = slice(None) if message.get("together") else slice(row, None if row == len(_LEVELS) - 2 else row + 1)
    changes = _changes(message, value, gains[ears, row, column])
    if abs(changes).max() <= 0.05:  # the value as it is shown, which is no reason to drop a prescription
        return config
    gains[ears, rows, column] += changes[:, None]
    left, right = gains.round(1).tolist()
    table = {"frequencies_hz": frequencies.tolist(), "levels_db_spl": _LEVELS, "left_db": left, "right_db": right}
    return revise(config, {"fitting": {"rule": "table", "table": table | {"levels_of": "speech"}, "outputs": None}})


def with_rule(config: Config, message: Message) -> Config:
    if (rule := field(message, "rule", str)) == config.fitting.rule:
        return config
    return revise(config, {"fitting": {"rule": rule, "table": None, "outputs": None}})


@cache
def _speech() -> np.ndarray:
    from hearproc.evaluation.speech_map import built_in_speech  # late, because a run may never open the page

    return built_in_speech()


class FittingEditor:
    """It shows and changes the program that is heard."""

    def __init__(self, live: Live) -> None:
        self._live, self._lock, self._mapping = live, threading.Lock(), threading.Lock()
        self._history: deque[tuple[str, Config]] = deque(maxlen=_MOST_UNDOS)
        self._gesture: object = None
        self._described: tuple[Config, Message] | None = None
        self._mapped: tuple[InForce | None, Message | None] = None, None
        self._look = lru_cache(1)(self._take_look)

    def commands(self) -> dict[str, Obey]:
        changes = {"threshold": with_threshold, "gain": with_gain, "rule": with_rule}
        edits: dict[str, Obey] = {name: partial(self._edit, change) for name, change in changes.items()}
        return edits | {"undo": self._undo, "save": self._save}

    def news(self) -> dict[str, Any]:
        config, described = self._live.config_of(program := self._live.get("program")), self._described
        if not described or described[0] is not config:
            described = self._described = config, _describe(config)
        in_force, gains = self._look(int(time.monotonic() / _LOOK_S), id(config), tuple(described[1]["gains_hz"]))
        mapped, speech_map = self._mapped
        if not (current := _sounds_the_same(mapped, in_force)) and self._mapping.acquire(blocking=False):
            threading.Thread(target=self._map, args=[in_force], name="hearproc speech map", daemon=True).start()
        state = {"program": program, "undoable": bool(self._history), "map_is_current": current}
        return {"fitting": described[1] | state, "in_force": gains, "speech_map": speech_map}

    def finish(self) -> None:
        """Wait for the speech map. Python aborts if it ends while a thread is in SciPy's transforms."""
        with self._mapping:
            pass

    def _take_look(self, _tick: int, _fitting: int, hz: tuple[float, ...]) -> tuple[InForce, Message]:
        """One for all pages."""
        gains = (in_force := self._live.in_force()).gains_db(_LEVELS[:-1], hz)
        return in_force, {"frequencies_hz": hz, "gains_db": (gains.round(1) + 0.0).tolist()}

    def _edit(self, change: Callable[[Config, Message], Config], message: Message) -> Message:
        """The messages of one drag name the same `gesture`, and are undone together."""
        with self._lock:
            before = self._live.config_of(program := self._live.get("program"))
            if message.get("program", program) != program:
                raise HearprocError(f"That change was not made, since the program {program} is heard now.")
            if (after := change(before, message)) is before:
                return {}
            refuse_impossible_fitting(after, "That change was not made")
            notice = self._refit(program, after)
            if (gesture := message.get("gesture")) is None or gesture != self._gesture:
                self._history.append((program, before))
            self._gesture = gesture
        return {"notice": notice}

    def _undo(self, _: Message) -> Message:
        with self._lock:
            if not self._history:
                raise HearprocError("There is nothing to undo.")
            notice, self._gesture = self._refit(*self._history[-1]), None
            program = self._history.pop()[0]
        return {"notice": notice if program == self._live.get("program") else f"Undid a change of program {program}."}

    def _refit(self, program: str, config: Config) -> str | None:
        with warnings.catch_warnings(action="ignore", category=HearprocWarning):  # the page shows them
            return self._live.refit(config, program)

    def _save(self, _: Message) -> Message:
        with self._lock, warnings.catch_warnings(action="ignore", category=HearprocWarning):
            path = unused_name(Path(time.strftime("hearproc-%Y%m%d-%H%M%S.yaml")))
            warning = self._live.save_config(path, self._live.get("program"))
        return {"notice": f"Saved the config as {path.resolve()}. {warning or ''}".strip()}

    def _map(self, in_force: InForce) -> None:
        from hearproc.evaluation.speech_map import as_json, speech_map

        try:
            time.sleep(_CALM_S)
            if _sounds_the_same(in_force, self._live.in_force()):
                self._mapped = in_force, as_json(speech_map(in_force.config, _speech(), in_force.kept_db))
        except HearprocError as error:
            self._mapped = in_force, {"error": str(error)}
        finally:
            self._mapping.release()


def _sounds_the_same(one: InForce | None, other: InForce) -> bool:
    """Once a rise that is under way has ended."""
    return bool(one and one.config == other.config and abs(one.kept_db - other.kept_db).max() < 0.1)


def _describe(config: Config) -> Message:
    (thresholds_hz, thresholds), (gains_hz, gains), fitted = (
        _thresholds(config),
        _gains(config),
        config.fitting.in_use(),
    )
    notes = [NOT_AT_THE_EARDRUM] * (not config.levels.earphones) + [_NO_CANCELLER] * (not config.feedback.enabled)
    return {
        "rule": config.fitting.rule,
        "thresholds_hz": thresholds_hz.tolist(),
        "thresholds_db_hl": thresholds.round(1).tolist(),
        "gains_hz": gains_hz.tolist(),
        "levels_db_spl": _LEVELS[:-1],
        "gains_db": (gains[:, :-1].round(1) + 0.0).tolist(),
        "notes": [*shortfalls(config, _LEVELS[:-1]), *notes] if fitted else [],
    }
