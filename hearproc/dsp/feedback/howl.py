"""Turning a howl down. A howl and a loud tone look alike, so the gain dips for a moment: only a howl dies of that."""

import math
from typing import NamedTuple

from hearproc.dsp.machine.compiler import kernel
from hearproc.dsp.machine.state import Count, Number, count, number
from hearproc.dsp.machine.stored import Stored, stores

_DIP_DB, _DEEPEST_DB = 10.0, 80.0
DIP_S = 0.14  # long enough for the longest loop to go round twice, and for that to be measured
_DIED = 0.25  # of the power before the dip
_EXCUSED_S = 5.0  # after a dip that found a tone, none no louder gets another until it has paused so long
_RECOVERY_DB_PER_S = 60.0
_REPEAT_S = 4.0  # each howl that soon after the last slows the recovery
_ECHO_S = 0.3  # for which a howl stays in the convolutional filter's taps
_LIKELY, _LIKELY_IN_LOOP = 0.8, 0.2  # the suspicion that stops the beamformer's learning; loud speech passes the second
_SECONDS = 0, 1e3


@stores(
    reduction_db=Stored("reduction_db", limits=(0, _DEEPEST_DB)),
    suspicion=Stored("suspicion", limits=(0, 2)),
    dip_s=Stored("dip_s", limits=(-1, 1)),
    before_db=Stored("before_db", limits=(0, _DEEPEST_DB)),
    power=Stored("power", limits=(0, 1e38)),
    excused_s=Stored("excused_s", limits=_SECONDS),
    wary_s=Stored("wary_s", limits=_SECONDS),
    echo_s=Stored("echo_s", limits=_SECONDS),
    repeats=Stored("repeats", limits=(0, 8)),
)
class HowlGuard(NamedTuple):
    reduction_db: Number
    suspicion: Number  # the gain dips when this reaches 1
    dip_s: Number  # left of the dip
    before_db: Number  # the reduction before it
    power: Number  # at the microphones, before it
    excused_s: Number  # left
    wary_s: Number  # left of the time in which another howl counts as a repeat
    echo_s: Number  # left of the time in which the beamformer is to learn nothing
    repeats: Count
    howls: Count  # that were confirmed


def make_howl_guard() -> HowlGuard:
    return HowlGuard._make(count() if name in ("repeats", "howls") else number() for name in HowlGuard._fields)


@kernel
def watch_for_howl(
    state: HowlGuard, suspicion: float, power: float, limited: float, in_loop: bool, step_s: float
) -> None:
    """`suspicion` is per second, `power` the microphones', and `limited` the limiter's input over its ceiling."""
    likely = state.suspicion > (_LIKELY_IN_LOOP if in_loop else _LIKELY)
    state.echo_s = _ECHO_S if state.dip_s > 0 or likely else max(state.echo_s - step_s, 0)
    if state.dip_s > 0:
        state.dip_s -= step_s
        if power < _DIED * state.power:
            state.repeats = min(state.repeats + 1, 8) if state.wary_s > 0 else 0
            state.howls, state.wary_s, state.dip_s, state.excused_s = state.howls + 1, _REPEAT_S, 0.0, 0.0
        elif state.dip_s <= 0:
            state.reduction_db, state.excused_s = state.before_db, _EXCUSED_S
        return
    slowing = max(state.repeats - in_loop, 0)  # a canceller may need one more try
    state.reduction_db = max(state.reduction_db - step_s * _RECOVERY_DB_PER_S / (1 + slowing**2), 0)
    state.wary_s = max(state.wary_s - step_s * (state.reduction_db == 0), 0)
    state.excused_s = max(state.excused_s - step_s, 0)
    if suspicion and state.excused_s and power < 2 * state.power:
        state.excused_s, suspicion = _EXCUSED_S, 0.0
    state.suspicion = state.suspicion + suspicion * step_s if suspicion else state.suspicion * math.exp(-step_s / 0.05)
    if state.suspicion >= 1:
        state.suspicion, state.dip_s, state.before_db, state.power = 0.0, DIP_S, state.reduction_db, power
        state.reduction_db = min(state.reduction_db + _DIP_DB + 20 * math.log10(max(limited, 1)), _DEEPEST_DB)
