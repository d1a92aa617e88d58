"""Earlier releases, from this clone's history, to run beside the checkout."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASES = {"1.0": "b4f4385", "1.1": "af962f9", "1.2": "9e005c8"}


def unpack(name: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", RELEASES[name]], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        sys.exit(f"Release {name} (commit {RELEASES[name]}) is not in this clone. Run `git fetch --unshallow`.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / name, filter="data")
    return folder / name


def environment(release: Path) -> dict[str, str]:
    """For a Python that starts in that folder and imports its hearproc."""
    return os.environ | {"PYTHONPATH": str(release)}
