import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.messages import print_table
from hearproc.errors import HearprocError


def evaluate(
    scene_dir: Annotated[Path, Argument(metavar="SCENE_DIR", help="A folder as `simulate` writes it.")],
    output: Annotated[Path, Argument(metavar="OUT", help="The scene's mix, processed.")],
    as_json: options.Json = False,
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Write a report with figures and sound.")] = None,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    noise: options.Noise = None,
    interferer: options.Interferers = None,
    look: options.Looks = None,
) -> None:
    """Score an output against its scene.

    Given the settings that made it (at least --config), also measure what the filters do to each component.
    """
    from hearproc.evaluation.components import check_same_run, component_scores, trace
    from hearproc.evaluation.report import write_report
    from hearproc.evaluation.scene import Scene
    from hearproc.evaluation.scoring import read_output, score

    if report and report.suffix.lower() not in (".html", ".htm"):
        raise HearprocError(f"Cannot write {report}: a report's name must end in .html.")
    scene = Scene(scene_dir)
    sound, traced = read_output(scene, output), None
    scores = score(scene, sound, with_pesq=True)
    if config or sets or noise or interferer or look:
        traced = trace(scene, options.config_of(config, sets), options.marks_of(noise, interferer, look))
        check_same_run(traced, sound, str(output))
        scores |= component_scores(scene, traced)
    if report:
        write_report(report, scene, str(output), sound, scores, traced)
    if as_json:
        print(json.dumps({key: round(value, 4) for key, value in scores.items()}))
    else:
        print_scores(scores)


def print_scores(scores: dict[str, float]) -> None:
    from hearproc.evaluation.report import score_rows

    print_table(("measure", "value", "meaning"), score_rows(scores), text_columns=(0, 2))
