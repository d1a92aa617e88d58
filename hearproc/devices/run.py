"""A live run: the stream, its meters and its recording, and what the wearer can change."""

import time
from pathlib import Path
from typing import Any

import numpy as np

from hearproc.devices.meters import LoadMeter, Meters
from hearproc.devices.routes import Route
from hearproc.devices.stream import Stream
from hearproc.devices.volume_guard import VolumeGuard
from hearproc.dsp.control_table import Control
from hearproc.dsp.guided.attention import IN_FRONT, LOOKING, STEP_DEG
from hearproc.engine import state_file
from hearproc.engine.core import Engine
from hearproc.engine.schedule import Event, control_range
from hearproc.engine.state_archive import write_snapshot
from hearproc.engine.wiring.watch import Watch, faces, remedies
from hearproc.files.recording import Recorder

_FADE_OUT_S = 0.1


class LiveRun:
    def __init__(self, engine: Engine, route: Route, period: int = 0, record: Path | None = None) -> None:
        self.engine, self._origin = engine, engine.clock
        engine.add_events([Event(engine.clock, Control.FADE_IN, 1)])
        self.meters = Meters(engine.config.microphones.channels, engine.sample_rate, engine.chain.output.ceiling)
        self.load = LoadMeter(engine.sample_rate)
        self.stream = Stream(engine, route, period, guarded=True)
        self.watch = Watch(engine.config, engine.sample_rate)
        self.volume_guard = VolumeGuard(engine.config.output.volume_db)
        self._asked: dict[Control, float] = {}
        self.saved: list[Path] = []  # the states that the wearer has saved
        self.recorder: Recorder | None = None
        try:
            self.recorder = Recorder(record, engine) if record else None
            self.stream.start()
            self.stream.refuse_loop()
            self.stream.open_ears()
        except BaseException:
            self._finish()
            raise

    @property
    def elapsed_s(self) -> float:
        return (self.engine.clock - self._origin) / self.engine.sample_rate

    @property
    def calibrated(self) -> bool:
        return bool(self.engine.chain.beamformer.calibration.sources.all())

    @property
    def interferers_marked(self) -> int:
        return int(np.count_nonzero(self.engine.chain.beamformer.calibration.counts[0, 1:]))

    @property
    def attention(self) -> int:
        """Of a guided beamformer: IN_FRONT, LOOKING or FOLLOWING."""
        return int(self.engine.chain.guide.attention.choice)

    @property
    def talker_deg(self) -> float:
        """Where a guided beamformer hears the talker."""
        return float(self.engine.chain.guide.attention.talker_deg)

    @property
    def look_deg(self) -> float:
        """The look, or with none the talker's direction, to the nearest step."""
        if not np.isnan(asked := self.value(Control.LOOK_DEG)):
            return asked
        if self.attention == LOOKING:
            return float(self.engine.chain.guide.attention.look_deg)
        return STEP_DEG * round(self.talker_deg / STEP_DEG)

    def value(self, control: Control) -> float:
        """What a control is, or is about to be."""
        if self.stream.settled:
            self._asked.clear()
        return self._asked.get(control, float(self.engine.chain.controls.wanted[control]))

    def set(self, control: Control, value: float) -> None:
        """`value` is held within the control's range, and a rise in volume to what the guard allows."""
        if control == Control.VOLUME_DB:
            muted = bool(self.value(Control.MUTE))
            value = self.volume_guard.allowed(self.value(control), value, self.elapsed_s, muted=muted)
        self._asked[control] = float(np.clip(value, *control_range(control, self.engine.config)))
        self.stream.send(control, self._asked[control])

    def poll(self) -> None:
        """Call a few times a second. Raises HearprocError when the device has stopped."""
        frames = self._collect()
        self.stream.check_alive()
        if self.engine.config.beamformer.mode != "off":
            self.watch.facing_talker = self.attention == IN_FRONT or (
                self.attention == LOOKING and faces(self.look_deg)
            )
            self.watch.add(frames)
            for control, value in remedies(self.watch.findings).items():
                if value != self.value(control):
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

    def save_state(self, path: Path) -> None:
        """Adaptation pauses while the state is copied, so that no filter is caught half updated. The sound goes on."""
        frozen = self.value(Control.FREEZE)
        self.set(Control.FREEZE, 1)
        self._wait(2 * self.engine.chain.controls.hop_s)
        state = state_file.snapshot(self.engine)
        self.set(Control.FREEZE, frozen)
        state.header["controls"]["freeze"] = [frozen, frozen]
        write_snapshot(state, path)
        self.saved.append(path)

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
        self.engine.chain.controls.wanted[Control.MUTE] = muted  # or a state saved now would load muted

    def _finish(self) -> None:
        self.stream.close()
        self._collect()
        if self.recorder:
            self.recorder.close()

    def statistics(self) -> dict[str, Any]:
        return {
            "callbacks": self.stream.callbacks,
            "xruns": self.stream.xruns,
            "duration_s": self.elapsed_s,
            "sample_rate": self.engine.sample_rate,
            "period": self.stream.period,
            "latency_samples": self.engine.latency_samples,
            "load": self.load.summary(),
            **self.engine.faults(),
        }
