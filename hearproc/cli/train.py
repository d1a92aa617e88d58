import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hearproc.cli.messages import print_table, progress_bar, say
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.training.course import Status
    from hearproc.training.exam import Grades

_LINES = 20  # of progress in a run
_ROWS = ("STOI gain", 3), ("SI-SDR gain, dB", 2), ("talker's level, dB", 2)


def train(
    out: Annotated[Path, Argument(metavar="OUT.npz", help="The weights, for the config key network.weights.")],
    speech: Annotated[list[Path] | None, Option(metavar="DIR", help="Dry speech, one talker to a file.")] = None,
    noise: Annotated[list[Path] | None, Option(metavar="DIR", help="Noises to remove.")] = None,
    head: Annotated[list[Path] | None, Option(metavar="FILE.sofa", help="Your own earpieces on a head.")] = None,
    minutes: Annotated[float, Option(metavar="N", help="Of training in all, with those of a stopped run.")] = 30,
    start: Annotated[str, Option(metavar="FROM", help="shipped, nothing, or a file of weights.")] = "shipped",
    sounds: Annotated[
        Path | None,
        Option(metavar="DIR", help="With any of the folders music, warning, street, clatter, wind, voices."),
    ] = None,
    noise_share: Annotated[float, Option(min=0, max=1, help="Of the conversations, those in a --noise.")] = 0.5,
    seed: Annotated[int, Option(min=0)] = 0,
    test_scenes: Annotated[int, Option(min=2, help="Of held-back material, for the closing table.")] = 32,
    rate: Annotated[float, Option(metavar="X", help="Times the usual learning rate.")] = 1,
    keep: Annotated[float, Option(metavar="SHARE", help="Of the starting weights, mixed into the result.")] = 0,
) -> None:
    """Train the network on your own speech, noise and earpieces. What you leave out is synthesised.

    Give --speech, --noise and --head as often as you need. If it is stopped, the same command goes on.
    """
    from hearproc.training.runtime import prepare_process

    for name, value in ("--minutes", minutes), ("--rate", rate):
        if not 0 < value < math.inf:
            raise HearprocError(f"{name} is {value:g}, but must be a number above 0.")
    if not 0 <= keep < 1:
        raise HearprocError(f"--keep is {keep:g}, but must be at least 0 and under 1.")
    if keep and start == "nothing":
        raise HearprocError("--keep would mix random weights into the result. Leave it out with `--start nothing`.")
    prepare_process()
    from hearproc.engine.weights import SHIPPED, fingerprint, read_weights
    from hearproc.training import course
    from hearproc.training.clips import Material

    material = Material(tuple(speech or ()), tuple(noise or ()), sounds, tuple(head or ()), noise_share)
    first = {"shipped": SHIPPED, "nothing": None}.get(start, Path(start))
    if not speech:
        say("With no --speech, it learns from synthetic voices alone, and may then do worse on real ones.")
    say("Reading the files and compiling, which takes a minute or two.")
    with progress_bar("Training") as advance:
        plan = course.Course(material, first, seed, minutes, out, rate, keep)
        grades = course.train(plan, test_scenes, _shower(minutes, advance))
    _print_grades(grades)
    say(f"Wrote the weights {fingerprint(read_weights(out))} to {out}. Use them with --set network.weights={out}")


def _shower(minutes: float, advance: Callable[[float], None]) -> Callable[["Status"], None]:
    losses: list[float] = []
    lines = -1

    def show(status: "Status") -> None:
        nonlocal lines
        done = min(status.trained_s / 60 / minutes, 1)
        advance(done)
        losses.append(status.terms["total"])
        if int(done * _LINES) > lines:
            lines, loss = int(done * _LINES), sum(losses) / len(losses)
            counts = f"step {status.steps}, {status.lessons} scenes, loss {loss:.2f}"
            say(f"{status.trained_s / 60:.1f} of {minutes:g} min: {counts}")
            losses.clear()

    return show


def _print_grades(grades: list[list["Grades"]]) -> None:
    import numpy as np

    rows = []
    for (name, digits), (before, after) in zip(_ROWS, np.transpose(grades), strict=True):
        change, error = np.mean(after - before), np.std(after - before, ddof=1) / math.sqrt(len(before))
        means = (f"{each.mean():.{digits}f}" for each in (before, after))
        rows.append((name, *means, f"{change:+.{digits}f} ± {error:.{digits}f}"))
    print_table((f"{len(grades)} held-back scenes", "before", "after", "change ± standard error"), rows)
