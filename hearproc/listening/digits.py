"""The spoken digits: synthetic, or from a folder."""

import re
import warnings
from pathlib import Path

from hearproc.dsp import RATE
from hearproc.errors import HearprocError, HearprocWarning
from hearproc.listening.words import Reading, Talker, sounds_in

_WORDS = "zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"
_DIGIT_FIRST, _DIGIT_LAST = r"([0-9])[_-](.*[^0-9_-].*?)(?:[_-]([0-9]+))?", r"(|.*[^0-9])0?([0-9])"


def load_digits(
    folder: str | None, *, keep_levels: bool = False, rate: int = RATE, trims_noise: bool = True
) -> dict[str, Talker]:
    """By talker, each with a mean power of 1. The other arguments are those of a Reading."""
    reading = Reading(rate, keep_levels, trims_noise)
    if not folder:
        return {"synthetic": reading.synthesised(_WORDS)}
    return {name: reading.recorded(paths) for name, paths in _by_talker(Path(folder)).items()}


def _by_talker(folder: Path) -> dict[str, list[Path]]:
    files, paths = sounds_in(folder, "0.wav to 9.wav, or TALKER_0.wav and so on"), dict[str, dict[int, Path]]()
    firsts = [match for path in files if (match := re.fullmatch(_DIGIT_FIRST, path.stem))]
    # The open data sets of spoken digits have DIGIT_TALKER_TAKE.
    digit_first = len(firsts) == len(files) and len({match[1] for match in firsts}) == 10
    if digit_first and firsts[0][3]:
        message = f"{files[0].name} is taken for the digit {firsts[0][1]}, and its last number for the take."
        warnings.warn(message, HearprocWarning, stacklevel=2)
    for index, path in enumerate(files):
        if digit_first:
            name, digit = path.stem[2:], firsts[index][1]
        elif match := re.fullmatch(_DIGIT_LAST, path.stem):
            name, digit = match[1].rstrip("_- ") or folder.name, match[2]
        else:
            raise HearprocError(f"The name of {path} must end in its digit, as 7.wav or anna_7.wav does.")
        if (other := paths.setdefault(name, {}).setdefault(int(digit), path)) != path:
            raise HearprocError(f"{other} and {path} hold the same digit of one talker. Keep one.")
    for name, known in paths.items():
        if missing := [str(digit) for digit in range(10) if digit not in known]:
            raise HearprocError(f"In {folder}, the talker {name} lacks the digits {', '.join(missing)}.")
    return {name: [known[digit] for digit in range(10)] for name, known in paths.items()}
