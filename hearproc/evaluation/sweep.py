"""Crossing scenes, systems, settings and listeners, so that a stopped run goes on with what is left."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hearproc.engine.stage_loader import files_of
from hearproc.engine.weights import fingerprint, weights_of
from hearproc.errors import HearprocError, reason
from hearproc.evaluation.comparison import Bench, Options
from hearproc.evaluation.material import Material
from hearproc.evaluation.rows import Row
from hearproc.evaluation.statistics import Estimate, between_units, holm
from hearproc.settings.config import Config

System = Config | Sequence[Path]  # to run, or else another system's outputs
_benches: dict[str, Bench] = {}  # of the scene that this process had last, whose unprocessed scores it keeps


class Job(NamedTuple):
    """One system on one scene, for all listeners, who share the sounds that are the same for them."""

    material: Material
    name: str
    values: dict[str, Any]  # of the keys that are varied
    systems: Mapping[str | None, System]  # by listener
    options: Options


def _digest(*parts: object) -> str:
    """A file counts by its content, since a simulated scene lies in another folder every time."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path) and part.is_file():
            with part.open("rb") as file:
                part = hashlib.file_digest(file, "sha256").hexdigest()
        digest.update(repr(part).encode(errors="replace"))
    return digest.hexdigest()


def _scene_key(job: Job) -> str:
    material = job.material
    facts = material.name, material.own_voice_s, material.marks, getattr(material, "looks", None), job.options
    return _digest(*material.microphone_files, material.reference_file, *facts)


def job_key(job: Job) -> str:
    """It changes with anything that could change the job's rows."""
    parts: list[object] = [_scene_key(job), job.name, job.values]
    for listener, system in job.systems.items():
        parts += [listener, Path(listener or "")]
        if isinstance(system, Config):
            files = system.microphones.sofa, *(file for stage in system.stages for file in files_of(stage))
            parts += [system.model_dump_json(), fingerprint(weights_of(system)), *(Path(x or "") for x in files)]
        else:
            parts += [*map(str, system), *system]
    return _digest(*parts)


def run_job(job: Job) -> list[Row]:
    if (key := _scene_key(job)) not in _benches:
        _benches.clear()
        _benches[key] = Bench(job.material, job.options)
    bench, rows = _benches[key], []
    bench.keep_only(job.systems.values())
    for listener, system in job.systems.items():
        labels = {
            "scene": job.material.name,
            "system": job.name,
            **job.values,
            **({"listener": listener} if listener else {}),
        }
        rows += [labels | row for row in bench.score(job.name, system, listener)]
    return rows


class Journal:
    """A line for each finished job, on the disk at once. With no `path`, it keeps nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path, self.done = path, dict[str, list[Row]]()
        for line in path.read_bytes().split(b"\n") if path and path.exists() else ():
            try:
                self.done |= json.loads(line)
            except (TypeError, ValueError):  # cut off by a kill, so that job is done again
                continue

    def add(self, key: str, rows: list[Row]) -> None:
        """A job that failed is tried again next time."""
        if self._path and not any(row["error"] for row in rows):
            try:
                with self._path.open("ab") as file:
                    file.write(b"\n" + json.dumps({key: rows}).encode())
                    file.flush()
                    os.fsync(file.fileno())
            except OSError as error:
                raise HearprocError(f"Cannot write {self._path}: {reason(error)}.") from None

    def remove(self) -> None:
        if self._path:
            self._path.unlink(missing_ok=True)


def run_jobs(jobs: Sequence[Job], journal: Journal, executor: Executor | None) -> Iterator[tuple[int, list[Row]]]:
    """Each job's number and rows, as they come. Those in the journal come first, and are not run."""
    keys = [job_key(job) for job in jobs]
    yield from ((number, journal.done[key]) for number, key in enumerate(keys) if key in journal.done)
    left = [number for number, key in enumerate(keys) if key not in journal.done]
    futures = {executor.submit(run_job, jobs[number]): number for number in left} if executor else {}
    finished = ((futures[each], each.result()) for each in as_completed(futures))
    try:
        for number, rows in finished if executor else ((number, run_job(jobs[number])) for number in left):
            journal.add(keys[number], rows)
            yield number, rows
    finally:
        _benches.clear()


def label_of(row: Row, varied: Sequence[str]) -> str:
    return " ".join([row["system"], *(f"{key}={row[key]}" for key in varied if row.get(key) is not None)])


def paired_differences(rows: Sequence[Row], varied: Sequence[str], measure: str) -> dict[tuple[str, str], Estimate]:
    """Each system's less the first's, over the scenes that both have. A scene counts once, however many listeners."""
    values: dict[str, dict[str, dict[object, list[float]]]] = {label_of(row, varied): {} for row in rows}
    for row in rows:
        if row.get(measure) is not None:
            scene = values[label_of(row, varied)].setdefault(row["scene"], {})
            scene.setdefault(row.get("listener"), []).append(row[measure])
    (first, baseline), *others = values.items()
    differences = {}
    for name, scenes in others:
        by_scene = [
            [
                np.mean(own) - np.mean(baseline[scene][who])
                for who, own in each.items()
                if who in baseline.get(scene, ())
            ]
            for scene, each in scenes.items()
        ]
        if means := [float(np.mean(each)) for each in by_scene if each]:
            differences[name, first] = between_units(means)
    return holm(differences)
