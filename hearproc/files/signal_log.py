"""Keeping an engine's signals over time in an .npz file, in constant memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from hearproc.engine.atomic import check_writable, replacing
from hearproc.engine.signals import AXES
from hearproc.errors import HearprocError

Signals = dict[str, np.ndarray]


class SignalRequest(NamedTuple):
    path: Path
    every_s: float

    def check(self, others: Iterable[Path]) -> None:
        if self.path.suffix.lower() != ".npz":
            raise HearprocError(f"Cannot write the signals to {self.path}: the name must end in .npz.")
        if any(self.path.resolve() == other.resolve() for other in others):
            raise HearprocError(
                f"The signals {self.path} would overwrite another file of this run. Choose another name."
            )
        check_writable(self.path)


@contextmanager
def logging_signals(path: Path) -> Iterator[Callable[[Signals], None]]:
    """A function that adds a row to each array. They wait in temporary files, since a ZIP takes one at a time."""
    spools: dict[str, IO[bytes]] = {}
    latest: Signals = {}
    rows = 0

    def add(signals: Signals) -> None:
        nonlocal rows
        for name in signals.keys() - AXES:
            if name not in spools:
                spools[name] = stack.enter_context(tempfile.TemporaryFile(dir=temporary.parent))  # noqa: SIM115
            spools[name].write(signals[name].tobytes())
        latest.update(signals)
        rows += 1

    with replacing(path) as temporary, ExitStack() as stack:
        yield add
        with zipfile.ZipFile(temporary, "w") as archive:
            for name, array in latest.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    if name in AXES:
                        np.lib.format.write_array(member, array)
                        continue
                    header = {"descr": array.dtype.str, "fortran_order": False, "shape": (rows, *array.shape)}
                    np.lib.format.write_array_header_1_0(member, header)
                    with spools[name] as spool:
                        spool.seek(0)
                        shutil.copyfileobj(spool, member)
