"""The listener's page of a listening test."""

import base64
import io
import threading
from collections.abc import Callable
from functools import partial

import soundfile

from hearproc.listening.results import PAGE
from hearproc.listening.session import Session
from hearproc.web.channel import Message, View, field
from hearproc.web.server import WebServer

LISTENER = "listener"
_NEWS_S = 0.5


def serve_test(server: WebServer, session: Session) -> None:
    lock = threading.Lock()
    in_use: Message = {"page": None}  # the page that sent the last command, by its own random name

    def sound(step: int, _: Message) -> Message:
        soundfile.write(file := io.BytesIO(), session.sound(step), session.design.sample_rate, "PCM_24", format="WAV")
        return {"sound": base64.b64encode(file.getvalue()).decode()}

    def in_turn(action: Callable[[int, Message], Message | None], message: Message) -> Message | None:
        with lock:
            in_use["page"] = field(message, "page", str)[:40] if "page" in message else None
            return action(field(message, "step", int), message)

    def results() -> str | None:
        with lock:
            return (
                (session.folder / PAGE).read_text(encoding="utf-8")
                if session.finished and not session.trouble
                else None
            )

    actions: dict[str, Callable[[int, Message], Message | None]] = {
        "sound": sound,
        "claim": lambda _step, _message: None,
        "volume": lambda step, message: session.change_volume(step, louder=field(message, "louder", bool)),
        "level": lambda step, _: session.accept_level(step),
        "side": lambda step, message: session.name_side(step, field(message, "side", str)),
        "answer": lambda step, message: session.answer(step, field(message, "digits", str)),
    }
    commands = {name: partial(in_turn, action) for name, action in actions.items()}
    view = View(
        "listen.html", LISTENER, lambda: {"test": session.state() | in_use}, _NEWS_S, commands, frozenset(commands)
    )
    server.serve({"/": view}, {"/results": results})
