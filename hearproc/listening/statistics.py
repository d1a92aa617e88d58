"""A study's figures by condition, and their differences, from each listener's own."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from hearproc.evaluation.statistics import Estimate, between_units, holm, within_one

Values = Mapping[str, Sequence[float]]  # one listener's, by condition: each list's SRT, or the one preference score


def estimate(listeners: Sequence[Values], weights: Mapping[str, float]) -> Estimate | None:
    """Of a weighted sum of conditions, from those listeners who have a value for each."""
    listeners = [values for values in listeners if all(values.get(name) for name in weights)]
    if len(listeners) < 2:
        return within_one(listeners[0], weights) if listeners else None
    return between_units([sum(weight * float(np.mean(x[name])) for name, weight in weights.items()) for x in listeners])


def differences(listeners: Sequence[Values], conditions: Sequence[str]) -> dict[tuple[str, str], Estimate]:
    """The first's less the second's."""
    pairs = {(a, b): estimate(listeners, {a: 1, b: -1}) for a, b in combinations(conditions, 2)}
    return holm({pair: each for pair, each in pairs.items() if each})
