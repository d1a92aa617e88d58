"""The tables of one listener's test, or of a folder of them."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hearproc.engine.atomic import write_text
from hearproc.errors import HearprocWarning
from hearproc.evaluation.statistics import verdict
from hearproc.files.tables import write_table
from hearproc.listening import store
from hearproc.listening.caveats import caveats
from hearproc.listening.listener import Listener, read_listeners
from hearproc.listening.procedure import track_of
from hearproc.listening.results_page import Results, results_page
from hearproc.listening.statistics import differences, estimate
from hearproc.listening.tasks import TASKS

PAGE = "results.html"


def _trial_rows(listener: Listener) -> Iterator[dict[str, Any]]:
    task = TASKS[listener.design.test]

    def written(item: str) -> str:
        """With spaces, or 012 would open as 12."""
        return " ".join([listener.words[place] for place in task.places(item)] if listener.words else item)

    for number in range(store.PRACTICE, len(listener.design.order()) + 1):
        track = track_of(listener.answers, number, listener.design.test)
        for index, answer in enumerate(x for x in listener.answers if x.list == number):
            leading = track.lead is None or index < track.lead
            phase = "practice" if number == store.PRACTICE else "lead-in" if leading else "test"
            counted = phase == "test" and track.finished and index >= track.uncounted
            row = {"listener": listener.name, "noise": listener.design.noise_name(), "phase": phase, "trial": index + 1}
            row |= {key: value for key, value in answer._asdict().items() if key != "other"}
            row |= {"digits": written(answer.digits), "answer": written(answer.answer), "right": int(answer.right)}
            yield row | {
                "sides_passed": int(answer.sides_passed),
                "words_right": round(answer.share * task.slots),
                "counted": int(counted),
                "estimate_db": track.estimates_db[index] if counted else None,
            }


def _pair_rows(listener: Listener) -> Iterator[dict[str, Any]]:
    for x in listener.answers:
        preferred = {"A": x.condition, "B": x.other}.get(x.answer, "")
        row = {"listener": listener.name, "list": x.list, "clip": x.talker, "a": x.condition, "b": x.other}
        yield row | {
            "preferred": preferred,
            "volume_db": x.volume_db,
            "time": x.time,
            "sides_passed": int(x.sides_passed),
        }


def _write(path: Path, rows: list[dict[str, Any]], columns: tuple[str, ...] = ("listener",)) -> None:
    write_table(path, list(rows[0]) if rows else columns, rows)


def _write_tables(folder: Path, listeners: list[Listener]) -> None:
    if listeners[0].design.test == "preference":
        scores = ((x.name, name, score) for x in listeners for name, (score,) in x.values().items())
        columns: tuple[str, ...] = "listener", "condition", "score"
        _write(folder / "scores.csv", [dict(zip(columns, row, strict=True)) for row in scores], columns)
        return _write(folder / "trials.csv", [row for listener in listeners for row in _pair_rows(listener)])
    lists = (each for listener in listeners for each in listener.lists())
    srts = ((x.listener, x.number, x.condition, x.track.srt_db, int(x.track.at_limit), x.track.bound) for x in lists)
    columns = "listener", "list", "condition", "srt_db", "at_limit", "bound"
    rows = [
        dict(zip(columns, (*row[:-1], {"≤": "at most", "≥": "at least"}.get(row[-1], "")), strict=True)) for row in srts
    ]
    _write(folder / "srts.csv", rows, columns)
    return _write(folder / "trials.csv", [row for listener in listeners for row in _trial_rows(listener)])


def write_results(folder: Path) -> Results:
    listeners = read_listeners(folder)
    conditions = list(dict.fromkeys(name for each in listeners for name in each.design.conditions))
    values, notes, test = [each.values() for each in listeners], list(caveats(listeners)), listeners[0].design.test
    pairs = differences(values, conditions)
    means = {name: mean for name in conditions if (mean := estimate(values, {name: 1}))}
    said = verdict(pairs, "listener", lower_is_better=test != "preference") if len(conditions) > 1 else ""
    results = Results(test, means, pairs, said)
    _write_tables(folder, listeners)
    write_text(folder / PAGE, results_page(listeners, results, notes).encode(errors="replace").decode())
    for note in notes:
        warnings.warn(note, HearprocWarning, stacklevel=2)
    return results
