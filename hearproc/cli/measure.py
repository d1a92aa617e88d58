import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.messages import say
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from numpy import ndarray

    from hearproc.files.measured import Measured
    from hearproc.settings.config import Config

_TRIES = 3  # of one direction, with nobody at the keyboard


def measure(
    output: Annotated[Path, Argument(metavar="OUT.sofa", help="If it lacks some directions, those are measured.")],
    device: options.Device = None,
    speaker: Annotated[int, Option(metavar="N", min=1, max=256, help="The loudspeaker's output, from 1.")] = 1,
    step: Annotated[float, Option(metavar="DEG", min=1, max=180, help="Between two directions.")] = 30,
    distance: Annotated[float, Option(metavar="M", min=0.2, max=20, help="From the loudspeaker to the head.")] = 1.5,
    level: Annotated[float, Option(metavar="DBFS", min=-80, max=-3, help="Of the sweep.")] = -26,
    duration: Annotated[float, Option(metavar="S", min=0.5, max=30, help="Of the sweep.")] = 4,
    pause: Annotated[
        float | None, Option(metavar="S", min=0, max=600, help="Wait so long before each take, and not for Enter.")
    ] = None,
    output_device: options.OutputDevice = None,
    sample_rate: options.SampleRate = None,
    config: options.ConfigName = None,
    sets: options.Sets = None,
) -> None:
    """Measure the microphones' responses all round the head with a loudspeaker, and write them as a SOFA file."""
    import numpy as np

    from hearproc.devices.listening import probing
    from hearproc.devices.routes import choose_route
    from hearproc.engine.wiring.sweep import TAIL_S, make_sweep, response_of
    from hearproc.files.measured import Measured
    from hearproc.numeric import wrapped_deg

    settings = options.config_of(config, sets)
    route = choose_route(settings, device, output_device, sample_rate, max(settings.microphones.channels))
    if speaker > route.sink.outputs:
        raise HearprocError(f"--speaker is {speaker}, but {route.sink.name} has only {route.sink.outputs} outputs.")
    route, rate = route._replace(channels=(route.channels[0], max(speaker, route.channels[1]))), route.sample_rate
    measured = Measured(output, settings.microphones, rate, distance)
    wanted = [each for each in wrapped_deg(np.arange(0, 360, step)).round(6).tolist() if each not in measured.takes]
    if not wanted:
        raise HearprocError(f"{output} has all these directions already. Name a new file, or a smaller --step.")
    if speaker in settings.output.channels:
        level = min(level, settings.ceiling_dbfs())
        say(f"Output {speaker} also feeds an earphone. Unplug the earphones, or choose another output with --speaker.")
    say(f"{len(wanted)} sweeps at {level:g} dBFS go to output {speaker} of {route.sink.name}. Start it low.")
    sweep = make_sweep(rate, duration, level)
    with probing(route, np.pad(sweep, (0, round(TAIL_S * rate))), speaker) as play:

        def take() -> tuple[np.ndarray, float]:
            heard, xrun = play()
            return response_of(heard, sweep, rate, settings.microphones, xrun=xrun)

        for azimuth_deg in wanted:
            measured.add(azimuth_deg, _good_take(take, azimuth_deg, pause))
    _conclude(measured, settings)


def _good_take(take: Callable[[], tuple["ndarray", float]], azimuth_deg: float, pause_s: float | None) -> "ndarray":
    from hearproc.engine.wiring.sweep import BadTake

    side, tries = "right" if azimuth_deg > 0 else "left", 0
    place = {0.0: "straight ahead", -180.0: "straight behind"}.get(azimuth_deg, f"{abs(azimuth_deg):g}° to the {side}")
    while True:
        say(f"Turn the wearer until the loudspeaker is {place}" + (", and press Enter." if pause_s is None else "."))
        if pause_s is None and not (sys.stdin and sys.stdin.readline()):
            raise HearprocError("Nobody pressed Enter. The takes so far are kept; --pause S runs without a keyboard.")
        time.sleep(pause_s or 0)
        try:
            response, snr_db = take()
        except BadTake as error:
            if (tries := tries + 1) == _TRIES and pause_s is not None:
                raise HearprocError(f"{error} The same command goes on from this direction.") from None
            say(f"Refused. {error}")
        else:
            say(f"Taken, at an SNR of {snr_db:.0f} dB.")
            return response


def _conclude(measured: "Measured", settings: "Config") -> None:
    """The file is tried as a config would use it."""
    from hearproc.engine.acoustics import acoustics_of
    from hearproc.engine.resolution import bin_frequencies
    from hearproc.settings.presets import revise

    print(f"Wrote {len(measured.takes)} directions to {measured.path}.")
    try:
        own = revise(settings, {"microphones": {"sofa": str(measured.path), "receivers": []}})
        acoustics_of(own, bin_frequencies(own))
    except HearprocError as error:
        say(f"Warning: a config cannot steer by it. {error}")
    else:
        print(f"To steer by it, put this in the config:\n\nmicrophones:\n  sofa: {measured.path.resolve().as_posix()}")
