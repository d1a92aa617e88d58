"""What is held back of a program's gain, at each ear and frequency. It has no policy: the level guard sets it.

A gain that is known beforehand depends on the level too, so what is held of it is a table. What is held of a measured
gain is a curve.
"""

from typing import NamedTuple

import numpy as np

from hearproc.dsp.machine.arrays import Doubles1, Doubles2, Doubles3
from hearproc.dsp.machine.compiler import inline, kernel
from hearproc.dsp.machine.state import Count, count
from hearproc.dsp.machine.stored import Stored, stores
from hearproc.dsp.path.fitting_bands import FittingBands, fixed_bands
from hearproc.dsp.path.stft import Grid

POINTS_HZ = 1000 * 2 ** (np.arange(-21, 27) / 6)
OCTAVES_HZ = POINTS_HZ[3::3]  # half an octave apart, so that each frequency is in two
LOWEST_DBFS, ROW_DB, ROWS = -125.0, 5.0, 26  # of a band at the input
TABLE = 2, len(POINTS_HZ), ROWS


@stores(
    table_db=Stored("refit_held_db", limits=(0, 1000)),
    holding=Stored("refit_holding", limits=(0, 1)),
)
class Hold(NamedTuple):
    points: FittingBands
    octaves: FittingBands
    table_db: Doubles3  # TABLE
    kept_db: Doubles3  # what of that is not to be released
    ears_db: Doubles1  # (2,), a further gain for each
    holding: Count  # 0 only if those are all 0
    gains_db: Doubles2  # (2, points), what they come to at the present levels
    none_db: Doubles2  # the same shape, always 0
    measured_db: Doubles2  # (2, octaves), gains of 0 dB or less
    measuring: Count  # 0 only if those are all 0


def make_hold(grid: Grid) -> Hold:
    return Hold(
        points=fixed_bands(grid, tuple(POINTS_HZ)),
        octaves=fixed_bands(grid, tuple(OCTAVES_HZ)),
        table_db=np.full(TABLE, 0.0),
        kept_db=np.full(TABLE, 0.0),
        ears_db=np.zeros(2),
        holding=count(),
        gains_db=np.zeros(TABLE[:2]),
        none_db=np.zeros(TABLE[:2]),
        measured_db=np.zeros((2, len(OCTAVES_HZ))),
        measuring=count(),
    )


@inline
def interpolated(values: Doubles1, place: float) -> float:
    place = min(max(place, 0.0), len(values) - 1.000001)
    below = int(place)
    return values[below] + (place - below) * (values[below + 1] - values[below])


@kernel
def look_up(state: Hold, places: Doubles1, levels_db: Doubles2, full_scale_db: float) -> None:
    """Write `gains_db`. `levels_db` are the compressor's, and `places` says where each point lies among its bands."""
    for ear in range(2):
        for point in range(len(places)):
            row = (interpolated(levels_db[ear], places[point]) - full_scale_db - LOWEST_DBFS) / ROW_DB
            state.gains_db[ear, point] = state.ears_db[ear] - interpolated(state.table_db[ear, point], row)


@kernel
def release(state: Hold, by_db: float) -> float:
    """Returns the most that any gain rose."""
    risen_db = most_db = 0.0
    for ear in range(2):
        for point in range(len(state.table_db[0])):
            held, kept = state.table_db[ear, point], state.kept_db[ear, point]
            for row in range(ROWS):
                now_db = max(held[row] - by_db, kept[row])
                risen_db, most_db, held[row] = max(risen_db, held[row] - now_db), max(most_db, now_db), now_db
    state.holding = most_db + abs(state.ears_db[0]) + abs(state.ears_db[1]) > 0
    return risen_db


@kernel
def let_go(state: Hold) -> None:
    """Of a program that is no longer heard."""
    for ear in range(2):
        for point in range(len(state.table_db[0])):
            for row in range(ROWS):
                state.table_db[ear, point, row] = state.kept_db[ear, point, row] = 0
        for octave in range(len(state.measured_db[0])):
            state.measured_db[ear, octave] = 0
        state.ears_db[ear] = 0
    state.holding = state.measuring = 0
