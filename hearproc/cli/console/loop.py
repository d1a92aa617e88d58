"""Watching a live run until it is to stop: a console on a terminal, plain lines elsewhere."""

import signal
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live as Display
from rich.text import Text

from hearproc.cli.console import view
from hearproc.cli.console.keyboard import keyboard
from hearproc.cli.console.keys import Keys
from hearproc.cli.links import Link
from hearproc.cli.messages import say
from hearproc.errors import HearprocError
from hearproc.live import Live

_TICK_S = 0.1
_STATUS_EVERY_S = 5
_NOTICE_S = 6

Tick = Callable[[view.Status, float], bool]  # shows the status, and waits up to so many seconds; true if the user quits


@contextmanager
def stop_requests() -> Iterator[list[str]]:
    """The names of the signals that have come. They interrupt nothing, so the recording is always finished."""
    received: list[str] = []
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]  # under nohup
    before = [signal.signal(n, lambda n, _: received.append(signal.Signals(n).name)) for n in numbers]
    try:
        yield received
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def monitor(live: Live, keys: Keys, duration_s: float, signals: list[str], links: list[Link]) -> str:
    """The console keeps `links` in view. Returns why it ended. Raises HearprocError when the device has stopped."""
    console = Console()
    interactive = sys.stdin and sys.stdin.isatty() and sys.stdout.isatty() and not console.is_dumb_terminal
    with _console(live, keys, console, links) if interactive else _log(live) as tick:
        while not signals and (status := live.status())["duration_s"] < duration_s:
            if status["error"]:
                raise HearprocError(status["error"])
            if tick(status, min(_TICK_S, max(duration_s - status["duration_s"], 0.001))):
                return "Quit"
    return f"Stopped by {signals[0].replace('SIGINT', 'Ctrl-C')}" if signals else "Finished"


def _pressed(keys: Keys, key: str) -> str:
    try:
        return keys.press(key)
    except HearprocError as error:
        return str(error)


@contextmanager
def _console(live: Live, keys: Keys, console: Console, links: list[Link]) -> Iterator[Tick]:
    notice, noticed_at, codes = "", 0.0, deque([None, *(link for link in links if link.code)])
    lines = [Text(link.line) for link in links] + [Text("Press c for a QR code.")] * (len(codes) > 1)

    def tick(status: view.Status, wait_s: float) -> bool:
        nonlocal notice, noticed_at
        shown = notice if time.monotonic() - noticed_at < _NOTICE_S else ""
        page = (
            [Text(codes[0].code), Text(f"{codes[0].line}  (c: next)")]
            if codes[0]
            else [view.screen(live, status, shown), *lines]
        )
        display.update(Group(*page), refresh=True)
        pressed = read_keys(wait_s)
        for key in pressed:
            if key == "c":
                codes.rotate(-1)
            elif text := _pressed(keys, key):
                notice, noticed_at = text, time.monotonic()
        return "q" in pressed

    with keyboard() as read_keys, Display(console=console, screen=True, auto_refresh=False) as display:
        yield tick


@contextmanager
def _log(live: Live) -> Iterator[Tick]:
    """A status line now and then, and each change of state or new problem once."""
    said: list[str] = []
    next_status_s = _STATUS_EVERY_S

    def tick(status: view.Status, wait_s: float) -> bool:
        nonlocal said, next_status_s
        problems = [*status["alerts"], *(f"{name}: {text}" for name, text in status["problems"].items())]
        program = [f"Program {status['program']}."] * (len(status["programs"]) > 1)
        lines = [view.header(status), *program, view.guidance(live, status)[0], *(f"Warning: {x}" for x in problems)]
        for line in lines:
            if line not in said:
                say(line)
        said = lines
        if status["duration_s"] >= next_status_s:
            next_status_s += _STATUS_EVERY_S
            levels = " ".join(f"{max(level, -99):.0f}" for level in view.levels_of(status).values())
            say(f"{view.progress(status)}  dBFS {levels}")
        time.sleep(wait_s)
        return False

    yield tick
