"""The fifty words of matrix sentences: synthetic, or from a folder."""

import re
import unicodedata
from pathlib import Path

from hearproc.errors import HearprocError
from hearproc.listening.words import Reading, Talker, sounds_in

_SLOTS = (
    "Anna Colin Edith Frank Grace Henry Laura Martin Rose Simon",
    "brings counts draws finds hides keeps lifts moves paints wraps",
    "two three four five six seven eight nine ten twelve",
    "blue clean dusty empty flat golden narrow plain round wet",
    "baskets bottles candles hats jars ladders pillows plates ropes tickets",
)
_LAYOUT = "ten files for each of five slots, named as 1_Anna.wav, 2_brings.wav and so on to 5_tickets.wav"


def load_matrix(folder: str | None, reading: Reading) -> tuple[list[str], Talker]:
    """The words as they are written and as they sound, slot after slot."""
    if not folder:
        words = " ".join(_SLOTS).split()
        return words, reading.synthesised(words)
    slots: list[dict[str, Path]] = [{} for _ in _SLOTS]
    for path in sounds_in(Path(folder), _LAYOUT):
        if not (match := re.fullmatch(r"([1-5])[_ -](.+)", unicodedata.normalize("NFC", path.stem))):
            raise HearprocError(f"The name of {path} must be its slot and its word. The folder needs {_LAYOUT}.")
        if (other := slots[int(match[1]) - 1].setdefault(match[2], path)) != path:
            raise HearprocError(f"{other} and {path} hold the same word. Keep one.")
    for number, slot in enumerate(slots, 1):
        if len(slot) != 10:
            raise HearprocError(f"{folder} has {len(slot)} words for slot {number}. It needs {_LAYOUT}.")
    entries = [entry for slot in slots for entry in sorted(slot.items())]
    return [word for word, _ in entries], reading.recorded([path for _, path in entries])
