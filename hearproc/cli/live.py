import json
import math
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hearproc.cli import options
from hearproc.cli.messages import say
from hearproc.engine.atomic import check_writable, write_text
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.cli.links import Link
    from hearproc.devices.lineup import Declared
    from hearproc.live import Live
    from hearproc.settings.config import Config
    from hearproc.web.server import WebServer


def live(
    device: options.Device = None,
    output_device: options.OutputDevice = None,
    sample_rate: options.SampleRate = None,
    period: options.Period = 0,
    sound: Annotated[
        Path | None, Option("--input", metavar="FILE", help="Play this in a loop, in place of the microphones.")
    ] = None,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    program: Annotated[
        options.Texts, Option(metavar="NAME=PRESET|FILE", help="A further config to switch to. May be repeated.")
    ] = None,
    blind: Annotated[bool, Option("--blind", help="Hide which program is which.")] = False,
    watch: Annotated[bool, Option("--watch", help="Load a Python stage again whenever it is saved.")] = False,
    osc: Annotated[str | None, Option(metavar="[HOST:]PORT", help="Take commands by OSC over UDP.")] = None,
    osc_reply: Annotated[
        int | None, Option(metavar="PORT", min=1, max=65535, help="Answer OSC there, and not at the sender's port.")
    ] = None,
    web: options.Web = None,
    noise: options.Noise = None,
    interferer: options.Interferers = None,
    look: options.Looks = None,
    listener: options.Listener = None,
    save_state: options.SaveState = None,
    load_state: options.LoadState = None,
    duration: Annotated[float | None, Option(metavar="S", min=0, help="Stop after this many seconds.")] = None,
    record: Annotated[Path | None, Option(metavar="DIR", help="Record the run, for `process DIR` to replay.")] = None,
    log: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Add programs, levels, scenes and ratings to it, and no sound.")
    ] = None,
    reconnect: Annotated[bool, Option("--reconnect", help="Wait for a device that has gone, and go on.")] = False,
    stats: Annotated[Path | None, Option(metavar="FILE.json", help="Write callbacks, xruns and load.")] = None,
) -> None:
    """Enhance an audio interface's microphones, or a file, to headphones, with meters and keys."""
    from hearproc.cli.console.keys import Keys
    from hearproc.cli.console.loop import monitor, stop_requests
    from hearproc.engine.schedule import check_marks
    from hearproc.files.overwriting import check_state_output, unused_name
    from hearproc.live import Live

    sources, marks = _program_sources(program), options.marks_of(noise, interferer, look)
    settings = options.config_of(config or sources.pop("a", None), sets, listener)
    for path in save_state, stats:
        if path and not (record and path.parent.resolve() == record.resolve()):
            check_writable(path)
    if save_state:
        check_state_output(save_state)
    duration_s = math.inf if duration is None else duration
    check_marks(marks, settings, duration_s)
    programs = {name: _program(source, settings, sets, listener) for name, source in sources.items()}
    with stop_requests() as signals, _web_server(web) as server:
        stream = Live(
            *(settings, device, sound, programs, record),
            blind=blind,
            watch=watch,
            reconnect=reconnect,
            log=log,
            osc=osc,
            osc_reply=osc_reply,
            output_device=output_device,
            sample_rate=sample_rate,
            period=period,
            load_state=load_state,
            controls=partial(_after_restart, server, settings) if server else None,
            **marks._asdict(),
        )
        keys = Keys(stream, save_state)
        try:
            if stream.osc_address:
                say("Listening for OSC on {}, port {}.".format(*stream.osc_address))
            links = _serve_pages(server, stream) if server else []
            ending = monitor(stream, keys, duration_s, signals, links)
        finally:
            stream.close()
            status = stream.status()
            if record:
                say(
                    f"Recorded {status['recorded_s']:.1f} s to {record}."
                    + " Its key.json says which was which." * blind
                )
            elif stream.key:
                say(
                    "The key: "
                    + ", ".join(
                        f"what was heard as {label.upper()} was given as {name}" for label, name in stream.key.items()
                    )
                    + "."
                )
            if save_state:
                path = unused_name(save_state.with_stem(f"{save_state.stem}-end")) if keys.saved else save_state
                stream.save_state(path)
                say(f"Saved the last state to {path}." + f" {save_state} stays as you saved it." * keys.saved)
            if stats:
                write_text(stats, json.dumps(status, indent=1) + "\n")
    say(f"{ending} after {status['duration_s']:.1f} s: {status['callbacks']} callbacks, {status['xruns']} xruns.")
    if status["stage_blocks"]:
        say(f"Your stages missed {status['stage_misses']} of {status['stage_blocks']} blocks.")
    if status["recording_error"]:
        raise HearprocError(f"The recording in {record} is not whole.")


def _web_server(place: str | None) -> "AbstractContextManager[WebServer | None]":
    if place is None:
        return nullcontext()
    from hearproc.web.live_views import ROLES
    from hearproc.web.server import WebServer

    return WebServer(place, ROLES)


def _after_restart(server: "WebServer", config: "Config") -> dict[str, float]:
    from hearproc.web.live_views import no_louder

    if controls := no_louder(server.earlier_pages(), config):
        say("A page of an earlier run is open, so this one starts muted, and no louder. Unmute on the page, or with m.")
    return controls


def _serve_pages(server: "WebServer", stream: "Live") -> "list[Link]":
    from hearproc.cli.links import announce_pages
    from hearproc.web.live_views import PATHS, LiveViews

    server.serve(LiveViews(stream, server.access).views())
    if stream.key and not stream.status()["takes_ratings"]:
        say("Ratings and preferences go into a recording. Add --record or --log for the wearer's page to take them.")
    return announce_pages(server.access, PATHS)


def _program_sources(texts: options.Texts) -> dict[str, str]:
    sources: dict[str, str] = {}
    for text in texts or []:
        name, _, source = text.partition("=")
        if not (name and source) or name in sources:
            raise HearprocError(f"--program {text} should read NAME=PRESET|FILE, with a new name, as in b=cardioid.")
        sources[name] = source
    return sources


def _program(source: str, main: "Config", sets: options.Texts, listener: str | None) -> "Declared":
    """`--listener` holds for every program, and so does a `--set` of the wearer's or the interface's keys."""
    from hearproc.devices.lineup import Declared
    from hearproc.settings.presets import WEARERS_KEYS, load_program, revise
    from hearproc.settings.sense import refuse_impossible_fitting

    changes = {key: value for key, value in options.overrides_of(sets).items() if key.split(".")[0] in WEARERS_KEYS}
    fitted = {"fitting.audiogram": main.model_dump()["fitting"]["audiogram"]} if listener else {}
    config = revise(load_program(source, main), fitted | changes)
    refuse_impossible_fitting(config, f"Config {source}")
    options.say_thresholds(config)
    return Declared(config, source)
