"""A live run: the stream, its meters and its recording, and the controls. One thread at a time may use it."""

import math
import time
from pathlib import Path

import numpy as np

from hearproc.devices.meters import LoadMeter, Meters
from hearproc.devices.routes import Route
from hearproc.devices.stream import Stream
from hearproc.devices.volume_guard import VolumeGuard
from hearproc.dsp.control_table import Control
from hearproc.dsp.guided.attention import IN_FRONT, LOOKING
from hearproc.engine.core import Engine
from hearproc.engine.migrations import Snapshot
from hearproc.engine.named_controls import control_value
from hearproc.engine.plans import Pinned
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event
from hearproc.engine.wiring.findings import remedies
from hearproc.engine.wiring.watch import Watch, faces
from hearproc.errors import HearprocError
from hearproc.files.recording import Recorder
from hearproc.settings.config import Config

_FADE_OUT_S = 0.1
_BETWEEN_REFITS_S = 0.002  # so that no two fall on one sample
_NOTICEABLE_DB = 0.5


class LiveRun:
    def __init__(
        self,
        programs: Programs,
        route: Route,
        period: int,
        sound: np.ndarray | None,
        record: Path | None,
        key: dict[str, str] | None,
    ) -> None:
        """`sound` takes the microphones' place, and `key` is a blinded run's."""
        self.programs, self.key, self._origin = programs, key, programs.clock
        config, rate = programs.config, programs.sample_rate
        first = [Event(programs.clock, Control.FADE_IN, 1)]
        if any(engine.config.output.match_loudness for engine in programs.engines):
            first.append(Event(programs.clock, Control.MATCH_LOUDNESS, 1))
        programs.replace_events([*programs.pending_events(), *first])
        self.meters = Meters(config.microphones.channels, rate, float(programs.board.output.ceiling))
        self.load = LoadMeter(rate)
        self.stream = Stream(programs, route, period, sound, guarded=sound is None)
        self.watch = Watch(config, rate)
        self.volume_guard = VolumeGuard(config.output.volume_db)
        self.howls, self.howled_at_s = 0, -math.inf
        self.recorder: Recorder | None = None
        self.closed = False
        self._asked: dict[tuple[Control, Engine], float] = {}
        self._remedies, self._volume_goal_db = remedies([]), -math.inf
        self._refits = 0
        self._howls_seen = [0] * len(programs.engines)
        try:
            self.recorder = Recorder(record, programs, key) if record else None
            self.stream.start()
            if sound is None:
                self.stream.refuse_loop()
            self.stream.open_ears()
        except BaseException:
            self._finish()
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
        engine = self._holder(control)
        now = float(self.programs.board.heard) if control == Control.PROGRAM else control_value(engine, control)
        return self._asked.get((control, engine), now)

    def set(self, control: Control, value: float) -> None:
        """`value` must be in range. The volume rises only as the guard allows, and `poll` does the rest."""
        if control.row.momentary and value == control.row.rest:
            return
        if control in (Control.AUTOMATIC, Control.RESET):
            self._asked |= {(Control.LOOK_DEG, engine): math.nan for engine in self.programs.engines}
        if control == Control.MUTE:
            self._volume_goal_db = -math.inf
        if control == Control.VOLUME_DB:
            guard, muted = self.volume_guard, bool(self.value(Control.MUTE))
            self._volume_goal_db = -math.inf if muted else min(value, guard.limit_db)
            value = guard.allowed(now := self.value(control), value, self.elapsed_s, muted=muted)
            if value == now:
                return
        if self.stream.full:
            self._wait(0)
            self._collect()
        if self.stream.full and control != Control.MUTE:
            raise HearprocError(f"{control.name.lower()} was not set: the audio device takes no commands just now.")
        holders = self.programs.engines if control == Control.LOOK_DEG else [self._holder(control)]
        self._asked |= {(control, engine): value for engine in holders}
        self.stream.send(control, value)

    def allow_louder(self) -> None:
        self.volume_guard.permit_more(self.value(Control.VOLUME_DB))
        if not self.closed:
            self.set(Control.LOUDER, 1)

    def refit(self, prepared: list[tuple[Config, Pinned]]) -> str | None:
        """Returns why it will stop short, if it will."""
        self._wait(_BETWEEN_REFITS_S)
        self._collect()
        if not self.stream.settled:
            raise HearprocError("The fitting was not changed: the audio device takes no commands just now.")
        self._refits += 1
        self.programs.install_refit(self._refits, prepared)
        if self.recorder:
            self.recorder.add_fitting(self._refits, self.programs.config)
        self.set(Control.REFIT, self._refits)
        self.meters.follow_ceiling(min(fitted.plan.ceiling for _, fitted in prepared))
        if (short_db := self.refit_shortfall_db) > 0:
            return f"The level guard holds this fitting up to {short_db:.0f} dB short, until louder is allowed."
        return None

    @property
    def refit_shortfall_db(self) -> float:
        guard, lead_db = self.programs.board.guard, max(each.fitted.plan.lead_db for each in self.programs.engines)
        short_db = lead_db - max(float(guard.limit_db - guard.level_db), float(guard.refitted_db))
        return round(short_db, 1) if short_db >= _NOTICEABLE_DB else 0.0

    def volume_shortfall(self, asked_db: float) -> str | None:
        if asked_db <= self.value(Control.VOLUME_DB):
            return None
        if self.value(Control.MUTE):
            return "The volume does not rise while muted."
        limit_db = self.volume_guard.limit_db
        return f"The volume stops at its limit of {limit_db:+g} dB." if asked_db > limit_db else None

    def poll(self) -> None:
        """Call a few times a second. Raises HearprocError when the device has stopped."""
        frames = self._collect()
        self.stream.check_alive()
        if self._volume_goal_db > self.value(Control.VOLUME_DB):
            self.set(Control.VOLUME_DB, self._volume_goal_db)
        counts, heard = [int(engine.chain.howl.howls) for engine in self.programs.engines], self.programs.board.heard
        if new := counts[heard] - self._howls_seen[heard]:
            self.howls, self.howled_at_s = self.howls + new, self.elapsed_s
        self._howls_seen = counts
        if self.programs.config.beamformer.mode != "off":
            attention = self.programs.main.chain.guide.attention
            looking_ahead = attention.choice == LOOKING and faces(float(attention.look_deg))
            self.watch.facing_talker = bool(attention.choice == IN_FRONT or looking_ahead)
            self.watch.add(frames)
            for control, value in remedies(self.watch.findings).items():
                if value != self._remedies[control]:  # only on a change, or it would undo what a script has set
                    self._remedies[control] = value
                    self.set(control, value)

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
        if self.closed:
            return self.programs.snapshot()
        frozen = self.value(Control.FREEZE)
        self.set(Control.FREEZE, 1)
        self._wait(2 * self.programs.main.chain.controls.hop_s)
        state = self.programs.snapshot()
        self.set(Control.FREEZE, frozen)
        state.header["controls"]["freeze"] = [frozen, frozen]
        return state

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
        self.set(Control.MUTE, 1)
        self._wait(_FADE_OUT_S)
        self._finish()
        self.programs.main.chain.controls.wanted[Control.MUTE] = muted  # or a state saved now would load muted

    def _finish(self) -> None:
        self.closed = True
        self.stream.close()
        self._collect()
        if self.recorder:
            self.recorder.close()
