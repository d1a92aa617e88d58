"""The tables of one listener's test, or of a folder of them."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hearproc.engine.atomic import write_text
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.files.tables import write_table
from hearproc.listening import store
from hearproc.listening.design import Design
from hearproc.listening.procedure import track_of
from hearproc.listening.results_page import Listed, results_page
from hearproc.listening.statistics import Estimate, Srts, differences, estimate

PAGE = "results.html"
_SHARED = {"noise", "digits", "level_db_spl", "t60_s", "sofa", "target_response"}
_PROCESSING = {"stft", "beamformer", "postfilter", "network", "remote", "stages"}


class Listener(NamedTuple):
    name: str
    design: Design
    answers: list[store.Answer]

    def lists(self) -> list[Listed]:
        numbered = enumerate(self.design.order(), 1)
        return [Listed(self.name, n, condition, track_of(self.answers, n)) for n, condition in numbered]

    def srts(self) -> Srts:
        return {
            name: [x.track.srt_db for x in self.lists() if x.condition == name and x.track.srt_db is not None]
            for name in self.design.conditions
        }


class Results(NamedTuple):
    srts: dict[str, Estimate]
    differences: dict[tuple[str, str], Estimate]


def read_listeners(folder: Path) -> list[Listener]:
    inner = sorted(folder.iterdir()) if folder.is_dir() else []
    tests = [folder] if store.is_test(folder) else [each for each in inner if store.is_test(each)]
    if not tests:
        raise HearprocError(f"{folder} holds no listening test, and nor do the folders in it.")
    return [Listener(test.resolve().name, store.read_design(test)[0], store.read_answers(test)) for test in tests]


def _notes(listeners: list[Listener]) -> Iterator[str]:
    first = listeners[0]
    for other in listeners[1:]:
        unlike = [key for key in sorted(_SHARED) if getattr(other.design, key) != getattr(first.design, key)]
        unlike += [
            f"the config {name}"
            for name, config in other.design.conditions.items()
            if config.model_dump(include=_PROCESSING)
            != first.design.conditions.get(name, config).model_dump(include=_PROCESSING)
        ]
        if unlike:
            yield f"The test of {other.name} differs from that of {first.name} in {', '.join(unlike)}."
    for listener in listeners:
        if limited := [str(each.number) for each in listener.lists() if each.track.at_limit]:
            yield f"{listener.name} reached the SNR's limit in list {', '.join(limited)}, so that SRT is only a bound."


def _trial_rows(listener: Listener) -> Iterator[dict[str, Any]]:
    for number in range(store.PRACTICE, len(listener.design.order()) + 1):
        answers, lead = [x for x in listener.answers if x.list == number], track_of(listener.answers, number).lead
        for index, answer in enumerate(answers):
            phase = "practice" if number == store.PRACTICE else "lead-in" if lead is None or index < lead else "test"
            spaced = {name: " ".join(getattr(answer, name)) for name in ("digits", "answer")}  # or 012 would open as 12
            row = {"listener": listener.name, "noise": listener.design.noise, "phase": phase, "trial": index + 1}
            yield row | answer._asdict() | spaced | {"right": int(answer.right)}


def write_results(folder: Path) -> Results:
    listeners = read_listeners(folder)
    conditions = list(dict.fromkeys(name for each in listeners for name in each.design.conditions))
    srts, notes = [each.srts() for each in listeners], list(_notes(listeners))
    means = {name: mean for name in conditions if (mean := estimate(srts, {name: 1}))}
    results = Results(means, differences(srts, conditions))
    lists = [each for listener in listeners for each in listener.lists() if len(each.track.snrs_db) > 1]
    rows = [(x.listener, x.number, x.condition, x.track.srt_db, int(x.track.at_limit)) for x in lists]
    columns = "listener", "list", "condition", "srt_db", "at_limit"
    write_table(folder / "srts.csv", columns, [dict(zip(columns, row, strict=True)) for row in rows])
    trials = [row for listener in listeners for row in _trial_rows(listener)]
    write_table(folder / "trials.csv", list(trials[0]) if trials else ["listener"], trials)
    designs = [listener.design for listener in listeners]
    write_text(folder / PAGE, results_page(designs, lists, *results, notes).encode(errors="replace").decode())
    for note in notes:
        warnings.warn(note, HearprocWarning, stacklevel=2)
    return results
