"""What a live run puts into its field log: each change by the wearer, and the levels and the scene between them."""

from collections import deque
from datetime import datetime
from typing import Any

import numpy as np

from hearproc.devices.run import LiveRun, Phase
from hearproc.dsp.control_table import Control
from hearproc.engine.readouts import beamformer_status
from hearproc.errors import HearprocError
from hearproc.files.field_log import FieldLog
from hearproc.files.ratings import Judgement

_EVERY_S = 10.0  # far too seldom to tell what was said
_MOST_UNWRITTEN = 10000
_EVENTS = {Phase.PLAYING: "resumed", Phase.TROUBLED: "lost", Phase.WAITING: "lost", Phase.CLOSED: "end"}

Row = dict[str, Any]


class Logbook:
    """`look` reads the run and is quick. `write` waits for the disk, and needs no lock on the run."""

    def __init__(self, run: LiveRun, log: FieldLog) -> None:
        self._run, self._log, self.failure = run, log, ""
        self._before, self._event = self._settings(), _EVENTS[run.phase]
        self._unwritten = deque([self._row("start", self._before)], _MOST_UNWRITTEN)
        self._begin_stretch()

    def _begin_stretch(self) -> None:
        self._since_s, self._scenes = self._run.elapsed_s, list[dict[str, float]]()
        self._run.meters.take_mean_levels_dbfs()

    def _name(self, program: str) -> str:
        """The log is the experimenter's, and each run has another key."""
        return (self._run.key or {}).get(program, program)

    def _settings(self) -> Row:
        value = self._run.value
        program = self._name(self._run.programs.names[int(value(Control.PROGRAM))])
        return {"program": program, "volume_db": value(Control.VOLUME_DB), "mute": int(value(Control.MUTE))}

    def _row(self, event: str, values: Row) -> Row:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        return {"time": now, "run_s": round(self._run.elapsed_s, 2), "event": event} | values

    def _levels(self) -> Row:
        """At the front microphones and at the ears, each the mean power of both sides."""
        powers, levels = 10 ** (self._run.meters.take_mean_levels_dbfs() / 10), self._run.programs.config.levels
        scene = {name: np.mean([each[name] > 0.5 for each in self._scenes]) for name in [*self._scenes, {}][0]}
        return {name: round(float(share), 2) for name, share in scene.items()} | {
            "input_db_spl": round(float(levels.input_db_spl + 10 * np.log10(powers[:2].mean())), 1),
            "output_db_spl": round(float(levels.output_db_spl + 10 * np.log10(powers[-2:].mean())), 1),
        }

    def look(self) -> None:
        run, now, event = self._run, self._settings(), _EVENTS[self._run.phase]
        now = self._before if run.phase == Phase.CLOSED else now  # it ends by muting itself
        if scene := beamformer_status(run.programs.main)["scene"]:
            self._scenes.append(scene)
        changes = [name.removesuffix("_db") for name in now if now[name] != self._before[name]]
        changes += [event] * (event != self._event)
        if run.elapsed_s > self._since_s + (0 if changes else _EVERY_S):
            self._unwritten.append(self._row("levels", self._before | self._levels()))
            self._begin_stretch()
        self._unwritten += [self._row(change, now) for change in changes]
        self._before, self._event = now, event

    def write(self) -> None:
        """What a full disk refuses is tried again."""
        if rows := list(self._unwritten):
            try:
                self._log.add(rows)
            except HearprocError as error:
                self.failure = str(error)
            else:
                self.failure = ""
                for _ in rows:
                    self._unwritten.popleft()

    def add_judgement(self, judgement: Judgement) -> None:
        names = {"program": self._name(judgement.program), "other": self._name(judgement.other)}
        self._log.add([self._row(judgement.kind, self._before | judgement._asdict() | names)])
