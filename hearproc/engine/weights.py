"""The network's weights, as the package ships them."""

from functools import cache
from pathlib import Path

import numpy as np

from hearproc.dsp.guided.network import LAYERS
from hearproc.errors import HearprocError

SHIPPED = Path(__file__).with_name("network.npz")


@cache
def read_weights(path: Path = SHIPPED) -> dict[str, np.ndarray]:
    """Plain arrays, with no pickle. Kernels check no bounds, so the shapes are checked here."""
    with np.load(path, allow_pickle=False) as archive:
        weights = {name: archive[name].astype(np.float32) for name in archive}
    for name, (inputs, outputs, rows) in LAYERS.items():
        for key, shape in (name, (inputs, outputs)), (f"{name}_bias", (rows, outputs)):
            if key not in weights or weights[key].shape != shape or not np.isfinite(weights[key]).all():
                raise HearprocError(f"{path} has no finite {key} of shape {shape}. Install hearproc again.")
    return weights
