"""The one rule of a blinded run: nothing is shown or changed that could tell the programs apart, but by ear.

`Live` applies it, and the console, OSC and the pages are its clients.
"""

import math
from typing import Any

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.engine.signals import AXES
from hearproc.errors import HearprocError

HIDDEN_CONTROLS = frozenset(control for control in Control if control.row.own or control == Control.LOOK_DEG)
# Beside the unprocessed sound, the program that sounds the same would be known.
LOCKED_CONTROLS = HIDDEN_CONTROLS | {Control.BYPASS}
_EARS = "left ear", "right ear"


def refusal(what: str) -> HearprocError:
    return HearprocError(f"{what} is hidden in a blinded run, since it would tell the programs apart.")


def blinded_value(control: Control, value: float) -> float:
    return math.nan if control in HIDDEN_CONTROLS else value


def blinded_status(status: dict[str, Any]) -> dict[str, Any]:
    return status | {
        **dict.fromkeys(("beamformer", "remote", "held_back_db", "refit_short_db")),
        "levels_dbfs": status["levels_dbfs"] | dict.fromkeys(_EARS),
        "problems": {name: text for name, text in status["problems"].items() if name not in _EARS},
    }


def blinded_signals(main: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From the signals of one fixed program, since even their shapes would tell."""
    shown = (*AXES, "microphones", "input_levels_dbfs")
    return {name: values if name in shown else np.full_like(values, np.nan) for name, values in main.items()}
