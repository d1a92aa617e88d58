from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Argument, Option

from hearproc.cli import options, scores
from hearproc.cli.messages import say
from hearproc.cli.workers import worker_pool
from hearproc.errors import HearprocError

_USUAL = ["cardioid", "classic", "fixed", "default", "quality"]


def compare(
    scenes: Annotated[
        list[str], Argument(metavar="SCENE...", help="Scenes, folders of them, or built-in ones such as table.")
    ],
    configs: Annotated[
        options.Texts,
        Option("--config", metavar="PRESET|FILE", help=f"May be repeated. With no --output: {', '.join(_USUAL)}."),
    ] = None,
    outputs: Annotated[
        options.Texts, Option("--output", metavar="[NAME=]FILE|DIR", help="Another system's. May be repeated.")
    ] = None,
    sets: options.Sets = None,
    listener: Annotated[
        str | None, Option(metavar="FILE[:ID]", help="An audiogram to fit for, and for HASPI and HASQI.")
    ] = None,
    told: Annotated[bool, Option("--tell-directions", help="Give each config the targets' directions.")] = False,
    vent: options.Vent = None,
    driver_ms: options.DriverMs = 4,
    csv: scores.Csv = None,
    no_mbstoi: scores.NoMbstoi = False,
    jobs: Annotated[int, Option(min=1, max=256, help="Scenes to score at once.")] = 1,
    as_json: options.Json = False,
) -> None:
    """Score several presets, configs or other systems' outputs on the same scenes."""
    from hearproc.evaluation.comparison import Options, score_systems
    from hearproc.evaluation.corpus import find_outputs, find_scenes
    from hearproc.evaluation.simulation.render import simulate
    from hearproc.evaluation.worn import vent_of
    from hearproc.settings.presets import CONFIGS, preset_names

    scores.check_csv(csv, listener)
    presets = {name: options.config_of(name, sets, listener) for name in configs or ([] if outputs else _USUAL)}
    if fitted := ", ".join(name for name, config in presets.items() if config.fitting.in_use()):
        if listener and not vent:
            say(f"For {fitted}, HASPI and HASQI are with the fitting, and the other scores are without it.")
        else:
            say(f"For {fitted}, all scores include the fitting, which SI-SDR counts as distortion.")
    places: dict[str, Path] = {}
    for text in outputs or []:
        name, _, place = (text, "", text) if Path(text).exists() or "=" not in text else text.partition("=")
        if name in presets | places or not Path(place).exists():
            raise HearprocError(f"--output {text} needs a name of its own, and a file or folder that exists.")
        places[name] = Path(place)
    settings = Options(
        options.config_of(None, sets).levels,
        scores.wants_mbstoi(no_mbstoi, listener),
        listener,
        told=told,
        vent=vent_of(vent, driver_ms),
    )
    with ExitStack() as stack:
        materials = []
        for scene in scenes:
            path = Path(scene)
            if (scene in preset_names(CONFIGS / "scenes") and not path.exists()) or path.suffix in (".yaml", ".yml"):
                say(f"Simulating {scene}.")
                simulate(scene, path := Path(stack.enter_context(TemporaryDirectory()), path.stem))
            materials += find_scenes(path)
        names = [material.name for material in materials]
        if places and len(set(names)) < len(names):
            raise HearprocError("Two scenes have the same name, so their outputs cannot be told apart. Rename one.")
        files = {system: find_outputs(names, place) for system, place in places.items()}
        scores.say_thresholds(listener, [file for each in files.values() for paths in each.values() for file in paths])
        systems = [{**presets, **{system: files[system][name] for system in files}} for name in names]
        pool = stack.enter_context(worker_pool(jobs))
        results = (pool.map if pool else map)(partial(score_systems, options=settings), materials, systems)
        scores.finish_table(results, len(materials), csv, as_json)
