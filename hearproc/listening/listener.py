"""One listener's test as it was stored, and the values that follow from their answers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hearproc.errors import HearprocError
from hearproc.evaluation.statistics import bradley_terry
from hearproc.listening import store
from hearproc.listening.design import Design
from hearproc.listening.procedure import next_trial, track_of
from hearproc.listening.statistics import Values
from hearproc.listening.track import Track

_SHARES = {"A": 1.0, "=": 0.5, "B": 0.0}  # of a trial's win, for its first condition


class Listed(NamedTuple):
    listener: str
    number: int
    condition: str
    track: Track


class Listener(NamedTuple):
    name: str
    design: Design
    material: dict[str, list[int]]  # the lengths of its sounds
    words: list[str]  # as they are written; empty for digits
    answers: list[store.Answer]

    @property
    def finished(self) -> bool:
        return next_trial(self.design, list(self.material) or [""], self.answers) is None

    def lists(self) -> list[Listed]:
        """Those that have begun."""
        order = () if self.design.test == "preference" else self.design.order()
        every = (Listed(self.name, n, x, track_of(self.answers, n, self.design.test)) for n, x in enumerate(order, 1))
        return [each for each in every if each.track.estimates_db]

    def values(self) -> Values:
        """A condition in which a list gave only a bound has none, since its other lists would be the milder ones."""
        if self.design.test == "preference":
            return self._scores()
        finished = [each for each in self.lists() if each.track.finished]
        bounded = {each.condition for each in finished if each.track.bound}
        names = (name for name in self.design.conditions if name not in bounded)
        return {name: [x.track.srt_db or 0.0 for x in finished if x.condition == name] for name in names}

    def _scores(self) -> Values:
        """Once every pair has been judged."""
        names = list(self.design.conditions)
        wins = np.zeros((len(names), len(names)))
        for answer in self.answers:
            a, b = names.index(answer.condition), names.index(answer.other)
            wins[a, b], wins[b, a] = wins[a, b] + _SHARES[answer.answer], wins[b, a] + 1 - _SHARES[answer.answer]
        if not (wins + wins.T + np.eye(len(names))).all():
            return {}
        return {name: [score] for name, score in zip(names, bradley_terry(wins).tolist(), strict=True)}


def read_listener(folder: Path) -> Listener:
    design, material = store.read_design(folder)
    return Listener(folder.resolve().name, design, material, store.read_words(folder), store.read_answers(folder))


def read_listeners(folder: Path) -> list[Listener]:
    inner = sorted(folder.iterdir()) if folder.is_dir() else []
    tests = [folder] if store.is_test(folder) else [each for each in inner if store.is_test(each)]
    if not tests:
        raise HearprocError(f"{folder} holds no listening test, and nor do the folders in it.")
    listeners = [read_listener(test) for test in tests]
    listeners = [each for each in listeners if each.answers] or listeners
    if len(kinds := {each.design.test: each.name for each in listeners}) > 1:
        named = " and ".join(f"{kind} ({name})" for kind, name in kinds.items())
        raise HearprocError(f"{folder} holds tests of {named}, which cannot be pooled. Keep a folder for each kind.")
    return listeners
