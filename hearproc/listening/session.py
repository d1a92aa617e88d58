"""One sitting of a listener: the level check, the left/right check, and then the triplets that are still to come."""

import math
import re
import secrets
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from filelock import FileLock, Timeout

from hearproc.dsp import RATE
from hearproc.dsp.path.level_guard import BURST_DB, RATE_DB_PER_S
from hearproc.errors import HearprocError
from hearproc.files.recording import check_new_folder
from hearproc.files.sound import make_folder
from hearproc.listening import store
from hearproc.listening.design import Design
from hearproc.listening.procedure import next_trial
from hearproc.listening.results import write_results
from hearproc.listening.stimuli import Stimuli

VOLUMES_DB = tuple(range(-30, 1, 3))  # none over 0, so the config's limiter holds
_FIRST_VOLUME_DB, _SAMPLE_SNR_DB, _SAMPLE = -12, 6, "258"
_SIDES, _SIDE_CHECKS = ("left", "right"), 4


class Session:
    """`state` and `sound` are all that the listener is shown. They name no condition, SNR or coming digit.

    Each reply names the `step` that it answers, so that one sent twice, or from a second page, counts once.
    """

    def __init__(self, folder: Path, design: Design) -> None:
        self.folder, self.design, self._stimuli = folder, design, Stimuli(design)
        lengths = {name: list(map(len, digits)) for name, digits in self._stimuli.talkers.items()}
        self._sample = self._loudest_sample()  # before anything is written, since a config may fail only now
        if not store.is_test(folder):
            check_new_folder(folder)
            make_folder(folder)
            store.write_design(folder, design, lengths)
        elif store.read_design(folder)[1] != lengths:
            raise HearprocError(f"The digits have changed since the test in {folder} began. Put the old ones back.")
        self._lock = FileLock(folder / ".lock", timeout=0, thread_local=False)
        try:
            self._lock.acquire()
        except Timeout:
            raise HearprocError(f"The test in {folder} is running already. Use that page, or stop it first.") from None
        self._answers = store.read_answers(folder)
        self._trial = next_trial(design, list(lengths), self._answers)
        self._volume_db = min(self._answers[-1].volume_db if self._answers else 0, _FIRST_VOLUME_DB)
        self._played_db = math.inf  # the volume at which the last sound ended
        self._check: str | None = "level"
        self._sides: list[str] = []
        self._notice = ""
        self.step = secrets.randbelow(2**30)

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
        trial = self._trial
        phase = "finished" if not trial else self._check or ("practice" if trial.list == store.PRACTICE else "test")
        return {
            "step": self.step,
            "phase": phase,
            "notice": self._notice,
            "volume_db": self._volume_db,
            "volumes_db": [VOLUMES_DB[0], VOLUMES_DB[-1]],
            "last_volume_db": self._answers[-1].volume_db if self._answers else None,
            "list": trial and trial.list,
            "lists": len(self.design.order()),
            "done": trial and trial.done,
            "starts_list": bool(trial and not trial.number),
            "synthetic": not self.design.digits,
        }

    def sound(self, step: int) -> np.ndarray:
        """(samples, 2), at RATE. The volume rises from the last sound's at the level guard's pace."""
        self._require(step, self._trial is not None)
        if self._check == "level":
            sound = self._sample
        elif self._check:
            sound = self._sample * (np.array(_SIDES) == self._sides[0])
        elif trial := self._trial:
            random = np.random.default_rng([self.design.seed, trial.list, trial.number, RATE])
            sound = self._stimuli.heard(trial.condition, trial.talker, trial.digits, trial.snr_db, random)
        gains_db = np.minimum(
            self._played_db + BURST_DB + RATE_DB_PER_S * np.arange(len(sound)) / RATE, self._volume_db
        )
        self._played_db = gains_db[-1]
        return sound * 10 ** (gains_db[:, None] / 20)

    def change_volume(self, step: int, *, louder: bool) -> None:
        self._require(step, self._check == "level")
        self._volume_db = min(max(self._volume_db + (3 if louder else -3), VOLUMES_DB[0]), VOLUMES_DB[-1])
        self._go_on()

    def accept_level(self, step: int) -> None:
        self._require(step, self._check == "level")
        self._check, self._sides = "sides", _shuffled_sides()
        self._go_on()

    def name_side(self, step: int, side: str) -> None:
        self._require(step, self._check == "sides" and side in (*_SIDES, "both"))
        if side != self._sides.pop(0):
            self._sides = _shuffled_sides()
            swapped = "That sound was on the other side. Turn the headphones round, and try again."
            return self._go_on("Turn off mono and spatial audio, and try again." if side == "both" else swapped)
        self._check = "sides" if self._sides else None
        return self._go_on()

    def answer(self, step: int, digits: str) -> None:
        self._require(step, self._trial is not None and not self._check)
        if not re.fullmatch("[0-9]{3}", digits) or not (trial := self._trial):
            raise HearprocError("An answer is three digits. Guess those that you missed.")
        time = datetime.now().astimezone().isoformat(timespec="seconds")
        answer = store.Answer(
            trial.list, trial.condition, trial.talker, trial.snr_db, trial.digits, digits, self._volume_db, time
        )
        store.add_answer(self.folder, answer)
        self._answers.append(answer)
        self._trial = next_trial(self.design, list(self._stimuli.talkers), self._answers)
        feedback = "Right." if answer.right else f"It was {' '.join(trial.digits)}."
        self._go_on(feedback if trial.list == store.PRACTICE else "")
        if self.finished:
            write_results(self.folder)

    def _loudest_sample(self) -> np.ndarray:
        """The level is set on it, so that no condition comes as a surprise."""
        talker = next(iter(self._stimuli.talkers))
        samples = (
            self._stimuli.heard(name, talker, _SAMPLE, _SAMPLE_SNR_DB, np.random.default_rng(0))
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
