import json
from collections import Counter
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hearproc.cli import options, scores
from hearproc.cli.messages import say
from hearproc.cli.workers import worker_pool
from hearproc.errors import HearprocError
from hearproc.settings.text_files import parse_yaml

if TYPE_CHECKING:
    from hearproc.evaluation.material import Material
    from hearproc.settings.config import Config

_USUAL = ["cardioid", "classic", "fixed", "default", "quality"]
Variant = tuple[str, dict[str, Any], dict[str | None, "Config"]]  # a config's name, its values, and it by listener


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
    vary: Annotated[
        options.Texts, Option(metavar="KEY=A,B,C", help="Try each value in each config. May be repeated.")
    ] = None,
    listeners: Annotated[
        options.Texts,
        Option(
            "--listener", metavar="FILE[:ID]", help="An audiogram to fit for, and for HASPI and HASQI. May be repeated."
        ),
    ] = None,
    told: Annotated[bool, Option("--tell-directions", help="Give each config the targets' directions.")] = False,
    vent: options.Vent = None,
    driver_ms: options.DriverMs = 4,
    csv: scores.Csv = None,
    measures: Annotated[
        options.Texts, Option("--measure", metavar="NAME", help="Show this one, such as srr. May be repeated.")
    ] = None,
    figure: Annotated[
        Path | None, Option(metavar="FILE.png", help="Of the differences. With --csv, it is made beside that.")
    ] = None,
    no_mbstoi: scores.NoMbstoi = False,
    jobs: Annotated[int, Option(min=1, max=256, help="Outputs to score at once.")] = 1,
    as_json: options.Json = False,
) -> None:
    """Score presets, configs, settings or other systems' outputs on the same scenes, and say which is better.

    With --csv, a run that is stopped goes on when the same command is given again.
    """
    from hearproc.evaluation.comparison import Options
    from hearproc.evaluation.corpus import find_outputs
    from hearproc.evaluation.plots import check_figure_path
    from hearproc.evaluation.sweep import Job, Journal, run_jobs
    from hearproc.evaluation.worn import vent_of

    everyone: list[str | None] = [*dict.fromkeys(listeners or ())] or [None]
    for listener in everyone:
        scores.check_csv(csv, listener)
    if figure:
        check_figure_path(figure)
    view = scores.View(scores.chosen_measures(measures), list(varied := _varied(vary)), figure, differences=True)
    names = configs or ([] if outputs else ["default"] if varied else _USUAL)
    variants = _variants(list(dict.fromkeys(names)), options.overrides_of(sets), varied, everyone)
    _say_what_is_fitted(variants, apart=bool(listeners) and not vent)
    places = _places(outputs or [], names)
    settings = Options(
        options.config_of(None, sets).levels,
        scores.wants_mbstoi(no_mbstoi, everyone[0]),
        told=told,
        vent=vent_of(vent, driver_ms),
    )
    with ExitStack() as stack:
        materials = _materials(scenes, stack, distinct=bool(places))
        files = {name: find_outputs([each.name for each in materials], place) for name, place in places.items()}
        for listener in everyone:
            scores.say_thresholds(listener, [x for each in files.values() for paths in each.values() for x in paths])
        work: list[Job] = []
        for material in materials:
            work += [Job(material, *variant, settings) for variant in variants]
            work += [Job(material, x, {}, dict.fromkeys(everyone, files[x][material.name]), settings) for x in files]
        if (journal := Journal(csv and csv.with_name(f"{csv.name}.progress"))).done:
            say("Going on with a run that was stopped.")
        results = run_jobs(work, journal, stack.enter_context(worker_pool(jobs)))
        scores.finish_table(results, len(work), csv, as_json, view)
        journal.remove()


def _varied(texts: options.Texts) -> dict[str, list[Any]]:
    varied: dict[str, list[Any]] = {}
    for text in texts or []:
        key, _, listed = (each.strip() for each in text.partition("="))
        values = parse_yaml(f"[{listed}]", f"--vary {key}")
        if not (key and values) or key in varied or any(values.count(each) > 1 for each in values):
            raise HearprocError(
                f"--vary {text} should name a key once, with values that differ, as in postfilter.floor_db=-6,-12."
            )
        varied[key] = values
    return varied


def _variants(
    names: list[str], overrides: dict[str, Any], varied: dict[str, list[Any]], listeners: list[str | None]
) -> list[Variant]:
    """All are loaded now, so that a wrong value stops it before any work."""
    from hearproc.settings.presets import load_config

    variants: list[Variant] = []
    for name, values in product(names, product(*varied.values())):
        chosen = dict(zip(varied, values, strict=True))
        configs = {listener: load_config(name, overrides | chosen, listener=listener) for listener in listeners}
        for config in configs.values():
            options.say_thresholds(config)
        cells = {key: x if type(x) in (int, float, str) else json.dumps(x) for key, x in chosen.items()}
        variants.append((name, cells, configs))
    return variants


def _say_what_is_fitted(variants: list[Variant], *, apart: bool) -> None:
    fitted = dict.fromkeys(name for name, _, configs in variants if any(x.fitting.in_use() for x in configs.values()))
    if fitted and apart:
        say(f"For {', '.join(fitted)}, HASPI and HASQI are with the fitting, and the other scores are without it.")
    elif fitted:
        say(f"For {', '.join(fitted)}, all scores include the fitting, which SI-SDR counts as distortion.")


def _places(outputs: list[str], taken: list[str]) -> dict[str, Path]:
    places: dict[str, Path] = {}
    for text in outputs:
        name, _, place = (text, "", text) if Path(text).exists() or "=" not in text else text.partition("=")
        if name in (*taken, *places) or not Path(place).exists():
            raise HearprocError(f"--output {text} needs a name of its own, and a file or folder that exists.")
        places[name] = Path(place)
    return places


def _materials(scenes: list[str], stack: ExitStack, *, distinct: bool) -> list["Material"]:
    """A name that comes again gets a number, unless the names must be `distinct` already."""
    from hearproc.evaluation.corpus import find_scenes
    from hearproc.evaluation.simulation.render import simulate
    from hearproc.settings.presets import CONFIGS, preset_names

    materials, seen = [], Counter[str]()
    for scene in scenes:
        path = Path(scene)
        if (scene in preset_names(CONFIGS / "scenes") and not path.exists()) or path.suffix in (".yaml", ".yml"):
            say(f"Simulating {scene}.")
            simulate(scene, path := Path(stack.enter_context(TemporaryDirectory()), path.stem))
        materials += find_scenes(path)
    for material in materials:
        seen[material.name] += 1
        if seen[material.name] > 1 and distinct:
            raise HearprocError("Two scenes have the same name, so their outputs cannot be told apart. Rename one.")
        material.name += f" ({seen[material.name]})" * (seen[material.name] > 1)
    return materials
