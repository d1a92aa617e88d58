"""What a blinded run may show: nothing that depends on which program is heard, but for its label and the meters.

`Live` applies this, and the console and OSC are its clients.
"""

import math
from typing import Any

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.engine.signals import AXES

HIDDEN_CONTROLS = frozenset(control for control in Control if control.row.own or control == Control.LOOK_DEG)


def blinded_value(control: Control, value: float) -> float:
    return math.nan if control in HIDDEN_CONTROLS else value


def blinded_status(status: dict[str, Any]) -> dict[str, Any]:
    return status | {"beamformer": None, "held_back_db": None}


def blinded_signals(main: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """From the signals of one fixed program, since even their shapes would tell."""
    shown = (*AXES, "microphones", "input_levels_dbfs")
    return {name: values if name in shown else np.full_like(values, np.nan) for name, values in main.items()}
