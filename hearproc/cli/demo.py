from pathlib import Path
from typing import Annotated

from typer import Argument

from hearproc.cli import options
from hearproc.cli.evaluate import print_scores
from hearproc.cli.messages import say


def demo(
    folder: Annotated[Path, Argument(metavar="[OUT_DIR]", help="Where the files go.")] = Path("hearproc-demo"),
    config: options.ConfigName = None,
    sets: options.Sets = None,
) -> None:
    """Simulate a noisy room, enhance it, and write the sounds and a report. Needs no hardware and no data."""
    from hearproc.dsp import RATE
    from hearproc.evaluation.components import component_scores, trace
    from hearproc.evaluation.report import write_report
    from hearproc.evaluation.scene import Scene
    from hearproc.evaluation.scoring import score
    from hearproc.evaluation.simulation.render import simulate
    from hearproc.files.sound import make_folder, write_sound

    settings = options.config_of(config, sets)
    make_folder(folder)
    say("Simulating a talker ahead, a competing talker and babble.")
    simulate("demo", folder / "scene")
    scene = Scene(folder / "scene")
    say("Processing.")
    traced = trace(scene, settings, scene.looks if settings.beamformer.mode == "guided" else scene.marks)
    output = traced.outputs["mix"]
    scores = score(scene, output) | component_scores(scene, traced)
    write_sound(folder / "before.wav", scene.mix[:, :2], RATE)
    write_sound(folder / "after.wav", output, RATE)
    write_report(folder / "report.html", scene, str(folder / "after.wav"), output, scores, traced)
    print_scores(scores)
    print(f"\nOpen {folder / 'report.html'}, or play before.wav and after.wav there. Use headphones.")
