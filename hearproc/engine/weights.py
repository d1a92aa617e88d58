"""Files of the network's weights: the package's own, and those of `hearproc train`."""

import hashlib
import zipfile
import zlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from hearproc.dsp.guided.sizes import LAYERS
from hearproc.engine.atomic import replacing
from hearproc.errors import HearprocError, reason
from hearproc.settings.config import Config

SHIPPED = Path(__file__).with_name("network.npz")
_SHAPES = {name: size[:2] for name, size in LAYERS.items()} | {
    f"{name}_bias": (rows, outputs) for name, (_, outputs, rows) in LAYERS.items()
}
_LARGEST = 100  # trained ones stay far under it, and so no sum in the network can overflow


def read_weights(path: Path = SHIPPED) -> dict[str, np.ndarray]:
    """Plain arrays, with no pickle. Kernels check no bounds, so the shapes are checked here."""
    advice = "Install hearproc again" if path == SHIPPED else "Name a file that this release's `hearproc train` wrote"
    try:
        status = path.stat()
        return _read(path, (status.st_ino, status.st_mtime_ns, status.st_size))
    except OSError as error:
        raise HearprocError(f"Cannot read the weights {path}: {reason(error)}. {advice}.") from None
    except (ValueError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise HearprocError(f"{path} does not hold the network's weights: {error}. {advice}.") from None


@lru_cache(maxsize=8)
def _read(path: Path, _edition: tuple[int, ...]) -> dict[str, np.ndarray]:
    if not zipfile.is_zipfile(path):
        raise ValueError("it is no .npz file")
    with np.load(path, allow_pickle=False) as archive:
        weights = {name: np.asarray(archive[name], np.float32) for name in _SHAPES if name in archive}
    for name, shape in _SHAPES.items():
        if name not in weights or weights[name].shape != shape or not (abs(weights[name]) < _LARGEST).all():
            raise ValueError(f"it has no finite {name} of shape {shape}, within ±{_LARGEST}")
    return weights


def write_weights(weights: Mapping[str, np.ndarray], path: Path) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **{name: np.asarray(weights[name], np.float32) for name in _SHAPES})


def weights_of(config: Config) -> dict[str, np.ndarray]:
    """None at all unless it is guided."""
    return read_weights(Path(config.network.weights or SHIPPED)) if config.beamformer.mode == "guided" else {}


def fingerprint(weights: Mapping[str, np.ndarray]) -> str | None:
    """A name that follows from the values alone, whatever their file is called."""
    values = b"".join(np.asarray(weights[name], "<f4").tobytes() for name in sorted(weights))
    return hashlib.sha256(values).hexdigest()[:12] if weights else None
