"""Processing many files, on any executor."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from pathlib import Path
from typing import NamedTuple

from hearproc.engine.schedule import Marks, Period, check_marks
from hearproc.errors import HearprocError, HearprocWarning, reason
from hearproc.files.offline import process_file
from hearproc.files.sound import SOUND_SUFFIXES, make_folder
from hearproc.settings.config import Config


class Job(NamedTuple):
    input: Path
    output: Path
    config: Config
    marks: Marks
    load_state: Path | None = None
    overwrite: bool = False


class Result(NamedTuple):
    input: Path
    output: Path
    error: str | None  # why there is no output


def process_files(
    files: Iterable[tuple[str | os.PathLike[str], str | os.PathLike[str]]],
    config: Config,
    *,
    noise: Period | None = None,
    interferers: Sequence[Period] = (),
    looks: Sequence[tuple[float, float]] = (),
    executor: Executor | None = None,
    overwrite: bool = False,
) -> list[Result]:
    """Do what `hearproc process` does for each (input, output), on `executor` or else one after the other.

    `looks` holds (degrees, from which second). The results come in the files' order, each with its `input`, `output`
    and `error`, which is None or says why that file failed. A failure does not stop the rest. Without `overwrite`,
    a file fails if its output's name holds a sound that looks like a recording.
    """
    marks = Marks(noise, interferers, looks)
    jobs = [Job(Path(source), Path(destination), config, marks, overwrite=overwrite) for source, destination in files]
    results = {result.output: result for result in run_jobs(jobs, executor)}
    return [results[job.output] for job in jobs]


def run_jobs(jobs: Sequence[Job], executor: Executor | None) -> Iterator[Result]:
    """Results as they come."""
    sources = {job.input.resolve() for job in jobs}
    uses = Counter(job.output.resolve() for job in jobs)
    for job in jobs:
        check_marks(job.marks, job.config)
        if job.output.resolve() in sources or uses[job.output.resolve()] > 1:
            raise HearprocError(f"{job.output} would overwrite an input or another output. Choose another place.")
    if executor is None:
        yield from map(_run, jobs)
        return
    futures: dict[Future[Result], Job] = {executor.submit(_run, job): job for job in jobs}
    try:
        for future in as_completed(futures):
            job, failure = futures[future], future.exception()
            yield Result(job.input, job.output, f"Its worker failed: {failure!r}") if failure else future.result()
    finally:
        for future in futures:
            future.cancel()


def _run(job: Job) -> Result:
    try:
        make_folder(job.output.parent)
        process_file([job.input], job.output, job.config, job.marks, load_state=job.load_state, overwrite=job.overwrite)
    except HearprocError as error:
        return Result(job.input, job.output, str(error))
    return Result(job.input, job.output, None)


def _reason_to_skip(path: Path) -> str | None:
    if path.is_dir():
        return "it is a link to a folder" if path.is_symlink() else None
    if path.name.startswith("."):
        return "it is hidden"
    if path.suffix.lower() not in SOUND_SUFFIXES:
        return "its name does not end as a sound's does"
    return "it is a pipe or a device" if path.exists() and not path.is_file() else None


def folder_pairs(folder: Path, destination: Path) -> list[tuple[Path, Path]]:
    """Each sound file under `folder`, with the WAV file of the same name under `destination`."""
    if folder.resolve() == destination.resolve():
        raise HearprocError(f"The output folder {destination} is the input folder, and would overwrite it.")
    nested = destination.resolve().is_relative_to(folder.resolve())
    sounds, skipped = [], []
    for root, folders, files in os.walk(
        folder, onerror=lambda error: skipped.append(f"{error.filename}: {reason(error)}")
    ):
        for path in (Path(root, name) for name in folders + files):
            if nested and path.resolve().is_relative_to(destination.resolve()):
                continue
            if why := _reason_to_skip(path):
                skipped.append(f"{path}: {why}")
            elif not path.is_dir():
                sounds.append(path)
    for line in sorted(skipped):
        warnings.warn(f"Skipped {line}.", HearprocWarning, stacklevel=2)
    if not (sounds := sorted(sounds)):
        raise HearprocError(f"{folder} holds no sound files ({', '.join(SOUND_SUFFIXES)}).")
    stems = Counter(path.with_suffix("") for path in sounds)
    # talk.wav and talk.flac side by side become talk.wav.wav and talk.flac.wav.
    names = [path if stems[path.with_suffix("")] > 1 else path.with_suffix("") for path in sounds]
    return [(path, destination / f"{name.relative_to(folder)}.wav") for path, name in zip(sounds, names, strict=True)]
