"""The controls as users set and read them: by name, and checked."""

import difflib
import math
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Real

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.guided.attention import IN_FRONT
from hearproc.engine.core import Engine
from hearproc.engine.schedule import check_can_look, control_range
from hearproc.engine.wiring.findings import reordering
from hearproc.errors import HearprocError
from hearproc.numeric import wrapped_deg
from hearproc.settings.config import Config
from hearproc.settings.presets import revise

NAMES = {control.name.lower(): control for control in Control if not control.row.private}


def control_named(name: str) -> Control:
    if not isinstance(name, str) or name not in NAMES:
        close = difflib.get_close_matches(str(name), NAMES, 1)
        hint = f"Did you mean {close[0]}?" if close else f"There are {', '.join(NAMES)}."
        raise HearprocError(f"There is no control {name!r}. {hint}")
    return NAMES[name]


def checked_command(name: str, value: object, config: Config, programs: Mapping[str, Config]) -> tuple[Control, float]:
    """`config` is the main one of `programs`."""
    control = control_named(name)
    if control == Control.REORDERED and isinstance(value, str | list | tuple):
        value = _reordering(value, len(config.microphones.channels))
    number = checked_value(control, value, config, list(programs))
    if control == Control.LOOK_DEG and not any(each.beamformer.mode == "guided" for each in programs.values()):
        check_can_look(config)
    return control, number


def _reordering(order: str | Sequence[object], count: int) -> int:
    words = re.split(r"[\s,]+", order.strip()) if isinstance(order, str) else order
    known: dict[object, int] = {key: m for m in range(count) for key in (m + 1, str(m + 1))}
    places = [known.get(x, -1) if isinstance(x, str | Real) else -1 for x in words]
    if sorted(places) != list(range(count)):
        raise HearprocError(f"reordered takes each of the microphones 1 to {count} once, but got {order!r}.")
    return reordering(places)


def checked_value(control: Control, value: object, config: Config, programs: Sequence[str]) -> float:
    name, (low, high) = control.name.lower(), control_range(control, config)
    if control == Control.PROGRAM:
        if isinstance(value, str) and value in programs:
            return programs.index(value)
        if not isinstance(value, Real) or value not in range(len(programs)):
            raise HearprocError(f"There is no program {value!r}. There are {', '.join(programs)}, numbered from 0.")
    if not isinstance(value, Real | np.bool_):
        raise HearprocError(f"{name} takes a number, but got {value!r}.")
    number = float(value) if abs(value) < 1e300 else math.nan  # type: ignore[operator]
    if not low <= number <= high or (control.row.whole and number % 1):
        kind = "a whole number" if control.row.whole else "a number"
        raise HearprocError(f"{name} takes {kind} from {low:g} to {high:g}, but got {value!r}.")
    return number


def as_set(config: Config, value: Callable[[Control], float]) -> Config:
    """With each control that starts from a setting as it is now."""
    controls = [each for each in Control if each.row.setting]
    values = {each.row.setting: min(max(value(each), each.row.low), each.row.high) for each in controls}
    return revise(config, values | {Control.MATCH_LOUDNESS.row.setting: value(Control.MATCH_LOUDNESS) > 0.5})


def idle_controls(config: Config) -> dict[str, str]:
    """Those that do nothing in this config, with the reason."""
    mode = config.beamformer.mode
    unguided = () if mode == "guided" else ("floor_db", "look_deg", "yaw_deg", "automatic")
    fixed = () if mode in ("guided", "calibrated") else ("time_constant_s", "p", "interferer_gain_db", "period")
    idle = {} if config.postfilter.enabled else {"floor_db": "The post-filter is off."}
    idle |= {} if config.remote_use() in ("guided", "plain") else {"remote_mix": "No remote microphone is mixed in."}
    return idle | dict.fromkeys(unguided + fixed, f"It does nothing in the mode {mode}.")


def control_value(engine: Engine, control: Control) -> float:
    """What it was last set to. The look is the one in force, in the room; NaN for none."""
    wanted, attention = engine.chain.controls.wanted, engine.chain.guide.attention
    if not math.isnan(value := float(wanted[control])):
        return value
    if attention.choice == IN_FRONT or wanted[Control.AUTOMATIC] or wanted[Control.RESET]:
        return math.nan
    return round(-wrapped_deg(-float(attention.look_deg + attention.yaw_deg)), 6) + 0.0  # behind is +180
