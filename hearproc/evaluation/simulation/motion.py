"""A head that turns, and what it then hears. A bearing is a source's azimuth less the head's yaw."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.ndimage import find_objects, gaussian_filter1d, label
from scipy.signal import oaconvolve

from hearproc.numeric import eased

STEP_DEG = 5
BEARINGS_DEG = np.arange(0.0, 360, STEP_DEG)
YAW_RATE = 100  # values a second
_TAIL_STEP_DEG = 25  # a turn this wide gives a tail that has nothing in common with the last
_WANDER_S = 0.5


class Space(Protocol):
    rate: int

    def by_bearing(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """(BEARINGS_DEG, samples, microphones): the part of a source's response that has a direction."""

    def tail(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        """(samples, microphones): the diffuse rest, drawn anew by each call."""


def yaw_track(
    duration_s: float,
    turns: Sequence[tuple[float, float]],
    wander_deg: float,
    turn_s: float,
    random: np.random.Generator,
) -> np.ndarray:
    """Degrees at YAW_RATE. Each of `turns`, as (start, azimuth), takes `turn_s`; `wander_deg` is an RMS."""
    time_s = np.arange(math.ceil(duration_s * YAW_RATE) + 1) / YAW_RATE
    track, facing = np.zeros(len(time_s)), 0.0
    for start_s, azimuth_deg in sorted(turns):
        track += (azimuth_deg - facing) * eased((time_s - start_s) / turn_s)
        facing = azimuth_deg
    if wander_deg:
        drift = gaussian_filter1d(random.standard_normal(len(time_s)), _WANDER_S * YAW_RATE)
        track += wander_deg * drift / np.sqrt(np.mean(drift**2))
    return track


def interpolated(by_bearing: np.ndarray, bearing_deg: float) -> np.ndarray:
    index, share = divmod(bearing_deg / STEP_DEG, 1)
    below, above = np.take(by_bearing, [int(index), int(index) + 1], axis=0, mode="wrap")
    return (1 - share) * below + share * above


def hear(
    space: Space, dry: np.ndarray, azimuth_deg: float, distance_m: float, yaw_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`dry` from a place in the room, at a head that follows `yaw_deg`: its early part and its tail, each as long."""
    responses = space.by_bearing(azimuth_deg, distance_m)
    early = crossfaded(
        dry, (azimuth_deg - yaw_deg) / STEP_DEG, lambda index: responses[index % len(responses)], 1, space.rate
    )
    return early, crossfaded(
        dry, yaw_deg / _TAIL_STEP_DEG, lambda _: space.tail(azimuth_deg, distance_m), 0.5, space.rate
    )


def crossfaded(
    dry: np.ndarray, position: np.ndarray, response_at: Callable[[int], np.ndarray], law: float, rate: int
) -> np.ndarray:
    """`dry` through the responses on either side of `position`, which has YAW_RATE values a second.

    Each counts by its nearness to the power `law`: 1 keeps the level of like responses, and 0.5 of unrelated ones.
    """
    result, step = np.zeros((0, 0), np.float32), rate // YAW_RATE
    for index in range(math.floor(position.min()), math.ceil(position.max()) + 1):
        response, nearness = response_at(index).astype(np.float32), np.maximum(1 - abs(position - index), 0) ** law
        if not result.size:
            result = np.zeros((len(dry), response.shape[1]), np.float32)
        for (span,) in find_objects(label(nearness > 0)[0]):
            start, end = max(span.start - 1, 0) * step, min(span.stop * step, len(dry))
            first = max(start - len(response), 0)
            if start < end and dry[first:end].any():
                wet = oaconvolve(dry[None, first:end].astype(np.float32), response.T, axes=1).T
                weight = np.interp(np.arange(start, end) / step, np.arange(len(position)), nearness)
                result[start:end] += wet[start - first : end - first] * weight[:, None].astype(np.float32)
    return result
