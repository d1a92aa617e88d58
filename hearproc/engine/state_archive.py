"""A snapshot as a ZIP file of a JSON header and arrays. docs/architecture.md describes the format."""

import json
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from hearproc.engine.atomic import replacing
from hearproc.engine.migrations import VERSION, Snapshot
from hearproc.errors import HearprocError

FORMAT = "hearproc state"
_HEADER = "header.json"
_LARGEST_HEADER_BYTES = 2**23


def write_snapshot(state: Snapshot, path: Path) -> None:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(_HEADER, json.dumps(state.header))
        for name, array in state.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def read_header(archive: zipfile.ZipFile, path: Path) -> dict:
    """A compressed file is refused unread, since it can unpack to far more than its directory says."""
    if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
        raise HearprocError(f"{path} is compressed, and a state never is. If it was repacked, use `zip -0`.")
    if archive.getinfo(_HEADER).file_size > _LARGEST_HEADER_BYTES:
        raise ValueError(f"its header is larger than the limit of {_LARGEST_HEADER_BYTES // 2**20} MB")
    header = json.loads(archive.read(_HEADER))
    if header["format"] != FORMAT:
        raise ValueError("its header names another format")
    if header["version"] > VERSION:
        raise HearprocError(f"{path} has format {header['version']}; this hearproc reads up to {VERSION}. Upgrade it.")
    return header


def read_arrays(archive: zipfile.ZipFile, most_bytes: int) -> dict[str, np.ndarray]:
    """Sizes are checked before any data is read, so a file cannot make this allocate more than `most_bytes`."""
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if sum(member.file_size for member in members) > most_bytes:
        raise ValueError("its arrays are far larger than its config implies")
    arrays = {}
    for member in members:
        with archive.open(member) as file:
            name = member.filename.removesuffix(".npy")
            arrays[name] = _read_array(file, name)
    return arrays


def _read_array(file: IO[bytes], name: str) -> np.ndarray:
    np.lib.format.read_magic(file)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
    data = file.read()
    if fortran_order or dtype.kind not in "biufc" or len(data) != math.prod(shape) * dtype.itemsize:
        raise ValueError(f"{name} claims to be {dtype} of shape {shape}, but has {len(data)} bytes")
    return np.frombuffer(data, dtype).reshape(shape)
