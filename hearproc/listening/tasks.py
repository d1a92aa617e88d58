"""The two tests of a threshold, which are one procedure with two tables."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hearproc.listening.track import SENTENCES, Track, follow, follow_words


class Task(NamedTuple):
    """An item is a word for each slot, written as each one's number from 0 to 9."""

    title: str
    item: str
    slots: int
    words: int  # in all; with 10, every slot has the same
    gap_s: float  # between two words
    practice: int  # items
    follow: Callable[[Sequence[float]], Track]
    threshold: str
    demand: str

    def places(self, item: str) -> list[int]:
        """Of its words among a talker's."""
        return [(10 * slot + int(number)) % self.words for slot, number in enumerate(item)]


TASKS = {
    "digits": Task("Digits in noise", "triplet", 3, 10, 0.15, 10, follow, "triplets are all right", "three digits"),
    "matrix": Task(
        "Sentences in noise", "sentence", 5, 50, 0.02, 2 * SENTENCES, follow_words, "words are right", "five words"
    ),
}
