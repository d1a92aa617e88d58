"""What a run keeps beside its weights, so that the same command goes on from there. Plain arrays, with no pickle."""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from hearproc.engine.atomic import replacing
from hearproc.errors import HearprocError
from hearproc.training.trainer import Progress


class Checkpoint(NamedTuple):
    progress: Progress
    first: dict[str, np.ndarray]  # the weights that it started from
    trained_s: Any
    lessons: Any


def path_beside(weights: Path) -> Path:
    return weights.with_name(f"{weights.name}.progress")


def write_checkpoint(checkpoint: Checkpoint, settings: dict[str, str], path: Path) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, *jax.tree.leaves(checkpoint), allow_pickle=False, settings=json.dumps(settings))


def read_checkpoint(like: Checkpoint, settings: dict[str, str], path: Path) -> Checkpoint:
    """It must be of a run with the same `settings`."""
    expected, structure = jax.tree.flatten(like)
    try:
        with np.load(path, allow_pickle=False) as archive:
            kept, leaves = json.loads(str(archive["settings"])), [archive[f"arr_{k}"] for k in range(len(expected))]
        if [each.shape for each in leaves] != [np.shape(each) for each in expected]:
            raise ValueError("it is of another network")
        changes = [f"{name} was {kept[name] or 'not given'}" for name in settings if kept[name] != settings[name]]
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise HearprocError(f"Cannot go on from {path}: {error}. Name another file for the weights.") from None
    if changes:
        raise HearprocError(
            f"{path} holds a run in which {', and '.join(changes)}. "
            "Give the same again to go on with it, or name another file for the weights."
        )
    return jax.tree.unflatten(structure, leaves)
