"""What each key does."""

import math
import time
from pathlib import Path

from hearproc.dsp.control_table import NO_PERIOD, NOISE, Control
from hearproc.dsp.path.level_guard import STEP_DB
from hearproc.errors import HearprocError
from hearproc.files.overwriting import unused_name
from hearproc.live import Live
from hearproc.numeric import wrapped_deg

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
    def __init__(self, live: Live, state_path: Path | None) -> None:
        self._live, self._state_path = live, state_path
        self._interferers_marked = 0
        self.saved = False

    def press(self, key: str) -> str:
        """Returns something to tell the user, or an empty string."""
        live, key, names = self._live, _ALIASES.get(key, key), self._live.programs
        if key == "\t" or (key == "b" and live.key):  # the unprocessed sound would show which program is which
            live.set("program", (names.index(live.get("program")) + 1) % len(names))
        elif key in map(str, range(1, len(names) + 1)):
            live.set("program", int(key) - 1)
        elif key == "!":
            live.allow_louder()
            return f"The volume may now rise to {live.status()['volume_limit_db']:+g} dB."
        elif key in (*_TURNS_DEG, "0"):
            return self._turn(key)
        elif key in ("n", "i"):
            return self._calibrate(key)
        elif key == "r":
            live.set("period", NO_PERIOD)
            live.set("reset", 1)
            self._interferers_marked = 0
            return "Forgot all that was learnt."
        elif key == "s":
            return self._save()
        else:
            return self._adjust(key)
        return ""

    def _adjust(self, key: str) -> str:
        live = self._live
        for control, binding in _BOUND:
            name, row = control.name.lower(), control.row
            if binding.keys == (key,):
                live.set(name, not live.get(name))
            elif key in binding.keys:
                if math.isnan(live.get(name)):
                    return f"The {binding.label} is hidden in a blinded run."
                sign = 2 * binding.keys.index(key) - 1
                value = round(live.get(name) * binding.factor**sign + sign * binding.step, 6)
                if reason := live.set(name, min(max(value, row.low), row.high)):
                    muted = name == "volume_db" and live.get("mute")
                    return f"{reason} " + ("Press m first." if muted else f"Press ! to allow {STEP_DB:g} dB more.")
        return ""

    def _turn(self, key: str) -> str:
        """With no look so far, it turns from the talker's direction, to the nearest step."""
        live, beamformer = self._live, self._live.status()["beamformer"]
        if not beamformer or beamformer["mode"] != "guided":
            return "Only a guided beamformer takes a direction: use the preset default or quality, and no --blind."
        look_deg, yaw_deg, step_deg = live.get("look_deg"), live.get("yaw_deg"), _TURNS_DEG["right"]
        if math.isnan(look_deg):
            look_deg = step_deg * round((beamformer["direction_deg"] + yaw_deg) / step_deg)
        live.set("look_deg", yaw_deg if key == "0" else wrapped_deg(look_deg + _TURNS_DEG[key]))
        return ""

    def _calibrate(self, key: str) -> str:
        """A period's own key ends it; the other key goes straight on to its period."""
        live = self._live
        period, slots = live.get("period"), len(live.config.microphones.channels) - 2
        if period >= NOISE and (period == NOISE) == (key == "n"):
            live.set("period", NO_PERIOD)
        elif live.get("freeze"):
            return "Nothing is learnt while frozen. Press f first."
        elif key == "n":
            live.set("period", NOISE)
        elif not slots:
            return "Two microphones leave no room for an interferer."
        else:
            number = max(self._interferers_marked, (live.status()["beamformer"] or {}).get("interferers", 0))
            self._interferers_marked = number + 1
            live.set("period", NOISE + 1 + number % slots)
            return f"This replaces interferer {number % slots + 1} of {slots}." if number >= slots else ""
        return ""

    def _save(self) -> str:
        path = self._state_path or unused_name(Path(time.strftime("hearproc-%Y%m%d-%H%M%S.state")))
        try:
            self._live.save_state(path)
        except HearprocError as error:
            return str(error)
        self.saved = True
        return f"Saved the state to {path}."
