"""Watching a live run until it is to stop: a console on a terminal, plain lines elsewhere."""

import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.live import Live

from hearproc.cli.console import view
from hearproc.cli.console.keyboard import keyboard
from hearproc.cli.console.keys import Keys
from hearproc.cli.messages import say
from hearproc.devices.run import LiveRun

_TICK_S = 0.1
_STATUS_EVERY_S = 5
_NOTICE_S = 6

Tick = Callable[[float], bool]  # shows the run, and waits up to so many seconds; true if the user quits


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


def monitor(run: LiveRun, duration_s: float, state_path: Path | None, signals: list[str]) -> str:
    """Returns why it ended."""
    console = Console()
    interactive = sys.stdin and sys.stdin.isatty() and sys.stdout.isatty() and not console.is_dumb_terminal
    with _console(run, console, state_path) if interactive else _log(run) as tick:
        while not signals and run.elapsed_s < duration_s:
            if tick(min(_TICK_S, max(duration_s - run.elapsed_s, 0.001))):
                return "Quit"
            run.poll()
    return f"Stopped by {signals[0].replace('SIGINT', 'Ctrl-C')}" if signals else "Finished"


@contextmanager
def _console(run: LiveRun, console: Console, state_path: Path | None) -> Iterator[Tick]:
    keys, notice, noticed_at = Keys(run, state_path), "", 0.0

    def tick(wait_s: float) -> bool:
        nonlocal notice, noticed_at
        display.update(view.screen(run, notice if time.monotonic() - noticed_at < _NOTICE_S else ""), refresh=True)
        pressed = read_keys(wait_s)
        for key in pressed:
            if text := keys.press(key):
                notice, noticed_at = text, time.monotonic()
        return "q" in pressed

    with keyboard() as read_keys, Live(console=console, screen=True, auto_refresh=False) as display:
        yield tick


@contextmanager
def _log(run: LiveRun) -> Iterator[Tick]:
    """A status line now and then, and each change of state or new problem once."""
    said: list[str] = []
    next_status_s = _STATUS_EVERY_S

    def tick(wait_s: float) -> bool:
        nonlocal said, next_status_s
        meters = [f"{name}: {text}" for name, text in zip(run.meters.names, run.meters.problems(), strict=True) if text]
        lines = [view.header(run), view.guidance(run)[0], *(f"Warning: {x}" for x in (*view.alerts(run), *meters))]
        for line in lines:
            if line not in said:
                say(line)
        said = lines
        if run.elapsed_s >= next_status_s:
            next_status_s += _STATUS_EVERY_S
            say(f"{view.status(run)}  dBFS {' '.join(f'{max(x, -99):.0f}' for x in run.meters.levels_dbfs)}")
        time.sleep(wait_s)
        return False

    yield tick
