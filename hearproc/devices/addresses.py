"""Where a server listens."""

import errno
import ipaddress
import re
import socket

from hearproc.errors import HearprocError, reason


def bound_socket(place: int | str, kind: socket.SocketKind, purpose: str) -> socket.socket:
    """`place` is PORT, which is on loopback, or HOST:PORT."""
    match = re.fullmatch(r"(?:\[?(.+?)\]?:)?([0-9]{1,5})", str(place))
    if not match or int(match[2]) > 65535:
        raise HearprocError(f"The {purpose} address {place} should read PORT or HOST:PORT, with a port up to 65535.")
    try:
        family, *_, address = socket.getaddrinfo(match[1] or "127.0.0.1", int(match[2]), type=kind)[0]
        if kind == socket.SOCK_STREAM:
            return socket.create_server(address, family=family)
        result = socket.socket(family, kind)
        try:
            result.bind(address)
        except OSError:
            result.close()
            raise
    except (OSError, UnicodeError) as error:
        cause = reason(error).partition(" (while")[0]
        if getattr(error, "errno", None) == errno.EADDRINUSE:  # Windows' own words for it are obscure
            cause = "Address already in use"
        raise HearprocError(f"Cannot listen for {purpose} on {place}: {cause}.") from None
    return result


def is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback
