"""Random scenes from the project's simulator, each with what the network should make of it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from hearproc.dsp import RATE
from hearproc.engine.schedule import Marks
from hearproc.evaluation.simulation.conversation import WEARER, Turn, gaze, own_voice, spoken_within, take_turns
from hearproc.evaluation.simulation.description import Room
from hearproc.evaluation.simulation.motion import YAW_RATE, hear, yaw_track
from hearproc.evaluation.simulation.room import BuiltInRoom, Character
from tools.training.heads import mismatched, random_ears, random_geometry
from tools.training.sounds import Sounds, coloured

LENGTH = 896 * 256
SECONDS = LENGTH / RATE
# The chances of one partner, of a table, of a look and of marks.
USUAL, UNAIDED = (0.44, 0.23, 0.19, 0.14), (0.66, 0.34, 0.0, 0.0)
HARD = 0.0, 0.0, 0.45, 0.55  # these also have much noise, and talkers who are mostly to the side


class Plan(NamedTuple):
    """Azimuths are the room's."""

    partners_deg: list[float]
    turns: list[Turn]
    interferers: list[tuple[float, list[tuple[float, float]]]]  # azimuth, and when they speak
    yaw_deg: np.ndarray
    marks: Marks = Marks()
    undecided_s: float = 0.0  # until then, a talker in front may or may not be wanted


class Lesson(NamedTuple):
    microphones: dict[str, Any]  # of the config
    marks: Marks
    mix: np.ndarray  # (LENGTH, microphones)
    reference: np.ndarray  # (LENGTH, 2): the first 50 ms of the partners and of the wearer
    bearing_deg: np.ndarray  # at YAW_RATE, of the partner whose turn it is; NaN between turns
    own: np.ndarray  # at YAW_RATE, whether the wearer speaks
    undecided_s: float


def _apart(a: float, b: float) -> float:
    return abs((a - b + 180) % 360 - 180)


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
    return Plan([azimuth], [t for t in turns if t.who < 1], others, yaw_deg, undecided_s=start_s * in_front)


def _table(random: np.random.Generator) -> Plan:
    seats = [random.uniform(-72, -25), random.uniform(-20, 20), random.uniform(25, 72)]
    seats = [seats[k] for k in random.permutation(3)[: random.choice([2, 3, 3])]]
    speakers, start_s = [*range(len(seats)), *[WEARER] * (random.random() < 0.65)], _first_word_s(random)
    turns = take_turns(speakers, (start_s, SECONDS), (1, 4), random)
    looks = gaze(turns, seats, random.choice([0, random.uniform(0.35, 0.9)], p=[0.15, 0.85]), random)
    yaw_deg = yaw_track(SECONDS, looks, random.uniform(0, 6), random.uniform(0.3, 0.7), random)
    return Plan(seats, turns, _interferers(lambda each: abs(each) > 118, start_s, random), yaw_deg)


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
        return all(min(_apart(azimuth, seat), _apart(azimuth, look[0])) > 22 + 14 * v for seat, look, v in places)

    others = _interferers(allowed, start_s, random, 0.35)
    if len(turns) == 1 and random.random() < 0.3:
        turns = [t for t in take_turns([0, 1, WEARER], (start_s, SECONDS), (1.5, 4), random) if t.who < 1] or turns
        turns = turns if any(turn.who == 0 for turn in turns) else [Turn(0, start_s, SECONDS)]
    return Plan(seats, turns, others, yaw_deg, Marks(looks=looks))


def _marked(microphones: int, hard: bool, random: np.random.Generator) -> Plan:
    count = min(random.choice(3, p=[0.15, 0.7, 0.15]), microphones - 2)
    seats, turns, yaw_deg = _anywhere(1.0 + count, hard, random)
    free = [each for each in random.uniform(-180, 180, 80) if all(_apart(each, seat) > 55 for seat in seats)]
    others = [(azimuth, [(1.0 + k, 2.0 + k), (1.0 + count, SECONDS)]) for k, azimuth in enumerate(free[:count])]
    return Plan(seats, turns, others, yaw_deg, Marks((0, 1), [spans[0] for _, spans in others]))


def _room(geometry: dict[str, Any], random: np.random.Generator) -> tuple[BuiltInRoom, float]:
    """A room, and how far off its talkers are."""
    kind = random.choice(3, p=[0.03, 0.82, 0.15])
    size = random.uniform([10, 8, 3], [22, 15, 7]) if kind == 2 else random.uniform([3.5, 3, 2.4], [12, 9, 3.8])
    t60_s = (0, random.uniform(0.15, 0.8), random.uniform(0.7, 1.6))[kind]
    far = random.random() < (0.6 if kind == 2 else 0.25)
    character = Character(
        place=(random.uniform(0.25, 0.6), random.uniform(0.3, 0.7)),
        directivity=random.uniform(1.2, 4),
        treble_decay=random.uniform(0.5, 1),
        scattering=random.choice([0.3, 1, 5]),
    )
    room = BuiltInRoom(Room(size_m=tuple(size), t60_s=t60_s), random_ears(geometry, random), random, character)
    return room, random.uniform(2, 7 if kind == 2 else 4) if far else random.uniform(0.7, 2)


def _level(sound: np.ndarray, spans_s: list[tuple[float, float]]) -> float:
    share = sum(end - start for start, end in spans_s) / SECONDS
    return float(sound[:, :2].std() / np.sqrt(share)) + 1e-12


def _noise(sounds: Sounds, room: BuiltInRoom, plan: Plan, hard: bool, random: np.random.Generator) -> np.ndarray:
    """At unit level."""

    def around(drys: list[np.ndarray]) -> np.ndarray:
        places = (np.arange(len(drys)) + random.random(len(drys))) * 360 / len(drys) + random.uniform(0, 360)
        # Those in front are no louder than the rest, or they would be partners.
        heard = [
            np.add(*hear(room, dry, at, random.uniform(3, 6), plan.yaw_deg))
            for dry, at in zip(drys, places, strict=True)
        ]
        return np.sum(heard, axis=0)

    kind = random.choice(3, p=[0.85, 0.08, 0.07] if hard else [0.6, 0.12, 0.28])
    if kind == 0:
        voices = int(random.integers(1, 4))
        noise = around([sounds.chatter(voices, random) for _ in range(random.integers(5, 9) + 3 * (voices == 1))])
    elif kind == 1:
        dry = (sounds.recorded_noise if random.random() < 0.7 else sounds.steady_noise)(random)
        noise = around([np.roll(dry, random.integers(LENGTH)) for _ in range(5)])
    else:
        make = random.choice(
            np.array([sounds.steady_noise, sounds.recorded_noise, sounds.music, sounds.hum]), p=[0.48, 0.32, 0.14, 0.06]
        )
        azimuth = plan.partners_deg[0] + random.normal(0, 15) if random.random() < 0.55 else random.uniform(0, 360)
        noise = np.add(*hear(room, make(random), azimuth, random.uniform(1, 4), plan.yaw_deg))
    return noise / _level(noise, [(0, SECONDS)])


def _through_microphones(
    mix: np.ndarray, reference: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Mismatched, perhaps with one of them dead, and at times band-limited as by a resampler."""
    gains, frequencies_hz = mismatched(mix, random), fft.rfftfreq(LENGTH, 1 / RATE)
    edge_hz = random.choice([1e6, 6500, 3300], p=[0.8, 0.17, 0.03])
    gains *= 1e-4 + 1 / (1 + np.exp(np.minimum((frequencies_hz / edge_hz - 1) * 40, 50)))
    if random.random() < 0.03:
        gains[random.integers(len(gains))] *= random.choice([0, 0.01])
    mix, reference = (
        fft.irfft(fft.rfft(x.T) * gains[: x.shape[1]].astype(np.complex64), LENGTH).T for x in (mix, reference)
    )
    return mix, reference


def make_lesson(sounds: Sounds, random: np.random.Generator, chances: tuple[float, ...]) -> Lesson:
    geometry, hard = random_geometry(random), chances == HARD
    kind = random.choice(4, p=chances)
    if kind < 2:
        plan = (_one_partner, _table)[kind](random)
    else:
        plan = _told_where(hard, random) if kind == 2 else _marked(len(geometry["channels"]), hard, random)
    room, distance_m = _room(geometry, random)
    mix, reference = np.zeros((2, LENGTH, len(geometry["channels"])), np.float32)
    time_s = np.arange(len(plan.yaw_deg)) / YAW_RATE
    bearing_deg, own = np.full(len(time_s), np.nan), np.zeros(len(time_s), bool)

    for who in sorted({turn.who for turn in plan.turns}):
        spans = [turn[1:] for turn in plan.turns if turn.who == who]
        dry = spoken_within(sounds.speech(random), spans, LENGTH)
        active = np.any([(start <= time_s) & (time_s < end) for start, end in spans], axis=0)
        if who == WEARER:
            early, tail = own_voice(room, dry, plan.yaw_deg, random.uniform(800, 4000))
            level_db, own = random.uniform(7, 18), active
        else:
            seat = plan.partners_deg[who]
            early, tail = hear(room, dry, seat, distance_m * random.uniform(0.85, 1.15), plan.yaw_deg)
            level_db, bearing_deg[active] = random.normal(0, 1.5), seat - plan.yaw_deg[active]
        gain = 10 ** (level_db / 20) / _level(early + tail, spans)
        mix += gain * (early + tail)
        reference += gain * early

    sir_db = random.uniform(-3, 4) if random.random() < 0.75 else random.uniform(4, 20)
    for azimuth, spans in plan.interferers:
        dry = spoken_within(sounds.speech(random), spans, LENGTH)
        heard = np.add(*hear(room, dry, azimuth, max(distance_m * random.uniform(0.8, 1.6), 1), plan.yaw_deg))
        mix += heard * 10 ** (-sir_db / 20) / np.sqrt(len(plan.interferers)) / _level(heard, spans)

    snr_db = random.uniform(
        *[(-5, 7), (7, 20), (20, 45)][random.choice(3, p=[0.9, 0.1, 0] if hard else [0.58, 0.17, 0.25])]
    )
    mix += _noise(sounds, room, plan, hard, random) * 10 ** (-snr_db / 20)
    if (start_s := plan.turns[0].start_s) > 1 and kind != 3 and random.random() < 0.15:  # a sound that ends before
        dry = spoken_within(
            random.choice(np.array([sounds.music, sounds.hum, sounds.recorded_noise]))(random), [(0, start_s)], LENGTH
        )
        heard = np.add(*hear(room, dry, random.normal(0, 50), 2, plan.yaw_deg))
        mix += heard * 10 ** (random.uniform(-15, 12) / 20) / _level(heard, [(0, start_s)])
    hiss_db = random.uniform(28, 60) if random.random() < 0.92 else random.uniform(8, 28)
    hiss = random.standard_normal(mix.shape, np.float32)
    if random.random() < 0.3:
        hiss = np.stack([coloured(channel, 0, random, -3) for channel in hiss.T], axis=1)
    mix += hiss * 10 ** (-hiss_db / 20) / hiss.std()

    mix, reference = _through_microphones(mix, reference[:, :2], random)
    return Lesson(geometry, plan.marks, mix, reference, bearing_deg, own, plan.undecided_s)
