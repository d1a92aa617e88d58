"""The options that several commands share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hearproc.cli.messages import say_once
from hearproc.errors import HearprocError
from hearproc.settings.text_files import parse_yaml

if TYPE_CHECKING:
    from hearproc.engine.schedule import Marks
    from hearproc.settings.config import Config

Texts = list[str] | None

ConfigName = Annotated[
    str | None,
    Option(
        "--config",
        metavar="PRESET|FILE",
        help="A YAML file, or default, focus, quality, remote, remote-mix, paper, classic, cardioid, fixed, "
        "unprocessed or bypass.",
    ),
]
Sets = Annotated[Texts, Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")]
Listener = Annotated[
    str | None, Option(metavar="FILE[:ID]", help="An audiogram to amplify for, or a standard one such as N3.")
]
Noise = Annotated[Texts, Option(metavar="A:B", help="Seconds with noise only.")]
Interferers = Annotated[Texts, Option(metavar="A:B", help="Seconds with noise and one interferer. May be repeated.")]
Looks = Annotated[Texts, Option(metavar="DEG[@SECONDS]", help="Where the target is, from then on. May be repeated.")]
SaveState = Annotated[Path | None, Option(metavar="FILE", help="Save what was learnt, at the end.")]
LoadState = Annotated[Path | None, Option(metavar="FILE", help="Start from a saved state.")]
Device = Annotated[str | None, Option(metavar="NAME|INDEX", help="See `hearproc devices`.")]
OutputDevice = Annotated[str | None, Option(metavar="NAME|INDEX", help="If the headphones are on another device.")]
SampleRate = Annotated[
    int | None, Option(metavar="HZ", min=8000, max=192000, help="48000 if the device has it, or else its own.")
]
Period = Annotated[
    int, Option(metavar="FRAMES", min=0, max=8192, help="Frames per callback; 0 lets the driver choose.")
]
Vent = Annotated[str | None, Option(metavar="MM|open", help="Simulate a vent of that diameter, or an open fit.")]
DriverMs = Annotated[
    float, Option(min=0, max=100, help="The interface's round trip, which the vent's sound is spared.")
]
Web = Annotated[
    str | None, Option(metavar="[HOST:]PORT", help="Serve the pages there. With a host, they need a token.")
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]

_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"


def overrides_of(sets: Texts) -> dict[str, Any]:
    overrides = {}
    for text in sets or []:
        key, equals, value = text.partition("=")
        if not (key.strip() and equals):
            raise HearprocError(f"--set {text} should read KEY=VALUE, as in --set beamformer.time_constant_s=1.5.")
        overrides[key.strip()] = parse_yaml(value, f"--set {key}")
    return overrides


def say_thresholds(config: "Config") -> None:
    from hearproc.settings.audiogram import describe

    if config.fitting.audiogram and config.fitting.from_audiogram():
        say_once(describe(config.fitting.audiogram))


def config_of(name: str | None, sets: Texts, listener: str | None = None) -> "Config":
    from hearproc.settings.presets import load_config

    say_thresholds(config := load_config(name or "default", overrides_of(sets), listener=listener))
    return config


def _pairs(flag: str, texts: Texts, pattern: str, example: str) -> list[tuple[float, float]]:
    matches = [re.fullmatch(pattern, text) or text for text in texts or []]
    if wrong := [each for each in matches if isinstance(each, str)]:
        raise HearprocError(f"{flag} {wrong[0]} should read like {example}, with a decimal point.")
    return [(float(match[1]), float(match[2] or 0)) for match in matches]


def periods_of(flag: str, texts: Texts) -> list[tuple[float, float]]:
    return _pairs(flag, texts, f"{_NUMBER}:{_NUMBER}", "1:2.5 (start and end, in seconds)")


def marks_of(noise: Texts, interferers: Texts, looks: Texts) -> "Marks":
    from hearproc.engine.schedule import Marks

    quiet = periods_of("--noise", noise)
    if len(quiet) > 1:
        raise HearprocError("--noise is given more than once. Mark one period of noise.")
    return Marks(
        quiet[0] if quiet else None,
        periods_of("--interferer", interferers),
        _pairs("--look", looks, f"{_NUMBER}(?:@{_NUMBER})?", "90 or -30@12.5 (degrees, and from which second)"),
    )
