"""The experimenter's and the wearer's view of a live run. `Live` guards the level, and hides what blinding hides."""

import math
import time
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import segno

from hearproc.dsp.control_table import Control
from hearproc.engine.named_controls import NAMES
from hearproc.engine.schedule import control_range
from hearproc.errors import HearprocError
from hearproc.live import Live
from hearproc.web.access import Access
from hearproc.web.channel import Message, View, field
from hearproc.web.fitting_editor import FittingEditor
from hearproc.web.pictures import pictures_of

EXPERIMENTER, WEARER = ROLES = "experimenter", "wearer"
PATHS = {EXPERIMENTER: "/", WEARER: "/wearer"}
_WEARERS = "volume_db", "bass_db", "treble_db", "balance_db", "program", "mute"
_UNITS = {"db": "dB", "deg": "°", "s": "s"}
_FRAME_S, _WEARERS_FRAME_S = 0.045, 0.2


def _described(name: str, live: Live) -> dict[str, Any]:
    control = NAMES[name]
    row, (low, high), (stem, _, suffix) = control.row, control_range(control, live.config), name.rpartition("_")
    switch, plain = row.key and len(row.key.keys) == 1, (stem if suffix in _UNITS else name).replace("_", " ")
    kind = "button" if row.momentary and row.whole else "switch" if switch else "slider" if row.key else "number"
    return {
        "name": name,
        "label": row.key.label if row.key else plain,
        "meaning": row.meaning.replace("`", ""),
        "unit": _UNITS.get(suffix, ""),
        "kind": kind,
        "low": low,
        "high": high,
        "step": (row.key and row.key.step) or (1 if row.whole else None),
        "logarithmic": bool(row.key and row.key.factor != 1),
        "usual": bool(row.key) or control == Control.RESET,
    }


class LiveViews:
    def __init__(self, live: Live, access: Access) -> None:
        self._live, self._blind = live, bool(live.key)
        # A change of one program's fitting, or the unprocessed sound beside it, would tell which it is.
        self._editor = None if self._blind else FittingEditor(live)
        self._names = [
            name for name in NAMES if not self._blind or (name != "bypass" and self._value(name) is not None)
        ]
        link = access.link(WEARER, PATHS[WEARER])
        qr = segno.make(link).svg_data_uri(scale=4, light="white") if access.tokens else None
        self._setup = self._setup_of(self._names) | {"wearer_link": link, "wearer_qr": qr}
        self._wearers_setup = self._setup_of(list(_WEARERS))
        self._frame = lru_cache(1)(self._take_frame)

    def views(self) -> dict[str, View]:
        editing = self._editor.commands() if self._editor else {}
        panel = {"set": self._set, "louder": lambda _: self._live.allow_louder(), **editing}
        wearers = {"set": self._wearer_sets} | ({"rate": self._rate, "prefer": self._prefer} if self._blind else {})
        return {
            PATHS[EXPERIMENTER]: View(
                "panel.html", EXPERIMENTER, self._news, _FRAME_S, panel, frozenset(editing), _mutes
            ),
            PATHS[WEARER]: View("wearer.html", WEARER, self._wearers_news, _WEARERS_FRAME_S, wearers, urgent=_mutes),
        }

    def _setup_of(self, names: list[str]) -> dict[str, Any]:
        return {
            "controls": [_described(name, self._live) for name in names if name != "program"],
            "programs": self._live.programs,
            "blind": self._blind,
            "recorded": self._live.status()["recorded_s"] is not None,
        }

    def _value(self, name: str) -> float | str | None:
        value = self._live.get(name)
        return None if isinstance(value, float) and math.isnan(value) else value

    def _take_frame(self, tick: int) -> dict[str, Any]:
        """One for all pages."""
        return {"tick": tick, "status": self._live.status(), **pictures_of(self._live.signals())}

    def _news(self) -> Mapping[str, Any]:
        return {
            "setup": self._setup,
            "values": {name: self._value(name) for name in self._names},
            "frame": self._frame(int(time.monotonic() / _FRAME_S)),
            **(self._editor.news() if self._editor else {}),
        }

    def _wearers_news(self) -> Mapping[str, Any]:
        """No meter: even the level at the ears could tell two programs apart."""
        status = self._live.status()
        return {
            "setup": self._wearers_setup,
            "values": {name: self._value(name) for name in _WEARERS},
            "run": {key: status[key] for key in ("running", "volume_limit_db")},
        }

    def _set(self, message: Message) -> Message:
        if (name := field(message, "name", str)) in NAMES and name not in self._names:
            raise HearprocError(f"{name} is hidden in a blinded run.")
        return {"notice": self._live.set(name, field(message, "value", int, float, bool, str))}

    def _wearer_sets(self, message: Message) -> Message:
        if field(message, "name", str) not in _WEARERS:
            raise HearprocError(f"The wearer's page sets only {', '.join(_WEARERS)}.")
        return self._set(message)

    def _rate(self, message: Message) -> Message:
        self._live.rate(field(message, "program", str), field(message, "rating", int, float), _comment(message))
        return {"notice": "Your rating is saved."}

    def _prefer(self, message: Message) -> Message:
        pair = field(message, "program", str), field(message, "other", str)
        self._live.prefer(*pair, _comment(message), equal=message.get("equal") is True)
        return {"notice": "Your preference is saved."}


def _comment(message: Message) -> str:
    return str(field(message, "comment", str)) if "comment" in message else ""


def _mutes(message: Message) -> bool:
    return (message["type"], message.get("name"), message.get("value")) == ("set", "mute", 1)
