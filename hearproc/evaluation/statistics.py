"""Means, paired differences and preference scores, with 95% confidence intervals, for sweeps and listening tests alike.

The unit is the listener or the scene, and never the trial: trials of one listener are not independent of each other.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit

ALPHA, POWER = 0.05, 0.8
_MOST_UNITS = 1000


class Estimate(NamedTuple):
    """With no spread to go by, the interval and `p` are NaN."""

    mean: float
    low: float
    high: float
    units: int
    p: float  # two-sided, of a true mean of 0
    spread: float = math.nan  # the standard deviation between units

    def interval(self, digits: int) -> str:
        return "none" if math.isnan(self.low) else f"{self.low:+.{digits}f} to {self.high:+.{digits}f}"

    def p_text(self) -> str:
        return "" if math.isnan(self.p) else "<0.001" if self.p < 0.001 else f"{self.p:.3f}"


def _student(mean: float, error: float, freedom: int, units: int) -> Estimate:
    if freedom < 1 or not error > 1e-12 * abs(mean):
        return Estimate(mean, math.nan, math.nan, units, math.nan)
    margin = float(stats.t.isf(ALPHA / 2, freedom)) * error
    return Estimate(mean, mean - margin, mean + margin, units, float(2 * stats.t.sf(abs(mean) / error, freedom)))


def between_units(values: Sequence[float]) -> Estimate:
    """The mean of one value from each listener or scene, which may be a paired difference."""
    spread = float(np.std(values, ddof=1)) if len(values) > 1 else math.nan
    estimate = _student(float(np.mean(values)), spread / math.sqrt(len(values)), len(values) - 1, len(values))
    return estimate._replace(spread=spread)


def within_one(repeats: Mapping[str, Sequence[float]], weights: Mapping[str, float]) -> Estimate:
    """A weighted sum of one listener's conditions, by the spread of their repeated lists. It holds for them alone."""
    squares = sum(float(np.var(each)) * len(each) for each in repeats.values() if len(each))
    freedom = sum(len(each) - 1 for each in repeats.values() if len(each))
    variance = squares / max(freedom, 1) * sum(weight**2 / len(repeats[name]) for name, weight in weights.items())
    mean = sum(weight * float(np.mean(repeats[name])) for name, weight in weights.items())
    return _student(mean, math.sqrt(variance), freedom, 1)


def holm(differences: Mapping[tuple[str, str], Estimate]) -> dict[tuple[str, str], Estimate]:
    """With each `p` corrected for the number of comparisons, by Holm's rule. The intervals stay as they are."""
    tested = sorted((pair for pair, x in differences.items() if not math.isnan(x.p)), key=lambda x: differences[x].p)
    result, p = dict(differences), 0.0
    for rank, pair in enumerate(tested):
        p = min(max(p, (len(tested) - rank) * differences[pair].p), 1.0)
        result[pair] = differences[pair]._replace(p=p)
    return result


def units_needed(estimate: Estimate, comparisons: int) -> int | None:
    """For a test to find a difference of that size and spread four times in five. None if over a thousand would not."""
    if not estimate.spread > 0:
        return None
    counts = np.arange(max(estimate.units + 1, 2), _MOST_UNITS + 1)
    critical = stats.t.isf(ALPHA / 2 / comparisons, counts - 1)
    enough = stats.nct.sf(critical, counts - 1, abs(estimate.mean) / estimate.spread * np.sqrt(counts)) >= POWER
    return int(counts[enough.argmax()]) if enough.any() else None


def verdict(differences: Mapping[tuple[str, str], Estimate], unit: str, *, lower_is_better: bool = False) -> str:
    """Who won, in a sentence or two. `differences` are each pair's first less its second, after `holm`."""
    pairs = {(pair[::-1] if (x.mean > 0) == lower_is_better else pair): x for pair, x in differences.items()}
    if not pairs:
        return f"No {unit} has a result for two of them, so they cannot be compared."
    alone = f" That holds for this {unit} alone." * all(each.units == 1 for each in pairs.values())
    beaten: dict[str, list[str]] = {}
    for (better, worse), each in pairs.items():
        if each.p < ALPHA:
            beaten.setdefault(better, []).append(worse)
    ranked = sorted(beaten.items(), key=lambda each: -len(each[1]))
    said = "; ".join(f"{name} beat {' and '.join(others)}" for name, others in ranked)
    if not (open_pairs := {pair: each for pair, each in pairs.items() if not each.p < ALPHA}):
        return f"{said}.{alone}"
    needs = {pair: units_needed(each, len(pairs)) for pair, each in open_pairs.items()}
    (first, second), needed = min(needs.items(), key=lambda each: each[1] or math.inf)
    advice = f"about {needed} {unit}s would, if the difference and its spread are as seen"
    if not needed:
        advice = f"that takes more {unit}s" if open_pairs[first, second].units < 2 else "any difference seems too small"
    doubt = f"The data cannot tell {first} from {second}: {advice}."
    return f"{said}.{alone} {doubt}" if said else doubt


def bradley_terry(wins: np.ndarray) -> np.ndarray:
    """One listener's scores, with a mean of 0. A lead of 1 means being preferred 73% of the time.

    `wins[a, b]` is how often a was preferred to b, with a tie as a half for each. Firth's correction keeps the score of
    a condition that always wins finite, and takes out the bias of few trials.
    """
    first, second = np.triu_indices(len(wins), 1)
    contrasts, trials = np.eye(len(wins))[first] - np.eye(len(wins))[second], (wins + wins.T)[first, second]
    scores = np.zeros(len(wins))
    for _ in range(200):
        chances = expit(contrasts @ scores)
        weights = trials * chances * (1 - chances)
        covariance = np.linalg.pinv(contrasts.T @ (weights[:, None] * contrasts), 1e-10, hermitian=True)
        leverages = weights * ((contrasts @ covariance) * contrasts).sum(axis=1)
        step = covariance @ contrasts.T @ (wins[first, second] - trials * chances + leverages * (0.5 - chances))
        scores += step / max(1.5, abs(step).max())
        if abs(step).max() < 1e-6:
            break
    return scores - scores.mean()
