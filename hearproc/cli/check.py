import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.messages import print_table, say
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.engine.wiring.examination import Report


class Side(StrEnum):
    left = "left"
    right = "right"


def check(
    inputs: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE]...", help="Some seconds of speech from ahead, then some from a side."),
    ] = None,
    device: Annotated[str | None, Option(metavar="NAME|INDEX", help="Listen here instead. It plays nothing.")] = None,
    side: Annotated[Side, Option(help="The wearer's side from which the second part comes.")] = Side.right,
    duration: Annotated[float, Option(metavar="S", min=1, max=50, help="Of each part, on a device.")] = 5,
    output_device: options.OutputDevice = None,
    sample_rate: options.SampleRate = None,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    as_json: options.Json = False,
) -> None:
    """Measure each microphone's order, polarity, level and delay, and print the settings that put them right."""
    from hearproc.devices.listening import listening
    from hearproc.devices.routes import choose_route
    from hearproc.engine.wiring.check import check_wiring
    from hearproc.files.offline import check_source
    from hearproc.files.sound import Source

    if bool(inputs) == bool(device):
        raise HearprocError("Give either a sound file or --device NAME. See `hearproc devices`.")
    settings = options.config_of(config, sets)
    if inputs:
        check_source(source := Source(inputs), settings)
        say(f"Expecting speech from straight ahead, and then from the wearer's {side}.")
        report = check_wiring(source.blocks(), settings.microphones, source.sample_rate, side, source.name)
    else:
        route, blocks = choose_route(settings, device, output_device, sample_rate), []
        with listening(settings, route) as heard:
            for place in "straight ahead of the wearer", f"the wearer's {side}":
                say(f"Speak for {duration:g} s from {place}, about a metre away.")
                blocks.append(heard(duration + 1))
        report = check_wiring(blocks, settings.microphones, route.sample_rate, side, route.source.name)
    if as_json:
        print(json.dumps(report._asdict() | {"microphones": [each._asdict() for each in report.microphones]}))
    else:
        _print_report(report)


def _print_report(report: "Report") -> None:
    rows = [
        (
            *each[:3],
            "inverted" if each.inverted else "normal",
            f"{round(each.level_db, 1) + 0:+.1f}",
            f"{each.late_ms:.2f}",
        )
        for each in report.microphones
    ]
    print_table(("channel", "mapped as", "found", "polarity", "level (dB)", "delay (ms)"), rows, text_columns=(1, 2, 3))
    print(*report.notes, sep="\n")
    if report.settings:
        print(
            "Put this in the config:\n\nmicrophones:",
            *(f"  {key}: {value}" for key, value in report.settings.items()),
            sep="\n",
        )
    elif report.sound:
        print("The microphones are as the config says.")
