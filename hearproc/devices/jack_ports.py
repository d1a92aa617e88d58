"""Keeping monitor ports from the microphones.

PortAudio takes every output port of a JACK client for an input. Under PipeWire, some of those carry what is played.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hearproc.errors import HearprocError

JACK = "JACK Audio Connection Kit"


@contextmanager
def _graph() -> Iterator[Any]:
    import jack  # PortAudio has a JACK device, so the library is there

    try:
        client = jack.Client("hearproc-ports", no_start_server=True)
        try:
            yield client
        finally:
            client.close()
    except jack.JackError as error:
        raise HearprocError(f"Cannot see or change JACK's connections: {error}.") from None


def _is_monitor(port: Any) -> bool:
    return port.shortname.lower().startswith("monitor")


def _captures(client: Any, device: str) -> list[Any]:
    ports = [port for port in client.get_ports(is_audio=True, is_output=True) if port.name.partition(":")[0] == device]
    return [port for port in ports if not _is_monitor(port)]


def capture_counts(devices: list[str]) -> list[int]:
    with _graph() as client:
        return [len(_captures(client, device)) for device in devices]


def server_period() -> int:
    with _graph() as client:
        return client.blocksize


def _own_name(library: ctypes.CDLL) -> str:
    library.PaJack_GetClientName(ctypes.byref(name := ctypes.c_char_p()))
    return (name.value or b"PortAudio").decode()


def still_connected(library: ctypes.CDLL) -> bool:
    """Whether the server that PortAudio met at its start is still there."""
    import jack

    jack.set_error_function(lambda _: None)
    try:
        with _graph() as client:
            return bool(client.get_uuid_for_client_name(_own_name(library)))
    except HearprocError:
        return False


def connect_captures(library: ctypes.CDLL, device: str) -> None:
    """If PortAudio has connected a monitor port to the running stream, put the device's real inputs there in order."""
    own = _own_name(library)
    with _graph() as client:
        inputs = [port for port in client.get_ports(is_input=True) if port.name.partition(":")[0] == own]
        links = [(source, port) for port in inputs for source in client.get_all_connections(port)]
        if any(_is_monitor(source) for source, _ in links):
            for link in links:
                client.disconnect(*link)
            for link in zip(_captures(client, device), inputs, strict=False):
                client.connect(*link)
