from pathlib import Path
from typing import Annotated

from typer import Argument

from hearproc.cli import options
from hearproc.cli.messages import say
from hearproc.cli.scores import print_scores

_SCENE, _CONTROL = "table", "cardioid"


def demo(
    folder: Annotated[Path, Argument(metavar="[OUT_DIR]", help="Where the files go.")] = Path("hearproc-demo"),
    config: options.ConfigName = None,
    sets: options.Sets = None,
) -> None:
    """Simulate a conversation in noise, enhance it, and write the sounds and a report. Needs no hardware or data."""
    from hearproc.dsp import RATE
    from hearproc.evaluation.components import component_scores, trace
    from hearproc.evaluation.report import System, write_report
    from hearproc.evaluation.scene import Scene
    from hearproc.evaluation.scoring import Aligned, Scorer
    from hearproc.evaluation.simulation.render import simulate
    from hearproc.files.sound import make_folder, write_sound

    chosen = options.config_of(config, sets)
    runs = {"after.wav": (" ".join([config or "default", *(sets or [])]), chosen)}
    if runs["after.wav"][0] != _CONTROL:
        runs[f"{_CONTROL}.wav"] = _CONTROL, options.config_of(_CONTROL, None)
    make_folder(folder)
    say("Simulating three partners at a table, a wearer who turns to them and talks, a competing talker and babble.")
    simulate(_SCENE, folder / "scene")
    scene, systems = Scene(folder / "scene"), []
    scorer = Scorer(scene, with_mbstoi=False)
    write_sound(folder / "before.wav", scene.front, RATE)
    for file, (name, settings) in runs.items():
        say(f"Processing with {name}.")
        traced = trace(scene, settings, scene.marks_for(settings))
        write_sound(folder / file, output := traced.outputs["mix"], RATE)
        scores = scorer(Aligned(output, traced.latency_samples, RATE, traced.levels)) | component_scores(scene, traced)
        systems.append(System(name, str(folder / file), output, scores, traced))
    write_report(folder / "report.html", scene, systems)
    print_scores({system.title: system.scores for system in systems})
    print(f"\nOpen {folder / 'report.html'}, and use headphones. To hear it live, with `b` for A/B:")
    print(f"    hearproc live --input {folder / 'scene' / 'mix.flac'}")
