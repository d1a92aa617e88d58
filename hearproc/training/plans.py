"""Who talks when and from where in a random scene, how the head moves, and what the user has said."""

from typing import Any, NamedTuple

import numpy as np

from hearproc.dsp import RATE
from hearproc.engine.schedule import Marks
from hearproc.evaluation.simulation.conversation import WEARER, Turn, gaze, take_turns
from hearproc.evaluation.simulation.motion import yaw_track
from hearproc.numeric import wrapped_deg

LENGTH = 896 * 256
SECONDS = LENGTH / RATE


class Plan(NamedTuple):
    """Azimuths are the room's."""

    partners_deg: list[float]
    turns: list[Turn]
    interferers: list[tuple[float, list[tuple[float, float]]]]  # azimuth, and when they speak
    yaw_deg: np.ndarray
    marks: Marks = Marks()
    undecided_s: float = 0.0  # until then, a talker may or may not be wanted


def apart(a: float, b: float) -> float:
    return abs(wrapped_deg(a - b))


def _first_word_s(random: np.random.Generator) -> float:
    return float(random.choice([0, random.uniform(0.3, 2.5), random.uniform(3, 6)], p=[0.35, 0.5, 0.15]))


def _interferers(
    allowed: Any, start_s: float, random: np.random.Generator, pausing: float = 0.25
) -> list[tuple[float, list[tuple[float, float]]]]:
    result = []
    for _ in range(random.choice(4, p=[0.27, 0.38, 0.31, 0.04])):
        azimuth = next((each for each in random.uniform(-180, 180, 50) if allowed(each)), None)
        spans = [(random.uniform(0, start_s), SECONDS)]
        if random.random() < pausing:
            spans = [turn[1:] for turn in take_turns([0, 1], (0, SECONDS), (1.5, 5), random) if turn.who]
        result += [(azimuth, spans)] if azimuth is not None and spans else []
    return result


def _one_partner(random: np.random.Generator) -> Plan:
    start_s, movement = _first_word_s(random), random.choice(3, p=[0.42, 0.2, 0.38])
    azimuth = random.normal(0, 7) if random.random() < 0.8 or movement == 2 else random.uniform(-70, 70)
    glances = []
    for time_s in np.cumsum(random.uniform(2.5, 7, 3)) + start_s if movement == 2 else []:
        glances += [(time_s, random.uniform(-60, 60)), (time_s + random.uniform(0.7, 1.8), random.normal(0, 5))]
    wander_deg = (0, random.uniform(1, 6), random.uniform(4, 13))[movement]
    yaw_deg = yaw_track(SECONDS, glances, wander_deg, random.uniform(0.3, 0.7), random)
    nearest = max(abs(azimuth) + 35, random.choice([45, 60, 70]))
    farthest = random.choice([115, 180])
    others = _interferers(lambda each: nearest < abs(each) < max(farthest, nearest + 20), start_s, random)
    # One who talks in front is an interferer only while the partner talks too, so the partner never rests long.
    in_front = any(abs(each) < 80 for each, _ in others)
    turns = [Turn(0, start_s, SECONDS)]
    if not in_front and random.random() < 0.25:
        turns = take_turns([0, WEARER] if random.random() < 0.6 else [0, 1], (start_s, SECONDS), (1.5, 5), random)
    return Plan([azimuth], [t for t in turns if t.who < 1], others, yaw_deg)


def _table(random: np.random.Generator) -> Plan:
    seats = [random.uniform(-72, -25), random.uniform(-20, 20), random.uniform(25, 72)]
    seats = [seats[k] for k in random.permutation(3)[: random.choice([2, 3, 3])]]
    speakers, start_s = [*range(len(seats)), *[WEARER] * (random.random() < 0.65)], _first_word_s(random)
    turns = take_turns(speakers, (start_s, SECONDS), (0.8, random.choice([2.5, 4])), random)
    looks = gaze(turns, seats, random.choice([0, random.uniform(0.35, 0.9)], p=[0.15, 0.85]), random)
    yaw_deg = yaw_track(SECONDS, looks, random.uniform(0, 6), random.uniform(0.3, 0.7), random)
    return Plan(seats, turns, _interferers(lambda each: abs(each) > 118, start_s, random), yaw_deg)


def _successor(random: np.random.Generator) -> Plan:
    """A partner falls silent, and another takes over from the side, through interferers who talk all along."""
    start_s, side = _first_word_s(random), random.choice([-1, 1])
    seats, change_s = [random.normal(0, 15), side * random.uniform(55, 105)], random.uniform(start_s + 2, SECONDS - 5)

    def allowed(azimuth: float) -> bool:
        return abs(azimuth) > max(abs(seats[1]) + 10, 85) and apart(azimuth, seats[1]) > 55

    turns = [Turn(0, start_s, change_s), Turn(1, change_s, SECONDS)]
    yaw_deg = yaw_track(SECONDS, [], random.choice([0, random.uniform(1, 6)]), 1, random)
    return Plan(seats, turns, _interferers(allowed, start_s, random, 0), yaw_deg)


def _picked(random: np.random.Generator) -> Plan:
    """Only a remote microphone tells the partner from the others, who may be anywhere, in front too."""
    seat, start_s = random.choice([random.normal(0, 20), random.uniform(-120, 120)]), random.uniform(0, 2)
    yaw_deg = yaw_track(SECONDS, [], random.uniform(0, 10), 1, random)
    return Plan([seat], [Turn(0, start_s, SECONDS)], _interferers(lambda _: True, start_s, random), yaw_deg)


def _anywhere(start_s: float, hard: bool, random: np.random.Generator) -> tuple[list[float], list[Turn], np.ndarray]:
    """A talker, perhaps replaced by another, for a head that hardly moves."""
    seats = [random.choice([random.normal(0, 15), random.uniform(-125, 125), random.uniform(-180, 180)]) for _ in "ab"]
    if hard:
        seats[random.integers(2)] = random.choice([-1, 1]) * random.uniform(45, 135)
    change_s = random.uniform(start_s + 3, SECONDS - 2) if random.random() < 0.5 + 0.25 * hard else SECONDS
    turns = [Turn(0, start_s, change_s), *[Turn(1, change_s, SECONDS)] * (change_s < SECONDS)]
    wander_deg = random.choice([0, random.uniform(1, 5)], p=[0.75, 0.25])
    return seats[: len(turns)], turns, yaw_track(SECONDS, [], wander_deg, 1, random)


def _told_where(hard: bool, random: np.random.Generator) -> Plan:
    start_s = _first_word_s(random)
    seats, turns, yaw_deg = _anywhere(start_s, hard, random)
    # To the side, directions are harder to tell apart, and so to state.
    vagueness = [1 + 1.2 * np.sin(np.radians(seat)) ** 2 for seat in seats]
    looks = [
        (seat + random.normal(0, 7 * v), t.start_s * t.who) for seat, t, v in zip(seats, turns, vagueness, strict=True)
    ]

    def allowed(azimuth: float) -> bool:
        places = zip(seats, looks, vagueness, strict=True)
        return all(min(apart(azimuth, seat), apart(azimuth, look[0])) > 22 + 14 * v for seat, look, v in places)

    others = _interferers(allowed, start_s, random, 0.35)
    if len(turns) == 1 and random.random() < 0.6:  # others take turns with the talker, and are not wanted
        talk = take_turns([0, 1, *[WEARER] * (random.random() < 0.4)], (start_s, SECONDS), (1.2, 4), random)
        if any(turn.who == 0 for turn in talk):
            turns, theirs = [t for t in talk if t.who < 1], [t[1:] for t in talk if t.who == 1]
            places = [each for each in random.normal(seats[0], 90, 20) if allowed(each)]
            others = others[:1] + [(each, theirs) for each in places[:1] if theirs]
            if random.random() < 0.35:  # or all talk at the same times, and rest at the same times
                others = [(each, [t[1:] for t in turns if t.who == 0]) for each in places[:1]]
    return Plan(seats, turns, others, yaw_deg, Marks(looks=looks))


def _marked(microphones: int, hard: bool, random: np.random.Generator) -> Plan:
    count = min(random.choice(3, p=[0.15, 0.7, 0.15]), microphones - 2)
    seats, turns, yaw_deg = _anywhere(1.0 + count + random.choice([0, random.uniform(0, 5.5)]), hard, random)
    free = [each for each in random.uniform(-180, 180, 80) if all(apart(each, seat) > 55 for seat in seats)]
    others = [(azimuth, [(1.0 + k, 2.0 + k), (1.0 + count, SECONDS)]) for k, azimuth in enumerate(free[:count])]
    return Plan(seats, turns, others, yaw_deg, Marks((0, 1), [spans[0] for _, spans in others]))


def _lone(random: np.random.Generator) -> Plan:
    """Nobody competes: one talker anywhere, or some who call or take turns from all round."""
    start_s, count = _first_word_s(random), random.choice([1, 1, 2, 3, 4])
    seats = [random.choice([-1, 1]) * random.uniform(70, random.choice([110, 180, 180])) for _ in range(count)]
    turns = [Turn(0, start_s, SECONDS)]
    if count > 1:
        seats[-1] = random.uniform(-180, 180)
        turns = take_turns([*range(count), *[WEARER] * (random.random() < 0.3)], (start_s, SECONDS), (1, 3.5), random)
        if random.random() < 0.6:
            turns = turns[:: random.choice([2, 3])]
    return Plan(seats, turns, [], yaw_track(SECONDS, [], random.uniform(0, 10), 1, random))


def _nobody(random: np.random.Generator) -> Plan:
    """At times, someone has the last word before."""
    turns = [Turn(0, 0, random.uniform(1, 4))] * (random.random() < 0.35)
    return Plan([random.normal(0, 50)], turns, [], yaw_track(SECONDS, [], random.uniform(0, 12), 1, random))


def with_a_pause(turns: list[Turn], random: np.random.Generator) -> list[Turn]:
    """The same noise with and without a talker teaches best what speech is."""
    start_s = random.uniform(turns[0].start_s + 1.5, SECONDS - 2)
    end_s = start_s + random.uniform(1.5, random.choice([4, 9]))
    pieces = [
        piece for t in turns for piece in (Turn(t.who, t[1], min(t[2], start_s)), Turn(t.who, max(t[1], end_s), t[2]))
    ]
    return [piece for piece in pieces if piece[2] - piece[1] > 0.4] or turns


def make_plan(kind: str, microphones: int, hard: bool, random: np.random.Generator) -> Plan:
    """When told and `hard`, the talkers are mostly to the side."""
    if kind in ("look", "marks"):
        return _told_where(hard, random) if kind == "look" else _marked(microphones, hard, random)
    makers = {
        "partner": _one_partner,
        "table": _table,
        "successor": _successor,
        "picked": _picked,
        "lone": _lone,
        "nobody": _nobody,
    }
    plan = makers[kind](random)
    if kind != "nobody" and not plan.interferers and random.random() < 0.55:
        return plan._replace(turns=with_a_pause(plan.turns, random))
    # Until the partner's first word, another voice is a lone talker for all that anyone can tell.
    return plan._replace(undecided_s=plan.turns[0].start_s) if plan.interferers else plan
