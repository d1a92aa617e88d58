"""What each key does."""

import time
from pathlib import Path

from hearproc.audio.live import LiveRun
from hearproc.dsp.controls import NO_PERIOD, NOISE, Control
from hearproc.errors import HearprocError

HELP = (  # line by line
    {"b": "A/B", "↑↓": "volume", "m": "mute", "←→": "look", "0": "ahead", "n": "noise", "i": "interferer", "q": "quit"},
    {"f": "freeze", "r": "reset", "s": "save", "t/T": "time constant", "p/P": "p", "g/G": "interferer gain"},
)
_TOGGLES = {"b": Control.BYPASS, "m": Control.MUTE, "f": Control.FREEZE}
_STEPS = {
    "up": (Control.VOLUME_DB, 1),
    "down": (Control.VOLUME_DB, -1),
    "+": (Control.VOLUME_DB, 1),
    "-": (Control.VOLUME_DB, -1),
    "P": (Control.P, 0.1),
    "p": (Control.P, -0.1),
    "G": (Control.INTERFERER_GAIN_DB, 2),
    "g": (Control.INTERFERER_GAIN_DB, -2),
}
_TIME_FACTORS = {"T": 1.25, "t": 0.8}
_TURNS_DEG = {"left": -15, "right": 15}


class Keys:
    def __init__(self, run: LiveRun, state_path: Path | None) -> None:
        self._run, self._state_path = run, state_path
        self._interferers_marked = run.interferers_marked

    def press(self, key: str) -> str:
        """Returns something to tell the user, or an empty string."""
        run = self._run
        if key in _TOGGLES:
            run.set(_TOGGLES[key], not run.value(_TOGGLES[key]))
        elif key in _STEPS:
            control, step = _STEPS[key]
            run.set(control, round(run.value(control) + step, 6))
        elif key in _TIME_FACTORS:
            run.set(Control.TIME_CONSTANT_S, run.value(Control.TIME_CONSTANT_S) * _TIME_FACTORS[key])
        elif key in (*_TURNS_DEG, "0"):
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
        path = self._state_path or Path(time.strftime("hearproc-%Y%m%d-%H%M%S.state"))
        try:
            self._run.save_state(path)
        except HearprocError as error:
            return str(error)
        return f"Saved the state to {path}."
