"""The `hearproc` command. Each subcommand imports what it needs when it runs, so that all start quickly."""

import atexit
import gc
import logging
import os
import signal
import sys
from typing import Annotated

import typer

import hearproc
from hearproc.cli import (
    check,
    compare,
    demo,
    devices,
    evaluate,
    feedback,
    fitting,
    latency,
    listen,
    live,
    measure,
    process,
    simulate,
    train,
    worn,
)
from hearproc.cli.messages import already_said, plain_errors, show_warnings_plainly

app = typer.Typer(help=hearproc.__doc__, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _command in (
    demo.demo,
    process.process,
    live.live,
    listen.listen,
    devices.devices,
    check.check,
    measure.measure,
    latency.latency,
    simulate.simulate,
    evaluate.evaluate,
    compare.compare,
    train.train,
    fitting.fitting,
    worn.worn,
    feedback.feedback,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hearproc {hearproc.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print it.")] = False,
) -> None:
    already_said.clear()


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its spinning threads would compete with the audio thread
    atexit.register(gc.freeze)  # or Python spends a tenth of a short run on collecting what the libraries define
    logger = logging.getLogger("hearproc")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    show_warnings_plainly()
    for stream in sys.stdout, sys.stderr:
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that partial files are removed
    with plain_errors():
        app(prog_name="hearproc")
