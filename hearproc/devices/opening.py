"""One opening of a device, from when PortAudio opens it until it is closed or gone."""

import threading
import time
import warnings
from typing import Any

from hearproc.devices import drivers
from hearproc.devices.callback import Link, compiled_callback, compiled_exchange
from hearproc.devices.drivers import portaudio
from hearproc.devices.jack_ports import JACK, connect_captures
from hearproc.devices.routes import Route
from hearproc.dsp.machine.state import pin
from hearproc.errors import HearprocError, HearprocWarning

_STALL_S = 1.5  # with no callback for this long, the device is gone
_CLOSE_S = 0.5

_abandoned: list["Opening"] = []  # PortAudio may still call into these


class Opening:
    def __init__(self, route: Route, period: int, link: Link) -> None:
        self._route, self._link, self._words = route, link, pin(link)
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
                callback=sounddevice._ffi.cast("PaStreamCallback*", compiled_callback().address),
                userdata=sounddevice._ffi.cast("void*", self._words.ctypes.data),
            )
        except sounddevice.PortAudioError as error:
            raise HearprocError(f"Cannot open {route.source.name}: {error.args[0]}.") from None
        drivers.unclosed.add(self._stream)
        claims_s = self._stream.latency if duplex else (0, self._stream.latency)
        self.claimed_latency_s = drivers.believable_latency_s(claims_s)
        if route.source.host_api == drivers.ALSA:
            drivers.ask_for_priority(self._stream)
        # Started now, because Python 3.12.0 to 3.12.2 start no thread from an exit handler.
        self._closing, self._closer = threading.Event(), threading.Thread(target=self._close_when_asked, daemon=True)
        self._started, self._last_progress = False, (-1, time.monotonic())
        self._closer.start()

    def start(self) -> None:
        source = self._route.source
        try:
            self._stream.start()
        except portaudio().PortAudioError as error:
            raise HearprocError(f"Cannot start {source.name}: {error.args[0]}.") from None
        self._started = True
        if source.host_api == JACK and self._route.channels[0]:
            connect_captures(drivers.library(), source.name)
        if source.host_api == drivers.ALSA and not drivers.has_priority():
            message = (
                "The system refused real-time priority, so expect dropouts at short periods. "
                "Join the group `audio`, or set rtprio in /etc/security/limits.conf, and log in again."
            )
            warnings.warn(message, HearprocWarning, stacklevel=2)

    def check_alive(self, callbacks: int) -> None:
        if callbacks != self._last_progress[0]:
            self._last_progress = callbacks, time.monotonic()
        if not self._stream.active or time.monotonic() - self._last_progress[1] > _STALL_S:
            raise HearprocError(
                f"The audio device {self._route.source.name} stopped: it was unplugged, or its server (JACK) ended."
            )

    def close(self) -> None:
        """Returns within a second. From then on the callback gives silence, even if PortAudio goes on calling it."""
        if not self._closing.is_set():
            compiled_exchange().ctypes(self._link.retired.ctypes.data, 1)
            self._closing.set()
            self._closer.join(_CLOSE_S)
            if self._closer.is_alive() or not self._stream.closed:
                _abandoned.append(self)

    def _close_when_asked(self) -> None:
        self._closing.wait()
        # With its JACK server gone, PortAudio would wait for ten minutes, and then use the client that JACK has freed.
        if self._route.source.host_api != JACK or not self._started or self._stream.active:
            with drivers.com_thread():
                self._stream.close()
            drivers.unclosed.discard(self._stream)
