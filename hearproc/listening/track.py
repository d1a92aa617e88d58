"""The adaptive tracks. Each trial gives an estimate of the threshold, and a list's is the mean of those that count."""

from collections.abc import Sequence
from typing import NamedTuple

START_DB, LOWEST_DB, HIGHEST_DB = 0.0, -30.0, 20.0
TRIPLETS, STEP_DB, _FIRST_COUNTED = 24, 2.0, 5
_LEAD_STEP_DB, _LEAD_ANSWERS, _LONGEST_LEAD = 4.0, 2, 12
SENTENCES, SLOPE_PER_DB = 20, 0.15  # of the share of words right
_FIRST_FACTOR, _SHRINKING, _LAST_FACTOR = 1.5, 1.41, 0.25
_TURNS, _FEWEST_COUNTED = 1, 10


class Track(NamedTuple):
    snrs_db: list[float]  # of each trial so far, and then of the next
    estimates_db: list[float]  # from each trial so far
    lead: int | None  # the number of trials before the list proper, once that is known
    length: int  # of the list proper
    uncounted: int  # the number of trials before those that count

    @property
    def done(self) -> float:
        """The share of the list."""
        return 0 if self.lead is None else (len(self.estimates_db) - self.lead) / self.length

    @property
    def finished(self) -> bool:
        return self.done >= 1

    @property
    def srt_db(self) -> float | None:
        """The speech reception threshold: the SNR at which half of the triplets, or of the words, are right."""
        counted_db = self.estimates_db[self.uncounted :]
        return sum(counted_db) / len(counted_db) if self.finished else None

    @property
    def bound(self) -> str:
        """If the track met a limit of the SNR, the true SRT may lie beyond this one: ≤ or ≥. Otherwise empty."""
        reached_db = self.snrs_db[self.uncounted + 1 :]
        return "≤" if LOWEST_DB in reached_db else "≥" if HIGHEST_DB in reached_db else ""

    @property
    def at_limit(self) -> bool:
        return bool(self.bound)


def _within_limits(snr_db: float) -> float:
    return min(max(snr_db, LOWEST_DB), HIGHEST_DB)


def follow(shares: Sequence[float]) -> Track:
    """Digits in noise (Smits, Goverts and Festen, 2013), from the share of each triplet that was right.

    Conditions may lie 10 dB apart, so a lead-in first finds the region. It ends with two right and two wrong.
    """
    snrs_db, lead, rights = [START_DB], None, [share == 1 for share in shares]
    for count, right in enumerate(rights, 1):
        if lead is None and (min(hits := sum(rights[:count]), count - hits) >= _LEAD_ANSWERS or count == _LONGEST_LEAD):
            lead = count
        step_db = _LEAD_STEP_DB if lead is None else STEP_DB
        snrs_db.append(_within_limits(snrs_db[-1] + (-step_db if right else step_db)))
    return Track(snrs_db, snrs_db[1:], lead, TRIPLETS, len(shares) if lead is None else lead + _FIRST_COUNTED - 2)


def follow_words(shares: Sequence[float]) -> Track:
    """Matrix sentences (Brand and Kollmeier, 2002): a step follows the words right, and shrinks at each reversal.

    Sentences count from the first reversal on, and the last ten always do.
    """
    snrs_db, estimates_db, turns, last_db, uncounted = [START_DB], [], 0, 0.0, 0
    for share in shares:
        change_db = (0.5 - share) / SLOPE_PER_DB
        turns, last_db = turns + (change_db * last_db < 0), change_db
        uncounted = min(uncounted + (turns < _TURNS), SENTENCES - _FEWEST_COUNTED)
        estimates_db.append(snrs_db[-1] + change_db)
        factor = max(_FIRST_FACTOR / _SHRINKING**turns, _LAST_FACTOR)
        snrs_db.append(round(_within_limits(snrs_db[-1] + factor * change_db), 2))
    return Track(snrs_db, estimates_db, 0, SENTENCES, uncounted)
