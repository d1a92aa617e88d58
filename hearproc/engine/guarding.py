"""The level guard as Python sees it: setting it up, and reading what it allows and holds."""

import math
from typing import NamedTuple

import numpy as np

from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.state import pin
from hearproc.dsp.path.amplification import shelves_db
from hearproc.dsp.path.hold import LOWEST_DBFS, POINTS_HZ, ROW_DB, ROWS
from hearproc.dsp.path.level_guard import BASS, BURST_DB, LEFT, RIGHT, TREBLE, VOLUME, make_level_guard
from hearproc.engine.core import Engine
from hearproc.settings.config import Config
from hearproc.settings.standards import Numbers
from hearproc.settings.targets import gains_in_force_db

LEVER_CONTROLS = {Control.VOLUME_DB: VOLUME, Control.BASS_DB: BASS, Control.TREBLE_DB: TREBLE}
WEARERS_CONTROLS = (*LEVER_CONTROLS, Control.BALANCE_DB)
_CONVERSATION_DB_SPL = 55  # of a band
_SPEECH_ROWS = np.arange(-3, 4)  # round that, from soft speech to loud
_NOTICEABLE_DB = 0.5


class InForce(NamedTuple):
    program: str  # that is heard
    config: Config  # with its latest fitting and controls
    held_db: np.ndarray  # hold.TABLE, of its gains
    kept_db: np.ndarray  # what of that stays held until louder is allowed
    top_hz: float

    def gains_db(self, levels_db_spl: Numbers, frequencies_hz: Numbers) -> np.ndarray:
        """(2, levels, frequencies): the insertion gain for speech of those levels, before the MPO and the limiter."""
        return gains_in_force_db(self.config, self.held_db, levels_db_spl, np.array(frequencies_hz), self.top_hz)


class Guard:
    def __init__(self, main: Engine) -> None:
        """Gains count from those that `main` has now."""
        self.every, self._main, self._starts = main.sample_rate // 1000, main, main.chain.controls.wanted.copy()
        row = (_CONVERSATION_DB_SPL - main.config.levels.input_db_spl - LOWEST_DBFS) / ROW_DB
        self.state = make_level_guard(self.every / main.sample_rate, round(row), shelves_db(POINTS_HZ))
        self._first_db, self._words = main.fitted.plan.known_db, pin(self.state)
        self.address = self._words.ctypes.data

    def start_with(self, heard: Engine, lead_db: np.ndarray) -> None:
        """`lead_db` is (2, points), by its own controls. It starts no louder than the main program would."""
        self.state.leads_db[...] = heard.fitted.plan.known_db + lead_db[..., None] - self._first_db
        hold = heard.chain.fitting.hold
        hold.table_db[...] = np.maximum(self.state.leads_db + self._main.chain.fitting.hold.table_db, 0)
        hold.holding[...], heard.chain.gauge.guard[...] = hold.table_db.any(), self.address

    def value(self, control: Control) -> float:
        """Of the wearer's volume, bass, treble or balance: what it is going to."""
        goals, start = self.state.goals_db, self._starts[control]
        change = goals[RIGHT] - goals[LEFT] if control == Control.BALANCE_DB else goals[LEVER_CONTROLS[control]]
        return round(float(start + change), 6) + 0.0

    def limit_db(self, control: Control) -> float:
        """How far the volume, the bass or the treble may rise."""
        lever = LEVER_CONTROLS[control]
        return round(float(self._starts[control] + max(self.state.highest_db[lever], self.state.levers_db[lever])), 1)

    def allowance_db(self, control: Control) -> float:
        """Its limit if it had all the allowance to itself, which is the same for every program."""
        return round(float(self._starts[control] + self.state.allowance_db), 1)

    def volume_db(self, goal_db: float, *, muted: bool) -> float:
        """How far towards `goal_db` it is, or is about to be. On the way it counts whole decibels."""
        now_db = round(float(self._starts[Control.VOLUME_DB] + self.state.levers_db[VOLUME]), 6)
        reach_db = round(now_db + max(BURST_DB - float(self.state.spent_db), 0) * (not muted), 6)
        return goal_db if goal_db <= reach_db else now_db if muted else float(math.floor(reach_db))

    def short_db(self, heard: Engine) -> float:
        """The most that stays held of its gain for speech."""
        return self._for_speech(heard.chain.fitting.hold.kept_db)

    def unheard_db(self, engine: Engine, heard: Engine) -> float:
        """The most by which its whole fitting gives speech more than has come out, or could have."""
        if engine is heard:
            return self._for_speech(heard.chain.fitting.hold.table_db)
        return self._for_speech(engine.fitted.plan.known_db - self._first_db - self.state.allowance_db)

    def _for_speech(self, table_db: np.ndarray) -> float:
        most_db = float(table_db[..., np.clip(self.state.speech_row + _SPEECH_ROWS, 0, ROWS - 1)].max())
        return round(most_db, 1) if most_db >= _NOTICEABLE_DB else 0.0

    def held_db(self, heard: Engine) -> float:
        """The most that is held just now, at any ear and frequency, of a rise that is under way."""
        hold, state = heard.chain.fitting.hold, self.state
        table_db = (hold.table_db - hold.kept_db)[..., state.speech_row].max()
        return round(float(table_db - hold.measured_db.min() + max((state.goals_db - state.levers_db).max(), 0)), 1)
