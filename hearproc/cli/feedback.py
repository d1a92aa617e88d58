import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.messages import print_table, say
from hearproc.errors import HearprocError

_LONGEST_S = 12


def feedback(
    sound_file: Annotated[Path, Argument(metavar="SOUND", help="What the microphones hear; 12 s of it are used.")],
    path_file: Annotated[Path, Argument(metavar="PATH", help="The impulse response from earphone to microphones.")],
    driver_ms: Annotated[float, Option(min=0.5, max=100, help="The interface's round trip, if PATH lacks it.")] = 4,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    listener: options.Listener = None,
    as_json: options.Json = False,
) -> None:
    """Simulate a measured feedback path, and find how much stronger it could be, with the canceller off and on."""
    from hearproc.engine.core import Engine, refuse_non_adaptive
    from hearproc.evaluation.loop import MARGINS_DB, SHORTEST_S, margin_db, read_path
    from hearproc.evaluation.material import finite_start
    from hearproc.files.offline import check_source
    from hearproc.files.sound import Source
    from hearproc.settings.presets import revise
    from hearproc.settings.reach import instability

    settings = options.config_of(config, sets, listener)
    refuse_non_adaptive(settings)
    check_source(source := Source([sound_file]), settings)
    sound, rate = finite_start(source, _LONGEST_S), source.sample_rate
    if len(sound) < SHORTEST_S * rate or not sound.any():
        raise HearprocError(f"{sound_file} must hold at least {SHORTEST_S} s of sound, such as speech.")
    path, margins = read_path(path_file, len(settings.microphones.channels), rate), {}
    for name, enabled in ("off", False), ("on", True):
        engine = Engine(revise(settings, {"feedback.enabled": enabled}), rate)
        if (margin := margin_db(engine, sound, path, round(driver_ms * rate / 1000))) is None:
            raise HearprocError(
                f"With the canceller {name}, the margin lies outside ±{MARGINS_DB[-1]} dB. Check that {path_file} is "
                "scaled from digital output to digital input, and that `levels` and the volume are right."
            )
        margins[f"margin_{name}_db"] = margin
    margins["added_stable_gain_db"] = margins["margin_on_db"] - margins["margin_off_db"]
    if margins["margin_on_db"] < 0 and (
        cause := instability(settings, path, rate, settings.output.volume_db, cancelled=True)
    ):
        say(cause)
    if as_json:
        print(json.dumps(margins))
        return
    names = "margin with the canceller off", "margin with it on", "added stable gain"
    print_table(("", "dB"), zip(names, margins.values(), strict=True))
    print("A margin is how much stronger the path could be. Under 0, this config howls or rings with it.")
