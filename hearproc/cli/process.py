from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hearproc.cli import options
from hearproc.cli.consent import announce_stages
from hearproc.cli.messages import progress_bar, say
from hearproc.cli.workers import worker_pool
from hearproc.errors import HearprocError

if TYPE_CHECKING:
    from hearproc.files.batch import Job


def process(
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="IN...", help="A sound file, several whose channels go side by side, a folder or a recording."
        ),
    ],
    output: Annotated[Path, Argument(metavar="OUT", help="A .wav or .flac file, or a folder for a folder.")],
    config: options.ConfigName = None,
    sets: options.Sets = None,
    noise: options.Noise = None,
    interferer: options.Interferers = None,
    look: options.Looks = None,
    listener: options.Listener = None,
    save_state: options.SaveState = None,
    load_state: options.LoadState = None,
    jobs: Annotated[int, Option(min=1, max=256, help="Files of a folder to process at once.")] = 1,
    overwrite: Annotated[bool, Option("--overwrite", help="Write over a sound that looks like a recording.")] = False,
    signals: Annotated[Path | None, Option(metavar="FILE.npz", help="Keep the mask, filters and so on.")] = None,
    signals_every: Annotated[float, Option(metavar="S", min=0.001, max=3600, help="Seconds between those.")] = 0.032,
    trust: Annotated[bool, Option("--trust", help="Run a recording's stages without asking.")] = False,
) -> None:
    """Enhance a sound file or a folder of them, or replay a live recording."""
    from hearproc.dsp.step import compiled_step
    from hearproc.engine.assembly import compiled_mode
    from hearproc.files.batch import Job, folder_pairs
    from hearproc.files.offline import process_file, replay
    from hearproc.files.recording import is_recording, read_contents
    from hearproc.files.signal_log import SignalRequest

    request = SignalRequest(signals, signals_every) if signals else None
    folder = inputs[0] if len(inputs) == 1 and inputs[0].is_dir() else None
    if folder and is_recording(folder):
        if config or sets or noise or interferer or look or listener or load_state:
            raise HearprocError(
                f"{folder} is a recording, which replays with its own settings. "
                f"To try others, process {folder / 'input.wav'}."
            )
        configs = read_contents(folder).configs.values()
        announce_stages(folder, sorted({stage.source for each in configs for stage in each.stages}), trusted=trust)
        for each in configs:
            options.say_thresholds(each)
        with progress_bar("Replaying") as progress:
            return replay(folder, output, save_state, progress, overwrite, request)
    settings, marks = options.config_of(config, sets, listener), options.marks_of(noise, interferer, look)
    if not folder:
        with progress_bar("Processing") as progress:
            states = {"load_state": load_state, "save_state": save_state}
            return process_file(
                inputs, output, settings, marks, **states, progress=progress, overwrite=overwrite, signals=request
            )
    if save_state or signals:
        raise HearprocError(
            f"--{'signals' if signals else 'save-state'} takes one sound, not a folder: each file has its own."
        )
    batch = [Job(*pair, settings, marks, load_state, overwrite) for pair in folder_pairs(folder, output)]
    compiled_step()  # once, rather than in every worker
    compiled_mode(settings)
    return _process_batch(batch, min(jobs, len(batch)))


def _process_batch(batch: list["Job"], workers: int) -> None:
    from hearproc.files.batch import run_jobs

    failed = 0
    with worker_pool(workers) as executor, progress_bar("Processing") as progress:
        for done, result in enumerate(run_jobs(batch, executor), 1):
            progress(done / len(batch))
            if result.error:
                failed += 1
                say(f"Failed: {result.input}: {result.error}")
    if failed:
        raise HearprocError(f"{failed} of {len(batch)} files failed; the other {len(batch) - failed} were written.")
    say(f"Processed {len(batch)} files.")
