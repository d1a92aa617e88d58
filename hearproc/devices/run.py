"""A live run: the stream, its meters and its recording, and the controls. One thread at a time may use it."""

import math
import time
from enum import Enum, auto
from operator import attrgetter
from pathlib import Path

import numpy as np

from hearproc.devices.meters import LoadMeter, Meters
from hearproc.devices.reconnection import Reconnection
from hearproc.devices.routes import Route
from hearproc.devices.stream import Stream
from hearproc.devices.workers.crew import Crew
from hearproc.dsp import RATE
from hearproc.dsp.control_table import Control
from hearproc.engine.core import Engine
from hearproc.engine.guarding import LEVER_CONTROLS, WEARERS_CONTROLS
from hearproc.engine.migrations import Snapshot
from hearproc.engine.named_controls import as_set, control_value
from hearproc.engine.programs import Programs, Refit
from hearproc.engine.readouts import expects_talker_ahead, howl_count
from hearproc.engine.remote_link import RemoteLink
from hearproc.engine.schedule import Event
from hearproc.engine.wiring.findings import remedies
from hearproc.engine.wiring.watch import Watch
from hearproc.errors import HearprocError
from hearproc.files.recording import Recorder
from hearproc.settings.config import Config

_FADE_OUT_S = 0.1
_LOOKS_S = 0.002  # in which the level guard has seen a command, and after which no other falls on its sample


class Phase(Enum):
    PLAYING = auto()
    TROUBLED = auto()  # the device has stalled, or the meters have failed. Sound may come, so it takes a mute.
    WAITING = auto()  # for the device to come back. It takes a mute too.
    CLOSED = auto()


class LiveRun:
    def __init__(
        self,
        programs: Programs,
        crew: Crew,
        route: Route,
        period: int,
        sound: np.ndarray | None,
        record: Path | None,
        key: dict[str, str] | None,
        *,
        reconnect: bool = False,
    ) -> None:
        """`sound` takes the microphones' place, and `key` is a blinded run's."""
        self.programs, self.crew, self.key, self._origin = programs, crew, key, programs.clock
        config, rate = programs.config, programs.sample_rate
        first = [Event(programs.clock, Control.FADE_IN, 1)]
        if any(engine.config.output.match_loudness for engine in programs.engines):
            first.append(Event(programs.clock, Control.MATCH_LOUDNESS, 1))
        programs.replace_events([*programs.pending_events(), *first])
        self.meters = Meters(config.microphones.channels, rate, programs.ceiling)
        self.load = LoadMeter(rate)
        self.stream = Stream(programs, route, period, sound, guarded=sound is None)
        self.watch = Watch(config, rate)
        self.links = {engine: RemoteLink(engine) for engine in programs.engines}
        self.howls, self.howled_at_s = 0, -math.inf
        self.recorder: Recorder | None = None
        self.phase, self.trouble = Phase.PLAYING, ""  # the latter says why it is troubled, or was at the end
        self.switches = self.reconnects = 0  # the former between programs
        self._reconnecting = reconnect
        self._reconnection: Reconnection | None = None
        self._asked: dict[tuple[Control, Engine], float] = {}
        self._remedies, self._refits = remedies([]), 0
        self._howls_seen = [0] * len(programs.engines)
        try:
            self.recorder = Recorder(record, programs, key) if record else None
            self.stream.start()
            self.stream.open_ears()
        except BaseException:
            self._finish()
            if self.recorder:
                self.recorder.discard()
            raise

    @property
    def elapsed_s(self) -> float:
        return (self.programs.clock - self._origin) / self.programs.sample_rate

    @property
    def heard(self) -> Engine:
        return self.programs.engines[int(self.value(Control.PROGRAM))]

    def _holder(self, control: Control) -> Engine:
        return self.heard if control.row.own or control == Control.LOOK_DEG else self.programs.main

    def value(self, control: Control) -> float:
        """What a control is, or is about to be."""
        if self.stream.settled:
            self._asked.clear()
        engine, guard = self._holder(control), self.programs.guard
        if control in WEARERS_CONTROLS:
            goal = self._asked.get((control, engine), guard.value(control))
            return guard.volume_db(goal, muted=bool(self.value(Control.MUTE))) if control == Control.VOLUME_DB else goal
        now = float(self.programs.heard_number) if control == Control.PROGRAM else control_value(engine, control)
        return self._asked.get((control, engine), now)

    def as_set(self, engine: Engine) -> Config:
        """Its config with the controls as they are now. The wearer's have moved each program from its own settings."""

        def value(control: Control) -> float:
            if control not in WEARERS_CONTROLS:
                return control_value(engine, control)
            setting = attrgetter(control.row.setting)
            return round(setting(engine.config) + self.value(control) - setting(self.programs.config), 6)

        return as_set(engine.config, value)

    def check_playing(self) -> None:
        if self.phase != Phase.PLAYING:
            raise HearprocError(self.trouble or self.waiting_for() or "This Live has been closed.")

    def waiting_for(self) -> str | None:
        if not (self._reconnection and self.phase == Phase.WAITING):
            return None
        return f"Waiting for the audio device {self.stream.route.source.name}. {self._reconnection.obstacle}".strip()

    def set(self, control: Control, value: float) -> str | None:
        """`value` must be in range. Returns why the level guard will stop short of it, if it will."""
        if not (self.phase != Phase.CLOSED and control == Control.MUTE and value):
            self.check_playing()
        reason = None
        if control in LEVER_CONTROLS and value > (now := self.value(control)):
            if control == Control.VOLUME_DB and self.value(Control.MUTE):
                return "The volume does not rise while muted."
            if value > (limit_db := self.limit_db(control)):
                value = max(limit_db, now)
                reason = f"The {control.name.lower().removesuffix('_db')} stops at its limit of {value:+g} dB."
        self._send(control, value)
        return reason

    def limit_db(self, control: Control) -> float:
        """If blinded, it is one that does not tell the programs apart."""
        return self.programs.guard.allowance_db(control) if self.key else self.programs.guard.limit_db(control)

    def _send(self, control: Control, value: float) -> None:
        if control.row.momentary and value == control.row.rest:
            return
        if self.stream.full and control != Control.MUTE:
            self._wait(0)
        if self.stream.full:
            self._collect()
        if self.stream.full and not (control == Control.MUTE and value):
            raise HearprocError(f"{control.name.lower()} was not set: the audio device takes no commands just now.")
        self.switches += control == Control.PROGRAM and value != self.value(control)
        if control in (Control.AUTOMATIC, Control.RESET):
            self._asked |= {(Control.LOOK_DEG, engine): math.nan for engine in self.programs.engines}
        holders = self.programs.engines if control == Control.LOOK_DEG else [self._holder(control)]
        self._asked |= {(control, engine): value for engine in holders}
        self.stream.send(control, value)

    def allow_louder(self) -> None:
        if self.phase != Phase.CLOSED:
            self.set(Control.LOUDER, 1)
            self.settle()

    def refit(self, refit: Refit, source: Config, program: str) -> None:
        self.check_playing()
        self.settle()
        self._collect()
        if not self.stream.settled:
            raise HearprocError("The fitting was not changed: the audio device takes no commands just now.")
        self._refits += 1
        self.programs.install_refit(self._refits, refit)
        if self.recorder:
            self.recorder.add_fitting(self._refits, source, program)
        self._send(Control.REFIT, self._refits)
        self.meters.follow_ceiling(refit.fitted[0].plan.ceiling)
        self.settle()

    def poll(self) -> None:
        """Call a few times a second. A device that goes on after a stall is playing again."""
        try:
            frames = self._look_after_recording()
            if present := self._is_present():
                self._look_after_sound(frames)
            self.phase, self.trouble = Phase.PLAYING if present else Phase.WAITING, ""
        except Exception as error:
            self.phase = Phase.TROUBLED
            self.trouble = str(error) if isinstance(error, HearprocError) else f"The meters failed: {error!r}."

    def _look_after_recording(self) -> np.ndarray:
        frames = self._collect()
        fates = self.crew.poll(self._announce_reload)
        if self.recorder:
            self.recorder.add_fates(fates)
        return frames

    def _is_present(self) -> bool:
        """If the device is not, and is not to be waited for, it raises HearprocError."""
        if self._reconnection and self._reconnection.done:
            self._reconnection, self.reconnects = None, self.reconnects + 1
            self.stream.open_ears()
        try:
            if not self._reconnection:
                self.stream.check_alive()
        except HearprocError:
            if not self._reconnecting:
                raise
            self._reconnection = Reconnection(self.stream)
        return not self._reconnection

    def _look_after_sound(self, frames: np.ndarray) -> None:
        counts, heard = [howl_count(engine) for engine in self.programs.engines], self.programs.heard_number
        if new := counts[heard] - self._howls_seen[heard]:
            self.howls, self.howled_at_s = self.howls + new, self.elapsed_s
        self._howls_seen = counts
        if self.programs.config.beamformer.mode != "off":
            self.watch.facing_talker = expects_talker_ahead(self.programs.main)
            self.watch.add(frames)
            for control, value in remedies(self.watch.findings).items():
                if value != self._remedies[control]:  # only on a change, or it would undo what a script has set
                    self._remedies[control] = value
                    self._send(control, value)

    def _announce_reload(self) -> None:
        """An edit may make anything of the sound, so the level guard takes it as a command."""
        self._send(Control.RELOAD, 1)

    def _collect(self) -> np.ndarray:
        frames, events, timings, overrun = self.stream.activity()
        self.meters.add(frames)
        self.load.add(timings)
        if self.recorder and overrun:
            self.recorder.stop("the program was held up for too long")
        elif self.recorder:
            self.recorder.add(frames, events)
        return frames

    def snapshot(self) -> Snapshot:
        """Adaptation pauses while the state is copied, so that no filter is caught half updated. The sound goes on."""
        if self.phase == Phase.CLOSED:
            return self.programs.snapshot()
        frozen = self.value(Control.FREEZE)
        self._send(Control.FREEZE, 1)
        self._wait(2 * self.programs.config.stft.hop_samples / RATE)
        self.crew.fetch_memories()
        state = self.programs.snapshot()
        self._send(Control.FREEZE, frozen)
        state.header["controls"]["freeze"] = [frozen, frozen]
        return state

    def settle(self) -> None:
        """Until the commands so far show in the programs' state."""
        if self.phase == Phase.PLAYING:
            self._wait(_LOOKS_S)

    def _wait(self, seconds: float) -> None:
        """Until the commands so far have been in force for `seconds`, or the device seems to have stopped."""
        deadline = time.monotonic() + seconds + 0.3
        while not self.stream.settled and time.monotonic() < deadline:
            time.sleep(0.002)
        until_s = self.elapsed_s + seconds
        while self.elapsed_s < until_s and time.monotonic() < deadline:
            time.sleep(0.002)

    def close(self) -> None:
        """Fade out, stop, and finish the recording."""
        muted = self.value(Control.MUTE)
        self._send(Control.MUTE, 1)
        self._wait(_FADE_OUT_S)
        self._finish()
        self.programs.main.set_at_once(Control.MUTE, muted)  # or a state saved now would load muted

    def _finish(self) -> None:
        self.phase = Phase.CLOSED
        if self._reconnection:
            self._reconnection.cancel()
        self.stream.close()
        self._collect()
        self.crew.fetch_memories()
        fates = self.crew.close()
        if self.recorder:
            self.recorder.add_fates(fates)
            self.recorder.close()
