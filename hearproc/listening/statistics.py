"""Speech reception thresholds (SRTs) by condition, and their differences, with 95% confidence intervals."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats

LIST_ERROR_DB = 0.7  # Smits, Goverts and Festen (2013)

Srts = Mapping[str, Sequence[float]]  # one listener's, by condition


class Estimate(NamedTuple):
    mean_db: float
    low_db: float
    high_db: float
    listeners: int


def _list_error_db(srts: Srts) -> float:
    """The published one, unless this listener's repeated lists differ more."""
    squares = sum(np.var(each) * len(each) for each in srts.values() if len(each))
    repeats = sum(len(each) - 1 for each in srts.values() if len(each))
    return max(LIST_ERROR_DB, np.sqrt(squares / max(repeats, 1)))


def estimate(listeners: Sequence[Srts], weights: Mapping[str, float]) -> Estimate | None:
    """Of a weighted sum of conditions, from those listeners who have finished a list in each."""
    listeners = [srts for srts in listeners if all(srts.get(name) for name in weights)]
    if not listeners:
        return None
    values = [sum(weight * np.mean(srts[name]) for name, weight in weights.items()) for srts in listeners]
    if len(listeners) > 1:
        margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    else:
        spread = np.sqrt(sum(weight**2 / len(listeners[0][name]) for name, weight in weights.items()))
        margin = stats.norm.ppf(0.975) * _list_error_db(listeners[0]) * spread
    mean = float(np.mean(values))
    return Estimate(mean, mean - float(margin), mean + float(margin), len(values))


def differences(listeners: Sequence[Srts], conditions: Sequence[str]) -> dict[tuple[str, str], Estimate]:
    """The first's SRT less the second's, so a negative one favours the first."""
    pairs = {(a, b): estimate(listeners, {a: 1, b: -1}) for a, b in combinations(conditions, 2)}
    return {pair: each for pair, each in pairs.items() if each}
