"""Remote control by Open Sound Control over UDP. It reaches the controls and the status, and nothing else."""

import ipaddress
import json
import re
import select
import socket
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

from pythonosc.osc_message import OscMessage, ParseError
from pythonosc.osc_message_builder import OscMessageBuilder
from pythonosc.parsing import osc_types

from hearproc.engine.named_controls import NAMES
from hearproc.errors import HearprocError, HearprocWarning

_PREFIX = "/hearproc/"
_BUNDLE, _BUNDLE_HEAD_BYTES = b"#bundle\0", 16
# Checked first, because python-osc logs each type that it does not know.
_WELL_FORMED = re.compile(rb"/hearproc/\w{1,40}\0{1,4}(,[ifdhsTF]{0,8}\0|\Z)")
# A flood costs little: only so much is read and done in each round, and a control keeps only its latest value.
_ROUND_S, _PACKETS_A_ROUND, _MESSAGES_A_PACKET, _ORDERS_A_ROUND = 0.005, 256, 32, 24

Sender = tuple[Any, ...]


class Controlled(Protocol):
    def set(self, name: str, value: float | str) -> None: ...
    def get(self, name: str) -> float | str: ...
    def status(self) -> dict[str, Any]: ...


class OscServer:
    """It binds at once, so that a busy port is found before any sound, and obeys from `serve` on."""

    def __init__(self, place: int | str) -> None:
        match = re.fullmatch(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})", str(place))
        if not match or int(match[2]) > 65535:
            raise HearprocError(f"The OSC address {place} should read PORT or HOST:PORT, with a port up to 65535.")
        try:
            family, *_, address = socket.getaddrinfo(match[1] or "127.0.0.1", int(match[2]), type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, socket.SOCK_DGRAM)
            try:
                self._socket.bind(address)
            except OSError:
                self._socket.close()
                raise
        except (OSError, UnicodeError) as error:
            raise HearprocError(f"Cannot listen for OSC on {place}: {getattr(error, 'strerror', error)}.") from None
        self._socket.setblocking(False)
        self.address: tuple[str, int] = self._socket.getsockname()[:2]
        self._stopping, self._thread = threading.Event(), threading.Thread()
        if not ipaddress.ip_address(self.address[0]).is_loopback:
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
            if select.select([self._socket], [], [], 0.05)[0]:
                for name, values, sender in self._orders():
                    try:
                        self._obey(live, name, values, sender)
                    except HearprocError as error:
                        self._answer("error", str(error)[:400], sender)
                time.sleep(_ROUND_S)

    def _orders(self) -> list[tuple[str, list[Any], Sender]]:
        orders: deque[tuple[str, list[Any], Sender]] = deque()
        for _ in range(_PACKETS_A_ROUND):
            try:
                packet, sender = self._socket.recvfrom(2**16)
            except BlockingIOError:
                break
            except OSError:  # Windows reports here that an answer found no listener
                continue
            orders.extend(
                (message.address.removeprefix(_PREFIX), message.params, sender) for message in _messages(packet)
            )
        if len(orders) <= _ORDERS_A_ROUND:
            return list(orders)
        latest = {(name, not values and sender): (name, values, sender) for name, values, sender in orders}
        return sorted(latest.values(), key=lambda order: order[0] not in (*NAMES, "status"))[:_ORDERS_A_ROUND]

    def _obey(self, live: Controlled, name: str, values: list[Any], sender: Sender) -> None:
        if name == "error" or (name == "status" and values and isinstance(values[0], str)):
            return  # an answer that has come back
        if name == "status":
            self._answer(name, json.dumps(live.status()), sender)
        elif not values:
            self._answer(name, live.get(name), sender)
        elif len(values) == 1:
            live.set(name, values[0])
        else:
            raise HearprocError(f"{name} takes one value, but got {len(values)}.")

    def _answer(self, name: str, value: float | str, sender: Sender) -> None:
        builder = OscMessageBuilder(_PREFIX + name)
        builder.add_arg(value)
        with suppress(OSError):
            self._socket.sendto(builder.build().dgram, sender)


def _messages(packet: bytes) -> Iterator[OscMessage]:
    """Those that are well formed. python-osc's own reader of bundles trusts their sizes, and can loop for good."""
    pending = deque([packet])
    for _ in range(_MESSAGES_A_PACKET):
        if not pending:
            return
        data = pending.popleft()
        with suppress(ParseError, osc_types.ParseError, ValueError):
            if _WELL_FORMED.match(data):
                yield OscMessage(data)
            index = _BUNDLE_HEAD_BYTES if data.startswith(_BUNDLE) else len(data)
            while index < len(data) and len(pending) < _MESSAGES_A_PACKET:
                size, index = osc_types.get_int(data, index)
                pending.append(data[index : index + max(size, 0)])
                index += max(size, 0)
