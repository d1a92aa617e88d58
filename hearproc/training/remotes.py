"""A remote microphone in a lesson: who wears it, and all that can go wrong between it and the input."""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.guided.sizes import CONDITIONS, STEP_SAMPLES
from hearproc.evaluation.simulation.conversation import spoken_within
from hearproc.evaluation.simulation.remote import Spot, on_time
from hearproc.training.plans import LENGTH, SECONDS, Plan
from hearproc.training.sounds import Sounds, coloured
from hearproc.training.synthesis import Random, drift, log_uniform

_LATEST_S = 0.024  # of a link that is still worth listening to
_PAUSE_STEPS = 50  # after which another talker may be heard


class Link(NamedTuple):
    """Each has a value for each step."""

    talking: np.ndarray  # whether its wearer's voice comes through it
    conditions: np.ndarray  # an index into CONDITIONS
    trusted: np.ndarray  # whether it is good and not too late, and its wearer has just talked


def random_spot(plan: Plan, distance_m: float, random: Random, *, sound: bool) -> tuple[Spot, bool]:
    """Mostly on the first partner, and always if it is to be `sound`. The flag says whether anyone wears it."""
    close = log_uniform(0.08, 0.4, random), random.uniform(0, 0.75)
    if not sound and random.random() < 0.22:
        return Spot(random.uniform(0, 360), random.uniform(1, 4), 0.8, 0), False
    if plan.marks.looks and plan.interferers and random.random() < 0.35:  # the wearer looks at someone else
        return Spot(plan.interferers[0][0], max(distance_m, 1), *close), True
    return Spot(plan.partners_deg[0], distance_m, *close), True


def _spans(longest_s: float, random: Random) -> list[tuple[float, float]]:
    starts_s = random.uniform(0, SECONDS - 0.5, random.integers(1, 5))
    return [(start_s, min(start_s + log_uniform(0.15, longest_s, random), SECONDS)) for start_s in starts_s]


def through_link(
    mix: np.ndarray, voice: np.ndarray | None, sounds: Sounds, random: Random, *, sound: bool
) -> tuple[np.ndarray, Link]:
    """`mix` as the inputs get it. `voice` is what the remote hears of its wearer. A `sound` link has no faults."""
    lags_s = 0, *random.uniform([0, 0.006, 0.03], [0.006, 0.022, 0.06])
    link_s = random.choice(lags_s, p=[0.42, 0.1, 0.36, 0.12]) * (not sound)
    mix, conditions = on_time(mix, link_s), np.full(LENGTH, CONDITIONS.index("astray" if voice is None else "good"))
    heard = coloured(mix[:, -1], 2.5, random)
    level, faults = (
        heard.std(),
        [name for name in CONDITIONS[2:] if not sound and random.random() < (0.15 if name == "dead" else 0.33)],
    )
    for fault in faults[::-1]:
        spans = [(0, SECONDS)] if fault != "rubbed" and random.random() < 0.2 else _spans(4, random)
        during = spoken_within(np.ones(1), spans, LENGTH)
        if fault == "rubbed":
            rub = coloured(sounds.wind(1, random)[:, 0], 4, random, random.uniform(0, 6))
            rub = rub * np.exp(drift(LENGTH, log_uniform(0.005, 0.1, random), random)) + sounds.clatter(random) / 2
            heard = heard + during * rub * level / rub.std() * 10 ** (random.uniform(-3, 20) / 20)
        elif fault == "clipped":
            rail = level * log_uniform(0.15, 1, random)
            heard = np.where(during > 0, heard.clip(-rail, rail) * random.choice([1, level / rail]), heard)
        else:
            hiss = random.choice([0, log_uniform(1e-4, 0.03, random)]) * level * random.standard_normal(LENGTH)
            heard = np.where(during > 0, hiss, heard)
        conditions[during > 0] = CONDITIONS.index(fault)
    mix[:, -1] = heard * random.choice([-1, 1]) * 10 ** (random.uniform(-30, 5) / 20)
    conditions = conditions[STEP_SAMPLES // 2 :: STEP_SAMPLES]
    powers = (np.zeros(LENGTH) if voice is None else on_time(voice[:, None], link_s)).reshape(-1, STEP_SAMPLES).var(1)
    good, loud = (
        conditions == CONDITIONS.index("good"),
        np.convolve(powers, np.ones(4))[: len(powers)] > 0.1 * powers.mean(),
    )
    lately = np.convolve(loud, np.ones(_PAUSE_STEPS))[: len(loud)] > 0
    return mix, Link(loud & good, conditions, lately & good & (link_s < _LATEST_S))
