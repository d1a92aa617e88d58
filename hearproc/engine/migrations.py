"""Bringing a stored state up to today's format, one version at a time.

An array or a control that is merely new needs nothing here: a file that lacks it loads, and it starts fresh. A step is
for a changed name, shape or meaning. It may not use today's state classes, which will move on without it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Snapshot(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def _from_1(state: Snapshot) -> None:
    """The compressor's levels were in the header."""
    if "compressor_levels_db" in state.header:
        state.arrays["compressor_levels_db"] = np.array(state.header.pop("compressor_levels_db"), np.float64)


_STEPS: tuple[Callable[[Snapshot], None], ...] = (_from_1,)  # each changes a state in place, to the next version
VERSION = len(_STEPS) + 1


def migrated(state: Snapshot) -> Snapshot:
    if state.header["version"] not in range(1, VERSION + 1):
        raise ValueError(f"it claims format {state.header['version']!r}")
    result = Snapshot(state.header | {"version": VERSION}, dict(state.arrays))
    for step in _STEPS[state.header["version"] - 1 :]:
        step(result)
    return result
