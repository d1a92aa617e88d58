"""Random scenes from the project's simulator, each with what the network should make of it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from hearproc.dsp import RATE
from hearproc.engine.schedule import Marks
from hearproc.evaluation.simulation.conversation import WEARER, own_voice, spoken_within
from hearproc.evaluation.simulation.description import Room
from hearproc.evaluation.simulation.motion import YAW_RATE, Space, hear
from hearproc.evaluation.simulation.remote import WithRemote
from hearproc.evaluation.simulation.room import BuiltInRoom, Character, Ears
from hearproc.training.background import Background, level_of
from hearproc.training.heads import mismatched, random_head
from hearproc.training.plans import LENGTH, make_plan, with_a_pause
from hearproc.training.remotes import Link, random_spot, through_link
from hearproc.training.sounds import Sounds, coloured

# The chance of each kind of scene.
ALL_DAY = {"partner": 0.15, "table": 0.2, "successor": 0.05, "lone": 0.14, "nobody": 0.2, "look": 0.12, "marks": 0.14}
WITH_REMOTE = {"partner": 0.42, "picked": 0.13, "table": 0.27, "lone": 0.07, "nobody": 0.04, "look": 0.07}
CONVERSATIONS = {"partner": 0.55, "table": 0.28, "lone": 0.17}


class Lesson(NamedTuple):
    microphones: dict[str, Any]  # of the config
    marks: Marks
    mix: np.ndarray  # (LENGTH, microphones)
    reference: np.ndarray  # (LENGTH, 2): the first 50 ms of the partners and of the wearer
    parts: dict[str, np.ndarray]  # (LENGTH, 2): any music, warning, wind and clatter in the mix
    bearing_deg: np.ndarray  # at YAW_RATE, of the partner whose turn it is; NaN between turns
    own: np.ndarray  # at YAW_RATE, whether the wearer speaks
    turns_s: list[float]  # when each partner's begins
    undecided_s: float
    unrelated: bool  # whether there is much noise that is unrelated between the microphones
    link: Link | None = None  # of a remote microphone, which is the mix's last channel

    def settings(self) -> dict[str, Any]:
        return {"microphones": self.microphones, "remote.channel": self.mix.shape[1] if self.link else None}


def _room(ears: Ears, cabin: bool, outdoors: bool, random: np.random.Generator) -> tuple[Space, Room, float]:
    """A room, its description, and how far off its talkers are."""
    kind = random.choice(3, p=[0.03, 0.82, 0.15])
    size = random.uniform([10, 8, 3], [22, 15, 7]) if kind == 2 else random.uniform([3.5, 3, 2.4], [12, 9, 3.8])
    t60_s = (0, random.uniform(0.15, 0.8), random.uniform(0.7, 1.6))[kind]
    far = random.random() < (0.6 if kind == 2 else 0.25)
    if cabin:
        size, t60_s = random.uniform(2, [3.5, 2.6, 2.2]), random.uniform(0.05, 0.15)
    if outdoors:
        size, t60_s = (
            random.uniform([20, 10, 6], [45, 25, 12]),
            random.choice([0, random.uniform(0.2, 0.7)], p=[0.2, 0.8]),
        )
    character = Character(
        place=(random.uniform(0.25, 0.6), random.uniform(0.3, 0.7)),
        directivity=random.uniform(1.2, 4),
        treble_decay=random.uniform(0.5, 1),
        scattering=random.choice([0.3, 1, 5]),
    )
    room = Room(size_m=tuple(size), t60_s=t60_s)
    distance_m = random.uniform(2, 7 if kind == 2 else 4) if far else random.uniform(0.7, 2)
    return BuiltInRoom(room, ears, random, character), room, distance_m


def _through_microphones(mix: np.ndarray, pairs: list[np.ndarray], random: np.random.Generator) -> list[np.ndarray]:
    """Mismatched, perhaps with one of them dead, and at times band-limited as by a resampler."""
    gains, frequencies_hz = mismatched(mix, random), fft.rfftfreq(LENGTH, 1 / RATE)
    edge_hz = random.choice([1e6, 6500, 3300], p=[0.8, 0.17, 0.03])
    gains *= 1e-4 + 1 / (1 + np.exp(np.minimum((frequencies_hz / edge_hz - 1) * 40, 50)))
    if random.random() < 0.03:
        gains[random.integers(len(gains) // 2 * 2)] *= random.choice([0, 0.01])
    return [fft.irfft(fft.rfft(x.T) * gains[: x.shape[1]].astype(np.complex64), LENGTH).T for x in (mix, *pairs)]


def make_lesson(
    sounds: Sounds,
    random: np.random.Generator,
    chances: dict[str, float],
    heads: tuple[Path, ...] = (),
    *,
    remote: bool = False,
) -> Lesson:
    """Some are outdoors, where a noise is as direct as a talker."""
    (geometry, ears), kind = (
        random_head(heads, random, 8 - 2 * remote),
        str(random.choice(list(chances), p=list(chances.values()))),
    )
    hard = kind in ("look", "marks") and random.random() < 0.5
    plan = make_plan(kind, len(geometry["channels"]), hard, random)
    if kind == "marks" and random.random() < 0.65:  # the interferer goes on alone
        plan = plan._replace(turns=with_a_pause(plan.turns, random))
    cabin = random.random() < (0.3 if kind == "lone" else 0.02)
    outdoors = not cabin and random.random() < {"nobody": 0.35, "lone": 0.3}.get(kind, 0.06)
    room, described, distance_m = _room(ears, cabin, outdoors, random)
    spot, worn = random_spot(plan, distance_m, random, sound=kind == "picked")
    room = WithRemote(room, described, spot, random) if remote else room
    mix, reference = np.zeros((2, LENGTH, len(geometry["channels"]) + remote), np.float32)
    voice = np.zeros(LENGTH) if worn else None  # of the remote's wearer, as it hears them
    time_s = np.arange(len(plan.yaw_deg)) / YAW_RATE
    bearing_deg, own = np.full(len(time_s), np.nan), np.zeros(len(time_s), bool)

    for who in sorted({turn.who for turn in plan.turns}):
        spans = [turn[1:] for turn in plan.turns if turn.who == who]
        dry = spoken_within(sounds.partner(random), spans, LENGTH)
        active = np.any([(start <= time_s) & (time_s < end) for start, end in spans], axis=0)
        if who == WEARER:
            early, tail = own_voice(room, dry, plan.yaw_deg, random.uniform(800, 4000))
            level_db, own = random.uniform(7, 18), active
        else:
            seat = plan.partners_deg[who]
            early, tail = hear(room, dry, seat, distance_m * (random.uniform(0.85, 1.15) if who else 1), plan.yaw_deg)
            voice = early[:, -1] if (seat, who) == (spot.azimuth_deg, 0) else voice
            level_db, bearing_deg[active] = random.normal(0, 1.5), seat - plan.yaw_deg[active]
        gain = 10 ** (level_db / 20) / level_of(early + tail, spans)
        mix += gain * (early + tail)
        reference += gain * early

    sir_db = random.uniform(-3, 4) if random.random() < 0.75 else random.uniform(4, 20)
    for azimuth, spans in plan.interferers:
        dry = spoken_within(sounds.speech(random), spans, LENGTH)
        away_m = spot.distance_m if azimuth == spot.azimuth_deg else max(distance_m * random.uniform(0.8, 1.6), 1)
        heard = np.add(*hear(room, dry, azimuth, away_m, plan.yaw_deg))
        voice = heard[:, -1] if azimuth == spot.azimuth_deg else voice
        mix += heard * 10 ** (-sir_db / 20) / np.sqrt(len(plan.interferers)) / level_of(heard, spans)

    background = Background(sounds, room, plan, mix.shape[1], random)
    if kind == "nobody":
        background.add_surroundings(outdoors=outdoors)
    else:
        background.add_noise(hard=hard, cabin=cabin, lone=kind == "lone")
    background.add_events(calm=hard or kind == "marks", sirens=kind != "nobody")
    mix += background.sound

    # Hiss as loud as the talker, in each microphone on its own, buries all that a superdirective beam can tell.
    hiss_db = random.uniform(*[(28, 60), (8, 28), (-7, 10)][random.choice(3, p=[0.85, 0.08, 0.07])])
    hiss = random.standard_normal(mix.shape, np.float32)
    if random.random() < 0.3:
        hiss = np.stack([coloured(channel, 0, random, -3) for channel in hiss.T], axis=1)
    mix += hiss * 10 ** (-hiss_db / 20) / hiss.std()

    mix, reference, *parts = _through_microphones(mix, [reference[:, :2], *background.parts.values()], random)
    mix, link = through_link(mix, voice, sounds, random, sound=kind == "picked") if remote else (mix, None)
    return Lesson(
        geometry,
        plan.marks,
        mix,
        reference,
        dict(zip(background.parts, parts, strict=True)),
        bearing_deg,
        own,
        [turn.start_s for turn in plan.turns if turn.who != WEARER],
        plan.undecided_s,
        unrelated=hiss_db < 15 or "wind" in background.parts,
        link=link,
    )
