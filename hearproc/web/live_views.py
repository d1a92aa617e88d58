"""The experimenter's and the wearer's view of a live run. `Live` guards the level, and hides what blinding hides."""

import json
import math
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from itertools import product
from typing import Any

import segno

from hearproc.devices.blinding import LOCKED_CONTROLS
from hearproc.dsp.control_table import Control
from hearproc.engine.named_controls import NAMES, idle_controls
from hearproc.engine.remote_link import in_words
from hearproc.engine.schedule import control_range
from hearproc.errors import HearprocError
from hearproc.live import Live
from hearproc.settings.config import Config
from hearproc.web.access import Access
from hearproc.web.channel import Message, View, field
from hearproc.web.fitting_editor import FittingEditor
from hearproc.web.pictures import pictures_of

EXPERIMENTER, WEARER = ROLES = "experimenter", "wearer"
PATHS = {EXPERIMENTER: "/", WEARER: "/wearer"}
_WEARERS = "volume_db", "bass_db", "treble_db", "balance_db", "remote_mix", "program", "mute"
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
        self._editor = None if self._blind else FittingEditor(live)
        self._names = [name for name, control in NAMES.items() if not (self._blind and control in LOCKED_CONTROLS)]
        self._run_id, self._judging = secrets.token_hex(4), threading.Lock()
        self._judged: dict[tuple[object, ...], str] = {}  # the comment of each, since the last switch
        link = access.link(WEARER, PATHS[WEARER])
        qr = segno.make(link).svg_data_uri(scale=4, light="white") if access.tokens else None
        self._setup = self._setup_of(self._names) | {"wearer_link": link, "wearer_qr": qr}
        mixed = not self._blind and any("remote_mix" not in idle_controls(live.config_of(x)) for x in live.programs)
        self._wearers = [name for name in _WEARERS if mixed or name != "remote_mix"]
        self._wearers_setup = self._setup_of(self._wearers)
        self._frame = lru_cache(1)(self._take_frame)

    def views(self) -> dict[str, View]:
        editing = self._editor.commands() if self._editor else {}
        panel = {"set": self._set, "louder": lambda _: self._live.allow_louder(), **editing}
        judging = {"rate": self._rate, "prefer": self._prefer, "comment": self._remark} if self._blind else {}
        wearers = {"set": self._wearer_sets} | judging
        slow, late = frozenset(editing), frozenset(panel) - {"save"}
        view = View("panel.html", EXPERIMENTER, self._news, _FRAME_S, panel, slow, _mutes, late)
        return {
            PATHS[EXPERIMENTER]: view._replace(finish=self._editor.finish) if self._editor else view,
            PATHS[WEARER]: View(
                "wearer.html", WEARER, self._wearers_news, _WEARERS_FRAME_S, wearers, urgent=_mutes, perishable=late
            ),
        }

    def _setup_of(self, names: list[str]) -> dict[str, Any]:
        return {
            "controls": [_described(name, self._live) for name in names if name != "program"],
            "programs": self._live.programs,
            "blind": self._blind,
            "run_id": self._run_id,
            "recorded": self._live.status()["takes_ratings"],
        }

    def _value(self, name: str) -> float | str | None:
        value = self._live.get(name)
        return None if isinstance(value, float) and math.isnan(value) else value

    def _take_frame(self, tick: int) -> dict[str, Any]:
        """One for all pages."""
        status = self._live.status()
        remote = status["remote"] and in_words(status["remote"])
        return {"tick": tick, "status": status, "remote": remote, **pictures_of(self._live.signals())}

    def _news(self) -> Mapping[str, Any]:
        return {
            "setup": self._setup,
            "values": {name: self._value(name) for name in self._names},
            "idle": {} if self._blind else idle_controls(self._live.config_of(self._live.get("program"))),
            "frame": self._frame(int(time.monotonic() / _FRAME_S)),
            **(self._editor.news() if self._editor else {}),
        }

    def _wearers_news(self) -> Mapping[str, Any]:
        """No meter: even the level at the ears could tell two programs apart."""
        status = self._live.status()
        return {
            "setup": self._wearers_setup,
            "values": {name: self._value(name) for name in self._wearers},
            "run": {key: status[key] for key in ("running", "volume_limit_db")},
        }

    def _set(self, message: Message) -> Message:
        return {"notice": self._live.set(field(message, "name", str), field(message, "value", int, float, bool, str))}

    def _wearer_sets(self, message: Message) -> Message:
        if field(message, "name", str) not in self._wearers:
            raise HearprocError(f"The wearer's page sets only {', '.join(self._wearers)}.")
        return self._set(message)

    def _rate(self, message: Message) -> Message:
        rating = field(message, "program", str), field(message, "rating", int, float)
        return self._once("rating", rating, _comment(message), partial(self._live.rate, *rating))

    def _prefer(self, message: Message) -> Message:
        pair, equal = (field(message, "program", str), field(message, "other", str)), message.get("equal") is True
        return self._once(
            "preference", (*pair, equal), _comment(message), partial(self._live.prefer, *pair, equal=equal)
        )

    def _remark(self, message: Message) -> Message:
        program = field(message, "program", str)
        return self._once("comment", (program,), _comment(message), partial(self._live.comment, program))

    def _once(self, kind: str, what: tuple[object, ...], comment: str, write: Callable[[str], None]) -> Message:
        """The same again, with no switch and no new word in between, is a second tap or a retry."""
        with self._judging:
            key = kind, *what, self._live.status()["switches"]
            if key in self._judged and comment in ("", self._judged[key]):
                return {"notice": f"That {kind} is saved already."}
            write(comment)
            self._judged = {key: comment}
        return {"notice": f"Your {kind} is saved."}


def no_louder(pages: list[str], config: Config) -> dict[str, float]:
    """How a run starts if `pages` of an earlier one are open: muted, and with the lowest that any of them showed."""
    controls: dict[str, float] = {"mute": 1} if pages else {}
    for page, name in product(pages, ("volume_db", "bass_db", "treble_db")):
        with suppress(ValueError, LookupError, TypeError, RecursionError, OverflowError):
            if (
                NAMES[name].row.low
                <= (value := float(json.loads(page)[name]))
                < controls.get(name, getattr(config.output, name))
            ):
                controls[name] = value
    return controls


def _comment(message: Message) -> str:
    return str(field(message, "comment", str)) if "comment" in message else ""


def _mutes(message: Message) -> bool:
    return (message["type"], message.get("name"), message.get("value")) == ("set", "mute", 1)
