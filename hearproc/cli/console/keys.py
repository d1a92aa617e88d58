"""What each key does."""

import time
from pathlib import Path

from hearproc.devices.run import LiveRun
from hearproc.devices.volume_guard import STEP_DB
from hearproc.dsp.control_table import NO_PERIOD, NOISE, Control
from hearproc.errors import HearprocError
from hearproc.files.overwriting import unused_name

_BOUND = [(control, control.row.key) for control in Control if control.row.key]
_ARROWS = {"down/up": "↓↑"}
_ALIASES = {"-": "down", "+": "up"}
HELP = {_ARROWS.get(shown := "/".join(key.keys), shown): key.label for _, key in _BOUND} | {
    "←→": "look",
    "0": "ahead",
    "n": "noise",
    "i": "interferer",
    "r": "reset",
    "s": "save",
    "q": "quit",
}
_TURNS_DEG = {"left": -15, "right": 15}


class Keys:
    def __init__(self, run: LiveRun, state_path: Path | None) -> None:
        self._run, self._state_path = run, state_path
        self._interferers_marked = run.interferers_marked

    def press(self, key: str) -> str:
        """Returns something to tell the user, or an empty string."""
        run, key = self._run, _ALIASES.get(key, key)
        for control, binding in _BOUND:
            if binding.keys == (key,):
                run.set(control, not run.value(control))
            elif key in binding.keys:
                sign = 2 * binding.keys.index(key) - 1
                run.set(control, round(run.value(control) * binding.factor**sign + sign * binding.step, 6))
        guard, volume_db = run.volume_guard, run.value(Control.VOLUME_DB)
        if key == "up" and run.value(Control.MUTE):
            return "The volume does not rise while muted. Press m first."
        if key == "up" and volume_db >= guard.limit_db:
            return f"That is as loud as it goes unasked. Press ! to allow {STEP_DB:g} dB more."
        if key == "!":
            guard.permit_more(volume_db)
            return f"The volume may now rise to {guard.limit_db:+g} dB."
        if key in (*_TURNS_DEG, "0"):
            if run.engine.config.beamformer.mode != "guided":
                return "Only a guided beamformer takes a direction: use the preset default or quality."
            run.set(Control.LOOK_DEG, 0 if key == "0" else (run.look_deg + _TURNS_DEG[key] + 180) % 360 - 180)
        elif key in ("n", "i"):
            return self._calibrate(key)
        elif key == "r":
            run.set(Control.PERIOD, NO_PERIOD)
            run.set(Control.RESET, 1)
            self._interferers_marked = 0
            return "Forgot all that was learnt."
        elif key == "s":
            return self._save()
        return ""

    def _calibrate(self, key: str) -> str:
        """A period's own key ends it; the other key goes straight on to its period."""
        run = self._run
        period, slots = run.value(Control.PERIOD), len(run.engine.config.microphones.channels) - 2
        if period >= NOISE and (period == NOISE) == (key == "n"):
            run.set(Control.PERIOD, NO_PERIOD)
        elif run.value(Control.FREEZE):
            return "Nothing is learnt while frozen. Press f first."
        elif key == "n":
            run.set(Control.PERIOD, NOISE)
        elif not slots:
            return "Two microphones leave no room for an interferer."
        else:
            number = max(self._interferers_marked, run.interferers_marked)
            self._interferers_marked = number + 1
            run.set(Control.PERIOD, NOISE + 1 + number % slots)
            return f"This replaces interferer {number % slots + 1} of {slots}." if number >= slots else ""
        return ""

    def _save(self) -> str:
        path = self._state_path or unused_name(Path(time.strftime("hearproc-%Y%m%d-%H%M%S.state")))
        try:
            self._run.save_state(path)
        except HearprocError as error:
            return str(error)
        return f"Saved the state to {path}."
