"""A SOFA file's responses in the built-in room's place."""

import warnings
from functools import cache, partial

import numpy as np

from hearproc.errors import HearprocWarning
from hearproc.evaluation.scene import early_part
from hearproc.evaluation.simulation.motion import BEARINGS_DEG
from hearproc.settings.sofa import SofaFile
from hearproc.settings.sofa_order import misplaced_sides, warn_of_rear_first


class MeasuredSpace:
    """Its room, if it has one, turns with the head: the file knows only the source's bearing."""

    def __init__(self, sofa: SofaFile, random: np.random.Generator, rate: int) -> None:
        if fault := misplaced_sides(sofa):
            message = f"The receivers of {sofa.path} {fault}. Put them in that order with `receivers`."
            warnings.warn(message, HearprocWarning, stacklevel=2)
        else:
            warn_of_rear_first(sofa, "`receivers`")
        self._nearest, self._random, self.rate = cache(partial(sofa.nearest, rate=rate)), random, rate

    def response(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        return self._nearest(azimuth_deg, distance_m).response

    def by_bearing(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        length = len(early_part(self.response(0, distance_m), self.rate))
        return np.stack([self.response(bearing, distance_m)[:length] for bearing in BEARINGS_DEG])

    def tail(self, azimuth_deg: float, distance_m: float) -> np.ndarray:
        result = self.response(self._random.choice(BEARINGS_DEG), distance_m).copy()
        result[: len(early_part(self.response(0, distance_m), self.rate))] = 0
        return result
