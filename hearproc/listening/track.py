"""The adaptive track of digits in noise (Smits, Goverts and Festen, 2013), after a lead-in that finds the region.

Conditions may lie 10 dB apart. From one fixed start, the better one would still be on its way down when trials count.
"""

from collections.abc import Sequence
from typing import NamedTuple

TRIPLETS, STEP_DB = 24, 2.0
START_DB, LOWEST_DB, HIGHEST_DB = 0.0, -30.0, 20.0
_FIRST_COUNTED = 5
_LEAD_STEP_DB, _LEAD_ANSWERS, _LONGEST_LEAD = 4.0, 2, 12


class Track(NamedTuple):
    snrs_db: list[float]  # of each triplet so far, and then of the next
    lead: int | None  # the number of triplets in the lead-in, once it has ended

    @property
    def finished(self) -> bool:
        return self.lead is not None and len(self.snrs_db) > self.lead + TRIPLETS

    @property
    def counted_db(self) -> list[float]:
        """Of trials 5 to 25. The last is never played."""
        return [] if self.lead is None else self.snrs_db[self.lead + _FIRST_COUNTED - 1 :]

    @property
    def srt_db(self) -> float | None:
        """The speech reception threshold: the SNR at which half of the triplets are all right."""
        return sum(self.counted_db) / len(self.counted_db) if self.finished else None

    @property
    def at_limit(self) -> bool:
        """Then the true SRT may lie beyond the measured one."""
        return any(snr_db in (LOWEST_DB, HIGHEST_DB) for snr_db in self.counted_db)


def follow(rights: Sequence[bool]) -> Track:
    """From whether each triplet so far was all right. The lead-in ends with two right and two wrong."""
    snrs_db, lead = [START_DB], None
    for count, right in enumerate(rights, 1):
        if lead is None and (min(hits := sum(rights[:count]), count - hits) >= _LEAD_ANSWERS or count == _LONGEST_LEAD):
            lead = count
        step_db = _LEAD_STEP_DB if lead is None else STEP_DB
        snrs_db.append(min(max(snrs_db[-1] + (-step_db if right else step_db), LOWEST_DB), HIGHEST_DB))
    return Track(snrs_db, lead)
