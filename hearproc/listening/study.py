"""A new test's place among those beside it, so that the listeners of one folder are counterbalanced."""

import difflib
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from hearproc.errors import HearprocError
from hearproc.listening.listener import Listener, read_listener
from hearproc.listening.store import is_test


class Place(NamedTuple):
    seed: int  # the lowest that is free
    rotation: tuple[str, ...]
    remarks: list[str]


def place_among(folder: Path, conditions: list[str]) -> Place:
    """The order of `conditions` plays no part."""
    others: list[Listener] = []
    for test in filter(is_test, sorted(folder.resolve().parent.glob("*/"))):
        with suppress(HearprocError, OSError):  # a damaged one is reported with the results
            others.append(read_listener(test))
    alike = [each for each in others if each.design.conditions.keys() == set(conditions)]
    seed = next(number for number in count() if all(each.design.seed != number for each in alike))
    rotation = (alike[0].design.rotation or tuple(alike[0].design.conditions)) if alike else tuple(sorted(conditions))
    remarks = [f"Starting a new test in {folder}."]
    unfinished = [each.name for each in others if each.answers and not each.finished]
    if close := difflib.get_close_matches(folder.name, unfinished, 1):
        remarks.append(f"To go on with the unfinished test of {close[0]} instead, stop now and give that folder.")
    if unused := [each.name for each in alike if not each.answers]:
        remarks.append(
            f"These have no answer yet, but count in the order of conditions: {', '.join(unused)}. "
            "Delete any false start, and the next test takes its place."
        )
    return Place(seed, rotation, remarks)
