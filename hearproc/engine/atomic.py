"""Writing a file so that a failure leaves what was there before."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hearproc.errors import HearprocError, reason


def check_writable(path: Path) -> None:
    """Fail before long work rather than after it."""
    if not path.parent.is_dir():
        raise HearprocError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise HearprocError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    if not os.access(path.parent, os.W_OK):
        raise HearprocError(f"Cannot write {path}: the folder {path.parent} is read-only.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path, which takes the place of `path` if the block ends without an error."""
    check_writable(path)
    destination = path.resolve()
    temporary = destination.with_name(f".{secrets.token_hex(4)}.partial")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(destination)
    except OSError as error:
        raise HearprocError(f"Cannot write {path}: {reason(error)}.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
