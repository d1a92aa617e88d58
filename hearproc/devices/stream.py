"""A PortAudio stream that runs programs, seen from the thread that controls it."""

import time
import warnings
from typing import NamedTuple

import numpy as np

from hearproc.devices import drivers
from hearproc.devices.callback import compiled_exchange, make_link, reopened
from hearproc.devices.loop_guard import WHISPER, looped_inputs
from hearproc.devices.opening import Opening
from hearproc.devices.routes import Route, find_again
from hearproc.dsp.control_table import Control
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event, as_events
from hearproc.errors import HearprocError, HearprocWarning

_KEPT_FOR_MUTE = 1  # places in the ring of commands


class Activity(NamedTuple):
    """What the callback did since it was last asked."""

    frames: np.ndarray  # (frames, inputs + 2): what came in, then what went to the ears
    events: list[Event]  # the commands that it obeyed, with the sample of each
    timings: np.ndarray  # (callbacks, 2): seconds taken, and frames
    overrun: bool  # frames were lost, because nobody asked for too long


class Probe(NamedTuple):
    """A sound for a loudspeaker, in the whisper's place. Frame n of the stream plays `ring[n % len(ring)]`."""

    ring: np.ndarray
    channel: int  # from 1


class Stream:
    """Everything is compiled and allocated before the device opens. The programs must be left alone until `close`.

    The outputs stay closed until `open_ears`, and only whisper meanwhile if the stream is `guarded`. With a
    `sound`, the programs hear that in a loop, and the route needs no inputs.
    """

    def __init__(
        self,
        programs: Programs,
        route: Route,
        period: int = 0,
        sound: np.ndarray | None = None,
        *,
        guarded: bool = False,
        probe: Probe | None = None,
    ) -> None:
        if route.source != route.sink:
            message = (
                f"{route.source.name} and {route.sink.name} are separate devices. Unless they share a word clock, "
                "their clocks drift apart, which causes dropouts and a changing delay."
            )
            warnings.warn(message, HearprocWarning, stacklevel=2)
        self.route, self._programs, self._asked_period, self._guarded = route, programs, period, guarded
        whisper = probe.ring if probe else WHISPER * guarded
        self._link = self._first_link = make_link(programs, route.channels[1], sound, whisper)
        if probe:
            self._link.ears[:] = probe.channel - 1
        self._exchange = compiled_exchange().ctypes
        self.frames_read = self._events_read = self._timings_read = 0
        self._opening = Opening(route, period, self._link)

    @property
    def claimed_latency_s(self) -> float | None:
        return self._opening.claimed_latency_s

    def start(self) -> None:
        """If `guarded`, it raises HearprocError when the outputs come straight back."""
        self._opening.start()
        if self._guarded:
            self._refuse_loop()

    def reopen(self) -> None:
        """After `close`: start again where it stopped, if the device is there. Otherwise it raises HearprocError."""
        drivers.look_again()
        self.route, self._link = find_again(self.route), reopened(self._first_link)
        self._opening = Opening(self.route, self._asked_period, self._link)
        self.start()

    def _refuse_loop(self) -> None:
        """It waits until the whisper could have come back."""
        rate = self.route.sample_rate
        trip = rate * (0.02 + (0.1 if self.claimed_latency_s is None else self.claimed_latency_s))
        start = self._read(self._link.taped)
        while (taped := self._read(self._link.taped)) < start + trip + 2 * self.period + len(WHISPER):
            time.sleep(0.005)
            self.check_alive()
        channels = sorted({channel for config in self._programs.configs.values() for channel in config.inputs()})
        heard = _since(self._link.tape, taped - len(WHISPER), taped)[:, np.array(channels) - 1]
        if looped := ", ".join(str(channels[column]) for column in looped_inputs(heard)):
            raise HearprocError(
                f"The output comes straight back on input {looped} of {self.route.source.name}, and would howl, so "
                "nothing was played. Take out the loopback cable, or choose inputs that are not a monitor or a "
                "loopback, with --device or microphones.channels."
            )

    def open_ears(self) -> None:
        self._exchange(self._link.opened.ctypes.data, 1)

    def _read(self, counter: np.ndarray) -> int:
        """With it comes all that the callback wrote before it."""
        return self._exchange(counter.ctypes.data, -1)

    @property
    def callbacks(self) -> int:
        return self._read(self._link.callbacks)

    @property
    def xruns(self) -> int:
        return int(self._link.xruns)

    @property
    def longest_gap_s(self) -> float:
        return float(self._link.longest_gap_s)

    @property
    def period(self) -> int:
        return int(self._link.last_frames)

    @property
    def settled(self) -> bool:
        """Whether every command has been obeyed."""
        return bool(self._read(self._link.obeyed) == self._link.sent[0])

    @property
    def full(self) -> bool:
        """Whether `activity` must be called, once `settled`, to make room for another command."""
        return self._room() <= 0

    def _room(self) -> int:
        return int(len(self._link.commands) - _KEPT_FOR_MUTE - self._link.sent[0] + self._events_read)

    def check_alive(self) -> None:
        self._opening.check_alive(self.callbacks)

    def send(self, control: Control, value: float) -> None:
        """The next callback sets `control`. While the ring is `full`, only a mute still finds room."""
        link, muting = self._link, control == Control.MUTE and value
        if self._room() + (_KEPT_FOR_MUTE if muting else 0) > 0:
            link.commands[link.sent[0] % len(link.commands)] = 0, control, value
            self._exchange(link.sent.ctypes.data, int(link.sent[0]) + 1)

    def activity(self) -> Activity:
        link = self._link
        # The frame count is read first, so every command that bears on those frames is in the list.
        taped, obeyed, callbacks = self._read(link.taped), self._read(link.obeyed), self.callbacks
        frames = _since(link.tape, self.frames_read, taped)
        overrun = self._read(link.taped) - self.frames_read > len(link.tape) - len(link.scratch)
        events = as_events(_since(link.commands, self._events_read, obeyed))
        timings = _since(link.timings, self._timings_read, callbacks)
        self.frames_read, self._events_read, self._timings_read = taped, obeyed, callbacks
        return Activity(frames, events, timings, bool(overrun))

    def close(self) -> None:
        self._opening.close()


def _since(ring: np.ndarray, start: int, end: int) -> np.ndarray:
    return ring[np.arange(max(start, end - len(ring)), end) % len(ring)]
