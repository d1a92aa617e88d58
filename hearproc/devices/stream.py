"""A PortAudio stream that runs programs, seen from the thread that controls it."""

import threading
import time
import warnings
from typing import Any, NamedTuple

import numpy as np

from hearproc.devices import drivers
from hearproc.devices.callback import compiled_callback, compiled_exchange, make_link
from hearproc.devices.drivers import portaudio
from hearproc.devices.jack_ports import JACK, connect_captures
from hearproc.devices.loop_guard import WHISPER, looped_inputs
from hearproc.devices.routes import Route
from hearproc.dsp.control_table import Control
from hearproc.dsp.machine.state import pin
from hearproc.engine.programs import Programs
from hearproc.engine.schedule import Event, as_events
from hearproc.errors import HearprocError, HearprocWarning

_STALL_S = 1.5  # with no callback for this long, the device is gone
_CLOSE_S = 0.5
_KEPT_FOR_MUTE = 1  # places in the ring of commands

_abandoned: list["Stream"] = []  # PortAudio may still call into these


class Activity(NamedTuple):
    """What the callback did since it was last asked."""

    frames: np.ndarray  # (frames, inputs + 2): what came in, then what went to the ears
    events: list[Event]  # the commands that it obeyed, with the sample of each
    timings: np.ndarray  # (callbacks, 2): seconds taken, and frames
    overrun: bool  # frames were lost, because nobody asked for too long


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
    ) -> None:
        if route.source != route.sink:
            message = (
                f"{route.source.name} and {route.sink.name} are separate devices. Unless they share a word clock, "
                "their clocks drift apart, which causes dropouts and a changing delay."
            )
            warnings.warn(message, HearprocWarning, stacklevel=2)
        self.route, self._programs, self._callback = route, programs, compiled_callback()
        self._link = make_link(programs, route.channels[1], sound, WHISPER * guarded)
        self._exchange = compiled_exchange().ctypes
        self._words = pin(self._link)
        self._frames_read = self._events_read = self._timings_read = 0
        sounddevice, duplex = portaudio(), route.channels[0] > 0

        def sides(pair: tuple[Any, ...]) -> Any:
            return pair if duplex else pair[1]

        try:
            self._stream = sounddevice._StreamBase(
                "duplex" if duplex else "output",
                samplerate=route.sample_rate,
                blocksize=period,
                device=sides((route.source.number, route.sink.number)),
                channels=sides(route.channels),
                dtype="float32",
                latency=period / route.sample_rate if period else "low",
                dither_off=True,
                extra_settings=sides(tuple(drivers.extra_settings(device.host_api) for device in route[:2])),
                callback=sounddevice._ffi.cast("PaStreamCallback*", self._callback.address),
                userdata=sounddevice._ffi.cast("void*", self._words.ctypes.data),
            )
        except sounddevice.PortAudioError as error:
            raise HearprocError(f"Cannot open {route.source.name}: {error.args[0]}.") from None
        self.claimed_latency_s = drivers.believable_latency_s(
            self._stream.latency if duplex else (0, self._stream.latency)
        )
        if route.source.host_api == drivers.ALSA:
            drivers.ask_for_priority(self._stream)
        # Started now, because Python 3.12.0 to 3.12.2 start no thread from an exit handler.
        self._closing, self._closer = threading.Event(), threading.Thread(target=self._close_when_asked, daemon=True)
        self._closer.start()

    def start(self) -> None:
        try:
            self._stream.start()
        except portaudio().PortAudioError as error:
            raise HearprocError(f"Cannot start {self.route.source.name}: {error.args[0]}.") from None
        self._last_progress = self.callbacks, time.monotonic()
        if self.route.source.host_api == JACK and self.route.channels[0]:
            connect_captures(drivers.library(), self.route.source.name)
        if self.route.source.host_api == drivers.ALSA and not drivers.has_priority():
            message = (
                "The system refused real-time priority, so expect dropouts at short periods. "
                "Join the group `audio`, or set rtprio in /etc/security/limits.conf, and log in again."
            )
            warnings.warn(message, HearprocWarning, stacklevel=2)

    def refuse_loop(self) -> None:
        """Wait until the whisper could have come back, and raise HearprocError if it has."""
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
        if self.callbacks != self._last_progress[0]:
            self._last_progress = self.callbacks, time.monotonic()
        if not self._stream.active or time.monotonic() - self._last_progress[1] > _STALL_S:
            raise HearprocError(
                f"The audio device {self.route.source.name} stopped: it was unplugged, or its server (JACK) ended."
            )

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
        frames = _since(link.tape, self._frames_read, taped)
        overrun = self._read(link.taped) - self._frames_read > len(link.tape) - len(link.scratch)
        events = as_events(_since(link.commands, self._events_read, obeyed))
        timings = _since(link.timings, self._timings_read, callbacks)
        self._frames_read, self._events_read, self._timings_read = taped, obeyed, callbacks
        return Activity(frames, events, timings, bool(overrun))

    def close(self) -> None:
        """Returns within a second, though PortAudio blocks for good once its JACK server has died."""
        self._closing.set()
        self._closer.join(_CLOSE_S)
        if self._closer.is_alive():
            _abandoned.append(self)
            drivers.leave_running()

    def _close_when_asked(self) -> None:
        self._closing.wait()
        with drivers.com_thread():
            self._stream.close()


def _since(ring: np.ndarray, start: int, end: int) -> np.ndarray:
    return ring[np.arange(max(start, end - len(ring)), end) % len(ring)]
