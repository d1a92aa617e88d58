import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hearproc.cli import options, scores
from hearproc.cli.messages import say
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.evaluation.material import Material


def evaluate(
    paths: Annotated[
        list[Path],
        Argument(metavar="[SCENE] OUT", help="A scene or a folder of them, and its output or a folder of those."),
    ],
    reference: Annotated[Path | None, Option(metavar="FILE|DIR", help="The clean target, in place of SCENE.")] = None,
    mix: Annotated[Path | None, Option(metavar="FILE|DIR", help="What was processed, in place of SCENE.")] = None,
    own_voice: Annotated[
        options.Texts, Option(metavar="A:B", help="Seconds of those to leave out. May be repeated.")
    ] = None,
    delay_ms: Annotated[
        float | None, Option(min=-6e4, max=6e4, help="The output's delay; it is sought if not given.")
    ] = None,
    listener: scores.Listener = None,
    no_mbstoi: scores.NoMbstoi = False,
    as_json: options.Json = False,
    csv: scores.Csv = None,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a report with figures and sound.")] = None,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    noise: options.Noise = None,
    interferer: options.Interferers = None,
    look: options.Looks = None,
) -> None:
    """Score an output against its scene, with its delay found and taken out.

    Given the settings that made it (at least --config), also measure what the filters do to each component.
    """
    from hearproc.evaluation.comparison import Bench, Options, audiogram_for
    from hearproc.evaluation.components import check_same_run, component_scores, recognise_preset, trace
    from hearproc.evaluation.corpus import find_outputs
    from hearproc.evaluation.report import System, write_report
    from hearproc.evaluation.rows import without_nan, write_csv
    from hearproc.evaluation.scene import Scene
    from hearproc.evaluation.scoring import Scorer, read_output

    if report and report.suffix.lower() not in (".html", ".htm"):
        raise HearprocError(f"Cannot write {report}: a report's name must end in .html.")
    if math.isnan(delay_ms or 0):
        raise HearprocError("--delay-ms must be a number.")
    scores.check_csv(csv, listener)
    materials, path = _materials(paths, reference, mix, own_voice), paths[-1]
    settings, marks = options.config_of(config, sets), options.marks_of(noise, interferer, look)
    files, with_mbstoi = find_outputs([each.name for each in materials], path), scores.wants_mbstoi(no_mbstoi, listener)
    scores.say_thresholds(listener, [file for each in files.values() for file in each])
    if path.is_dir():
        if report:
            raise HearprocError(f"A report is of one output, but {path} is a folder. Name a scene and its output.")
        chosen = Options(settings.levels, with_mbstoi, delay_ms)
        results = (Bench(each, chosen).score(str(path), files[each.name], listener) for each in materials)
        return scores.finish_table(enumerate(results), len(materials), csv, as_json, scores.View())

    scene, traced, audiogram = materials[0], None, audiogram_for(listener, path)
    output = read_output(scene, path, settings.levels, delay_ms)
    scorer = Scorer(scene, with_mbstoi=with_mbstoi)
    values, name = scorer(output, audiogram), None
    if scorer.gaps:
        say(scorer.gaps)
    if isinstance(scene, Scene):
        if config or noise or interferer or look or not all(each.startswith("levels") for each in sets or []):
            name = " ".join([config or "default", *(sets or [])])
        elif report and (name := recognise_preset(scene, output.sound)):
            settings = options.config_of(name, None)
        if name:
            traced = trace(scene, settings, marks)
            check_same_run(traced, output.sound, str(path))
            values |= component_scores(scene, traced)
    if report:
        write_report(report, scene, [System(name or config, str(path), output.sound, values, traced)])
    if csv:
        write_csv(
            csv,
            [
                {
                    "scene": scene.name,
                    "system": name or "",
                    "file": str(path),
                    **without_nan(values),
                    "gaps": scorer.gaps,
                }
            ],
        )
    if as_json:
        print(json.dumps(without_nan({key: round(value, 4) for key, value in values.items()})))
    else:
        scores.print_scores({"output": values})


def _materials(paths: list[Path], reference: Path | None, mix: Path | None, own: options.Texts) -> list["Material"]:
    from hearproc.evaluation.corpus import find_scenes, loose_scenes

    if reference and mix and len(paths) == 1:
        return loose_scenes(reference, mix, options.periods_of("--own-voice", own))
    if reference or mix or own or len(paths) != 2:
        raise HearprocError("Give either `SCENE OUT`, or `--reference REF --mix MIX [--own-voice A:B] OUT`.")
    return find_scenes(paths[0])
