"""What hearproc raises and warns with."""


class HearprocError(ValueError):
    """A mistake in what the user gave. The message names the thing, the fact and the way out."""


class HearprocWarning(UserWarning):
    """Processing goes on, but the result is probably not what the user wants."""
