"""A test's folder: its design, and a line for each answer, which is on the disk before the next trial sounds."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hearproc.engine.atomic import write_text
from hearproc.errors import HearprocError, reason
from hearproc.listening.design import Design
from hearproc.settings.validation import validate

VERSION = 2
_FORMAT, _DESIGN, _ANSWERS = "hearproc listening test", "test.json", "answers.jsonl"
PRACTICE = 0  # the number of that list


class Answer(NamedTuple):
    list: int
    condition: str
    talker: str  # or the clip
    snr_db: float
    digits: str  # each word's number in its slot
    answer: str  # the same; or A, B or = for a preference
    volume_db: float
    time: str
    plays: int = 1  # how often its sound was sent in that sitting
    sides_passed: bool = True
    other: str = ""  # in a preference test, the condition that was B

    @property
    def share(self) -> float:
        """Of the words that were right."""
        return sum(a == b for a, b in zip(self.answer, self.digits, strict=False)) / max(len(self.digits), 1)

    @property
    def right(self) -> bool:
        return self.answer == self.digits


def is_test(folder: Path) -> bool:
    return (folder / _DESIGN).is_file()


def write_design(folder: Path, design: Design, digits: dict[str, list[int]], words: Sequence[str] = ()) -> None:
    """`digits` has the sounds' lengths by talker or clip, which tells if they change. `words` are a matrix's."""
    content = {"format": _FORMAT, "version": VERSION, "design": design.model_dump(mode="json"), "digits": digits}
    write_text(folder / _DESIGN, json.dumps(content | {"words": list(words)}, indent=1) + "\n")


def read_design(folder: Path) -> tuple[Design, dict[str, list[int]]]:
    path = folder / _DESIGN
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != _FORMAT or content["version"] > VERSION:
            raise HearprocError(f"{path} is not a listening test of format {VERSION} or older. Upgrade hearproc.")
        return validate(Design, content["design"], path), content["digits"]
    except HearprocError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise HearprocError(f"{path} is damaged: {error}.") from None


def read_words(folder: Path) -> list[str]:
    """After `read_design`."""
    return [str(word) for word in json.loads((folder / _DESIGN).read_bytes()).get("words", ())]


def _whole_lines(path: Path) -> bytes:
    """What follows the last newline was cut off by a kill or a full disk, and the listener was not told it was kept."""
    text = path.read_bytes() if path.exists() else b""
    return text[: text.rfind(b"\n") + 1]


def read_answers(folder: Path) -> list[Answer]:
    answers = []
    for number, line in enumerate(_whole_lines(path := folder / _ANSWERS).splitlines(), 1):
        try:
            entry: dict[str, Any] = Answer._field_defaults | json.loads(line)
            answers.append(Answer._make(kind(entry[name]) for name, kind in Answer.__annotations__.items()))
        except (LookupError, TypeError, ValueError) as error:
            raise HearprocError(f"Line {number} of {path} is damaged: {error}.") from None
    return answers


def add_answer(folder: Path, answer: Answer) -> None:
    try:
        with (path := folder / _ANSWERS).open("ab") as file:
            file.truncate(len(_whole_lines(path)))
            file.write(json.dumps(answer._asdict()).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise HearprocError(f"The answer was not kept: {reason(error)}. Call the experimenter.") from None
