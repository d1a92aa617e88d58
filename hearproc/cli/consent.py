"""Telling whose code a recording runs, before it does."""

import sys
from pathlib import Path

import typer

from hearproc.cli.messages import say
from hearproc.errors import HearprocError


def announce_stages(folder: Path, sources: list[str], *, trusted: bool) -> None:
    """At a terminal it also asks, unless the recording is `trusted`."""
    if not sources:
        return
    say(f"Replaying {folder} runs this Python code, which can do all that you can:")
    for source in sources:
        say(f"  {source if source.isprintable() else ascii(source)}")
    asks = not trusted and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()
    if asks and not typer.confirm("Run it?", err=True):
        raise HearprocError("Nothing was run. Read the code first; --trust then leaves this question out.")
