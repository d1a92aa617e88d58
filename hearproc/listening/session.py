"""One sitting of a listener: the level check, the left/right check, and then the trials that are still to come."""

import math
import re
import secrets
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout

from hearproc.dsp.path.level_guard import BURST_DB, RATE_DB_PER_S
from hearproc.errors import HearprocError
from hearproc.files.recording import check_new_folder
from hearproc.files.sound import make_folder
from hearproc.listening import store
from hearproc.listening.clips import Clips
from hearproc.listening.design import Design
from hearproc.listening.procedure import Trial, next_trial
from hearproc.listening.results import write_results
from hearproc.listening.stimuli import Stimuli
from hearproc.listening.tasks import TASKS

VOLUMES_DB = tuple(range(-30, 1, 3))  # none over 0, so the config's limiter holds
_FIRST_VOLUME_DB, _SAMPLE_SNR_DB, _SAMPLE, _SAMPLE_S = -12, 6, "25803", 4
_SIDES, _SIDE_CHECKS = ("left", "right"), 4
_NOISE_STREAM = 16000  # keeps the noise's random numbers apart from the items'
_SWAPPED = "That sound was on the other side. Turn the headphones round if that happens again."


class Session:
    """`state` and `sound` are all that the listener is shown. They name no condition, SNR or coming word.

    Each reply names the `step` that it answers, so that one sent twice, or from a second page, counts once.
    """

    def __init__(self, folder: Path, design: Design) -> None:
        self.folder, self.design, self._task = folder, design, TASKS.get(design.test)
        self._material = Stimuli(design) if self._task else Clips(design)
        self._sample = self._loudest_sample()  # before anything is written, since a config may fail only now
        self._open()
        self._lock = FileLock(folder / ".lock", timeout=0, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise HearprocError(f"The test in {folder} is running already. Use that page, or stop it first.") from None
        self._answers = store.read_answers(folder)
        self._trial = next_trial(design, list(self._material.talkers), self._answers)
        self._last_volume_db = self._answers[-1].volume_db if self._answers else None
        self._volume_db = min(self._last_volume_db or 0, _FIRST_VOLUME_DB)
        self._played_db = math.inf  # the volume at which the last sound ended
        self._check: str | None = "level"
        self._sides: list[str] = []
        self._sides_passed, self._plays = False, 0
        self._notice = self.trouble = ""
        self.step = secrets.randbelow(2**30)

    def _open(self) -> None:
        lengths, words = self._material.lengths(), self._material.words * (self.design.test == "matrix")
        if not store.is_test(self.folder):
            check_new_folder(self.folder)
            make_folder(self.folder)
            store.write_design(self.folder, self.design, lengths, words)
        elif (store.read_design(self.folder)[1], store.read_words(self.folder)) != (lengths, words):
            what = {"matrix": "words", "preference": "clips"}.get(self.design.test, "digits")
            raise HearprocError(
                f"The {what} have changed since the test in {self.folder} began. Put the old ones back."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._answers:
                write_results(self.folder)
        finally:
            self._lock.release()

    @property
    def finished(self) -> bool:
        return self._trial is None

    def state(self) -> dict[str, Any]:
        trial, task, words = self._trial, self._task, self._material.words
        phase = "finished" if not trial else self._check or ("practice" if trial.list == store.PRACTICE else "test")
        return {
            "step": self.step,
            "phase": phase,
            "notice": self._notice,
            "trouble": self.trouble,
            "test": self.design.test,
            "title": task.title if task else "Which do you prefer?",
            "listener": self.folder.resolve().name,
            "answered": len(self._answers),
            "slots": [words[10 * slot % len(words) :][:10] for slot in range(task.slots)] if task else [],
            "volume_db": self._volume_db,
            "volumes_db": [VOLUMES_DB[0], VOLUMES_DB[-1]],
            "last_volume_db": self._last_volume_db,
            "list": trial and trial.list,
            "lists": len(self.design.order()) if task else self.design.lists,
            "done": trial and trial.done,
            "starts_list": bool(trial and not trial.number),
            "synthetic": not self.design.material(),
        }

    def sound(self, step: int) -> np.ndarray:
        """(samples, 2) at the design's rate, or A and B side by side in four channels.

        The volume rises from the last sound's at the level guard's pace.
        """
        self._require(step, self._trial is not None)
        if self._check == "level":
            sound = self._sample
        elif self._check:
            sound = self._sample * (np.array(_SIDES) == self._sides[0])
        elif trial := self._trial:
            sound, self._plays = self._sound_of(trial), self._plays + 1
        rise_db = BURST_DB + RATE_DB_PER_S * np.arange(len(sound)) / self.design.sample_rate
        gains_db = np.minimum(self._played_db + rise_db, self._volume_db)
        self._played_db = gains_db[-1]
        return sound * 10 ** (gains_db[:, None] / 20)

    def _sound_of(self, trial: Trial) -> np.ndarray:
        if isinstance(self._material, Clips):
            return np.hstack([self._material.heard(trial.talker)[name] for name in (trial.condition, trial.other)])
        random = np.random.default_rng([self.design.seed, trial.list, trial.number, _NOISE_STREAM])
        return self._material.heard(trial.condition, trial.talker, trial.digits, trial.snr_db, random)

    def change_volume(self, step: int, *, louder: bool) -> None:
        self._require(step, self._check == "level")
        self._volume_db = min(max(self._volume_db + (3 if louder else -3), VOLUMES_DB[0]), VOLUMES_DB[-1])
        self._go_on()

    def accept_level(self, step: int) -> None:
        self._require(step, self._check == "level")
        self._check, self._sides = "sides", _shuffled_sides()
        self._go_on()

    def name_side(self, step: int, side: str) -> None:
        """`neither` is the way on for whoever cannot tell, as with hearing in one ear."""
        self._require(step, self._check == "sides" and side in (*_SIDES, "both", "neither"))
        if side not in (self._sides.pop(0), "neither"):
            self._sides = _shuffled_sides()
            return self._go_on("Turn off mono and spatial audio, and try again." if side == "both" else _SWAPPED)
        self._sides_passed = side != "neither"
        self._check = "sides" if self._sides and self._sides_passed else None
        return self._go_on()

    def answer(self, step: int, said: str) -> None:
        """Each word's number in its slot; or A, B or = for a preference."""
        self._require(step, self._trial is not None and not self._check)
        task = self._task
        if not re.fullmatch(f"[0-9]{{{task.slots}}}" if task else "[AB=]", said) or not (trial := self._trial):
            raise HearprocError(
                f"An answer is {task.demand}. Guess those that you missed." if task else "Choose A or B."
            )
        time = datetime.now().astimezone().isoformat(timespec="seconds")
        asked = trial.list, trial.condition, trial.talker, trial.snr_db, trial.digits
        answer = store.Answer(*asked, said, self._volume_db, time, self._plays, self._sides_passed, trial.other)
        try:
            store.add_answer(self.folder, answer)
        except HearprocError as error:
            self.trouble = str(error)
            raise
        self._answers.append(answer)
        self._trial, self._plays = next_trial(self.design, list(self._material.talkers), self._answers), 0
        self.trouble = self._write_results() if self.finished else ""
        self._go_on(self._feedback(answer) if trial.list == store.PRACTICE else "")

    def _feedback(self, answer: store.Answer) -> str:
        places = self._task.places(answer.digits) if self._task else ()
        return "Right." if answer.right else f"It was {' '.join(self._material.words[place] for place in places)}."

    def _write_results(self) -> str:
        """Returns what went wrong, if anything."""
        try:
            write_results(self.folder)
        except HearprocError as error:
            return f"All your answers are kept, but the results could not be written. Call the experimenter. {error}"
        return ""

    def _loudest_sample(self) -> np.ndarray:
        """The level is set on it, so that no condition comes as a surprise."""
        material, talker = self._material, next(iter(self._material.talkers))
        if isinstance(material, Clips):
            sounds = (each for clip in material.talkers for each in material.heard(clip).values())
            loudest, length = max(sounds, key=np.std), _SAMPLE_S * self.design.sample_rate
            return loudest[:length] * np.minimum(np.arange(len(loudest[:length]))[::-1, None] / (length / 20), 1)
        item = _SAMPLE[: TASKS[self.design.test].slots]
        samples = (
            material.heard(name, talker, item, _SAMPLE_SNR_DB, np.random.default_rng(0))
            for name in self.design.conditions
        )
        return max(samples, key=np.std)

    def _require(self, step: int, fitting: bool) -> None:
        if step != self.step or not fitting:
            raise HearprocError("The test has moved on, perhaps on another page. This one has caught up.")

    def _go_on(self, notice: str = "") -> None:
        self.step, self._notice = self.step + 1, notice


def _shuffled_sides() -> list[str]:
    return secrets.SystemRandom().sample(_SIDES * (_SIDE_CHECKS // 2), _SIDE_CHECKS)
