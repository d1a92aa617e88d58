"""Telling the user things. Results go to standard output, and all else to standard error."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from hearproc.errors import HearprocError, reason

already_said: set[str] = set()  # by `say_once`, in this command


def say(message: str) -> None:
    with suppress(OSError):  # a closed terminal must not keep a run from ending well
        print(message, file=sys.stderr, flush=True)


def say_once(message: str) -> None:
    if message not in already_said:
        already_said.add(message)
        say(message)


def show_warnings_plainly() -> None:
    def show(message: Any, *_: Any, **__: Any) -> None:
        say(f"Warning: {message}")

    warnings.showwarning = show


@contextmanager
def plain_errors(advice: str = "") -> Iterator[None]:
    """Ends the program on a user's mistake, with its message and `advice` in place of a traceback."""
    try:
        yield
    except HearprocError as error:
        say(f"Error: {error} {advice}".rstrip())
        sys.exit(1)
    except OSError as error:
        say(f"Error: {error.filename or 'the system'}: {reason(error)}. {advice}".rstrip())
        sys.exit(1)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """A function that takes the share done. Nothing is drawn without a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: Sequence[int] = (0,)) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(title, justify="left" if index in text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    Console(markup=False, highlight=False, emoji=False).print(table)
