"""What hearproc raises and warns with."""

import os


class HearprocError(ValueError):
    """A mistake in what the user gave. The message names the thing, the fact and the way out."""


class HearprocWarning(UserWarning):
    """Processing goes on, but the result is probably not what the user wants."""


def reason(error: Exception) -> str:
    """In the system's words, with no number or path. For a file they are the same on Windows as elsewhere."""
    if isinstance(error, OSError) and error.errno and error.filename:
        return os.strerror(error.errno)
    return getattr(error, "strerror", None) or str(error)
