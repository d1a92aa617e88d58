from pathlib import Path
from typing import Annotated

from typer import Argument

from hearproc.cli import options
from hearproc.cli.messages import say


def simulate(
    scene: Annotated[str, Argument(metavar="SCENE", help="demo, table, restless, paper, or a YAML file.")],
    folder: Annotated[Path, Argument(metavar="OUT_DIR", help="Where the scene's files go.")],
    sets: options.Sets = None,
) -> None:
    """Make a scene: a mix of talkers and babble in a room, with its components and a reference."""
    from hearproc.evaluation.simulation import render

    render.simulate(scene, folder, options.overrides_of(sets))
    say(f"Wrote the scene to {folder}.")
