"""Remote control by Open Sound Control over UDP. It reaches the controls and the status, and nothing else."""

import json
import re
import select
import socket
import threading
import time
import warnings
from collections import deque
from contextlib import suppress
from typing import Any, Protocol

from pythonosc.osc_message_builder import OscMessageBuilder

from hearproc.devices.addresses import bound_socket, is_loopback
from hearproc.devices.osc_packets import Message, messages_in
from hearproc.errors import HearprocError, HearprocWarning

_PREFIX = "/hearproc/"
_MUTE = _PREFIX + "mute"
# A flood costs little: only so much is done in each round, and only so much may wait.
_ROUND_S, _PACKETS_A_ROUND, _MESSAGES_A_ROUND, _MOST_WAITING_BYTES = 0.002, 4096, 64, 2**18
_BEHIND = 256  # packets; from then on a mute does not wait for its turn

Sender = tuple[Any, ...]


class Controlled(Protocol):
    def set(self, name: str, value: float | str) -> str | None: ...
    def get(self, name: str) -> float | str: ...
    def status(self) -> dict[str, Any]: ...


class OscServer:
    """It binds at once, so that a busy port is found before any sound, and obeys from `serve` on."""

    def __init__(self, place: int | str, reply_port: int | None = None) -> None:
        """Answers go to the sender's host, at `reply_port` or else at the sender's own."""
        self._socket = bound_socket(place, socket.SOCK_DGRAM, "OSC")
        self._socket.setblocking(False)
        self.address: tuple[str, int] = self._socket.getsockname()[:2]
        if reply_port == self.address[1]:
            self._socket.close()
            raise HearprocError(f"OSC's reply port must differ from {reply_port}, on which it listens.")
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        self._reply_port, self._waiting, self._waiting_bytes = reply_port, deque[tuple[bytes, Sender]](), 0
        self._muted_early = False  # ahead of its turn, so what waits may not undo it
        self._stopping, self._thread = threading.Event(), threading.Thread()
        if not is_loopback(self.address[0]):
            message = f"OSC listens on {place} with no password: anyone on that network can change the sound."
            warnings.warn(message, HearprocWarning, stacklevel=3)

    def serve(self, live: Controlled) -> None:
        self._thread = threading.Thread(target=self._serve, args=[live], name="hearproc OSC", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()

    def _serve(self, live: Controlled) -> None:
        while not self._stopping.is_set():
            select.select([self._socket], [], [], 0 if self._waiting else 0.05)
            self._receive(live)
            done = 0
            while self._waiting and done < _MESSAGES_A_ROUND:
                packet, sender = self._waiting.popleft()
                self._waiting_bytes, done = self._waiting_bytes - len(packet), done + 1
                for message in messages_in(packet):
                    self._obey(live, message, sender)
                    done += 1
            self._muted_early &= bool(self._waiting)
            time.sleep(_ROUND_S)

    def _receive(self, live: Controlled) -> None:
        dropped = set()
        for _ in range(_PACKETS_A_ROUND):
            try:
                packet, sender = self._socket.recvfrom(2**16)
            except BlockingIOError:
                break
            except OSError:  # Windows reports here that an answer found no listener
                continue
            full = self._waiting_bytes + len(packet) > _MOST_WAITING_BYTES
            if (
                (full or len(self._waiting) > _BEHIND)
                and _MUTE.encode() in packet
                and any(map(_mutes, messages_in(packet)))
            ):
                self._muted_early = True
                with suppress(HearprocError):
                    live.set("mute", 1)
            if full:
                dropped.add(sender)
            elif packet:
                self._waiting.append((packet, sender))
                self._waiting_bytes += len(packet)
        for sender in dropped:
            self._answer("error", "Too many messages came at once, and some were dropped. A mute never is.", sender)

    def _obey(self, live: Controlled, message: Message, sender: Sender) -> None:
        address, values, fault = message
        name = address.removeprefix(_PREFIX)
        if name == "error" or (name == "status" and values and isinstance(values[0], str)):
            return  # an answer that has come back
        try:
            if fault:
                raise HearprocError(f"Cannot read {address[:80]}: {fault}.")
            if not re.fullmatch(rf"{_PREFIX}[^*?\[{{]*", address):
                raise HearprocError(f"There is no address {address[:80]}. Use {_PREFIX}CONTROL, with no pattern.")
            if name == "status":
                self._answer(name, json.dumps(live.status()), sender)
            elif not values:
                self._answer(name, live.get(name), sender)
            elif len(values) > 1:
                raise HearprocError(f"{name} takes one value, but got {len(values)}.")
            elif address == _MUTE and not values[0] and self._muted_early:
                raise HearprocError("The sound stays muted, because a mute came in a flood of messages. Send it again.")
            elif shortfall := live.set(name, values[0]):
                raise HearprocError(shortfall)
        except HearprocError as error:
            self._answer("error", str(error)[:400], sender)

    def _answer(self, name: str, value: float | str, sender: Sender) -> None:
        builder = OscMessageBuilder(_PREFIX + name)
        builder.add_arg(value)
        with suppress(OSError):
            self._socket.sendto(builder.build().dgram, (sender[0], self._reply_port or sender[1], *sender[2:]))


def _mutes(message: Message) -> bool:
    return message.address == _MUTE and message.values == (1,)
