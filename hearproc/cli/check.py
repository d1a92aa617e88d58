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

_MOST = 16  # inputs among which a remote microphone is sought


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
    from hearproc.engine.wiring.check import check_wiring, gathered
    from hearproc.engine.wiring.spare import find_remote
    from hearproc.files.offline import check_source
    from hearproc.files.sound import Source

    if bool(inputs) == bool(device):
        raise HearprocError("Give either a sound file or --device NAME. See `hearproc devices`.")
    settings = options.config_of(config, sets)
    if inputs:
        check_source(source := Source(inputs), settings)
        say(f"Expecting speech from straight ahead, and then from the wearer's {side}.")
        rate, name = source.sample_rate, source.name
        sound = gathered(source.blocks(), source.channels, rate)
    else:
        route, blocks = choose_route(settings, device, output_device, sample_rate), []
        route = route._replace(channels=(max(route.channels[0], min(route.source.inputs, _MOST)), route.channels[1]))
        with listening(route) as heard:
            for place in "straight ahead of the wearer", f"the wearer's {side}":
                say(f"Speak for {duration:g} s from {place}, about a metre away.")
                blocks.append(heard(duration + 1))
        rate, name = route.sample_rate, route.source.name
        sound = gathered(blocks, route.channels[0], rate)
    report = check_wiring([sound], settings.microphones, rate, side, name)
    remote = find_remote(sound, settings.microphones, rate)
    if as_json:
        found = {"remote": remote and dict(zip(("channel", "lead_ms"), remote, strict=True))}
        print(json.dumps(report._asdict() | {"microphones": [each._asdict() for each in report.microphones]} | found))
    else:
        _print_report(report)
        _print_remote(remote, settings.remote.channel)


def _print_remote(found: tuple[int, float] | None, configured: int | None) -> None:
    if found:
        channel, lead_ms = found
        when = "before" if lead_ms >= 0 else "after"
        print(f"Channel {channel} hears the talker too, {abs(lead_ms):.1f} ms {when} the ears do.")
        if channel != configured:
            print(f"If it is a remote microphone, put this in the config:\n\nremote:\n  channel: {channel}")
    elif configured:
        print(f"remote.channel is {configured}, but neither that nor another spare input hears the talker.")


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
