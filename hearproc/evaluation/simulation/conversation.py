"""Who speaks when at a table, where the wearer looks meanwhile, and how their own voice sounds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, lfilter

from hearproc.dsp import RATE
from hearproc.evaluation.simulation.motion import Space, hear

WEARER = -1
_GAP_S = 0.05, 0.4
_REACTION_S = 0.3, 0.9
_MOUTH_M = 0.3  # gives the balance of direct and reflected sound behind the ears, which the head shadows
_FADE_S = 0.01


class Turn(NamedTuple):
    who: int  # a partner's index, or WEARER
    start_s: float
    end_s: float


def take_turns(
    speakers: Sequence[int], active_s: tuple[float, float], turn_s: tuple[float, float], random: np.random.Generator
) -> list[Turn]:
    """A partner starts, and nobody has two turns in a row while there is someone else."""
    turns: list[Turn] = []
    time_s, end_s = active_s
    while end_s - time_s >= 0.5:
        last = turns[-1].who if turns else WEARER
        who = int(random.choice([each for each in speakers if each != last] or speakers))
        turns.append(Turn(who, round(time_s, 2), round(min(time_s + random.uniform(*turn_s), end_s), 2)))
        time_s = turns[-1].end_s + random.uniform(*_GAP_S)
    return turns


def gaze(
    turns: Sequence[Turn], azimuths_deg: Sequence[float], share: float, random: np.random.Generator
) -> list[tuple[float, float]]:
    """The head's turns as (start, azimuth): a moment after a partner begins, and `share` of the way to them."""
    return [
        (turn.start_s + random.uniform(*_REACTION_S), share * azimuths_deg[turn.who])
        for turn in turns
        if turn.who != WEARER
    ]


def spoken_within(
    speech: np.ndarray, spans_s: Sequence[tuple[float, float]], length: int, rate: int = RATE
) -> np.ndarray:
    """`speech` dealt out over the spans, with silence between them."""
    result, used = np.zeros(length, np.float32), 0
    for start_s, end_s in spans_s:
        places = np.arange(round(start_s * rate), min(round(end_s * rate), length))
        fade = np.minimum(np.arange(1, len(places) + 1) / (_FADE_S * rate), 1)
        result[places] = speech.take(used + np.arange(len(places)), mode="wrap") * fade * fade[::-1]
        used += len(places)
    return result


def own_voice(space: Space, dry: np.ndarray, yaw_deg: np.ndarray, corner_hz: float = 2000) -> tuple[np.ndarray, ...]:
    """As `hear` gives it. The mouth turns with the head, and little of its treble bends round to the ears."""
    dull = lfilter(*butter(1, corner_hz, fs=space.rate), dry)
    return hear(space, 0.2 * dry + 0.8 * dull, 0, _MOUTH_M, 0 * yaw_deg)[0], hear(space, dry, 0, _MOUTH_M, yaw_deg)[1]
