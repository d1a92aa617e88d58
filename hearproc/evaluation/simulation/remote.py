"""A remote microphone in a scene, as one more channel after the head's."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from hearproc.dsp import RATE
from hearproc.dsp.guided.head import SPEED_OF_SOUND
from hearproc.evaluation.simulation.description import Room
from hearproc.evaluation.simulation.motion import Space, interpolated
from hearproc.evaluation.simulation.room import LEAD_SAMPLES, diffuse_density

_LATE_S = 0.032  # by which its responses are late, since it hears some sounds before the head does
_WALL_S = 0.003  # from the direct sound to the first reflections


class Spot(NamedTuple):
    azimuth_deg: float
    distance_m: float
    mouth_m: float = 0.2  # from whoever talks there
    dullness: float = 0.5  # the pole of the filter on that voice, which it hears from below the chin


class WithRemote:
    """`space` with an omnidirectional microphone at `spot`. Its reflections are drawn at random, at `room`'s density.

    All that is heard through it must go through `on_time`.
    """

    def __init__(self, space: Space, room: Room, spot: Spot, random: np.random.Generator) -> None:
        self._space, self._room, self._spot, self._random = space, room, spot, random
        self.rate, self._late = space.rate, round(_LATE_S * space.rate)

    def response(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        early = interpolated(self.by_bearing(azimuth_deg, distance_m), azimuth_deg)
        tail = self.tail(azimuth_deg, distance_m)
        result = np.pad(tail, ((0, max(len(early) - len(tail), 0)), (0, 0)))
        result[: len(early)] += early
        return result

    def by_bearing(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        head = self._space.by_bearing(azimuth_deg, distance_m)
        head = np.pad(head, ((0, 0), (0, max(2 * self._late - head.shape[1], 0)), (0, 1)))
        head[:, : 2 * self._late, -1] = self._own(azimuth_deg, distance_m)[: 2 * self._late]
        return head

    def tail(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        head, own = self._space.tail(azimuth_deg, distance_m), self._own(azimuth_deg, distance_m)
        head = np.pad(head, ((0, max(len(own) - len(head), 0)), (0, 1)))
        head[2 * self._late : len(own), -1] = own[2 * self._late :]
        return head

    def _own(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """On the head's scale, where the direct sound has unit gain and no travel time."""
        spot, t60_s = self._spot, self._room.t60_s
        apart_m = abs(distance_m * np.exp(1j * np.radians(azimuth_deg - spot.azimuth_deg)) - spot.distance_m)
        path_m, pole = max(apart_m, spot.mouth_m), spot.dullness ** (RATE / self.rate) * (apart_m < spot.mouth_m)
        direct = np.clip(
            self._late + LEAD_SAMPLES * self.rate // RATE + round((path_m - distance_m) / SPEED_OF_SOUND * self.rate),
            0,
            2 * self._late - 64,
        )
        after_s = (np.arange(2 * self._late + round(t60_s * self.rate)) - direct) / self.rate
        response = lfilter([1 - pole], [1, -pole], 1.0 * (after_s == 0)) / path_m
        if t60_s:
            decay = 10 ** (-3 * np.maximum(after_s + path_m / SPEED_OF_SOUND, 0) / t60_s) * (after_s >= _WALL_S)
            response += (
                self._random.standard_normal(len(decay))
                * decay
                * np.sqrt(diffuse_density(self._room.size_m, self.rate))
            )
        return distance_m * response


def on_time(sound: np.ndarray, link_s: float, rate: int = RATE) -> np.ndarray:
    """`sound` with its last channel late by `link_s` alone."""
    result, late = sound.copy(), round(_LATE_S * rate)
    result[:, -1] = np.pad(sound[:, -1], (round(link_s * rate), late))[late : late + len(sound)]
    return result
