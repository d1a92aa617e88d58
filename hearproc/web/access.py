"""Who may reach the pages."""

import ipaddress
import secrets
import socket
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web

from hearproc.devices.addresses import is_loopback

_UNROUTED = {socket.AF_INET: "192.0.2.1", socket.AF_INET6: "2001:db8::1"}  # kept for documentation


class Access:
    """Off loopback, each role has a token. The first role may also do all that the others may."""

    def __init__(self, listener: socket.socket, given_host: str, roles: Sequence[str]) -> None:
        host, self._port = listener.getsockname()[:2]
        self.tokens = {} if is_loopback(host) else {role: secrets.token_urlsafe(16) for role in roles}
        self._roles, machine = roles, socket.gethostname().lower()
        self._names = {"localhost", given_host.lower(), *([machine, f"{machine}.local"] if self.tokens else [])}
        self._host = _outward_address(listener.family) if ipaddress.ip_address(host).is_unspecified else host

    def link(self, role: str, path: str) -> str:
        host = f"[{self._host}]" if ":" in self._host else self._host
        return f"http://{host}:{self._port}{path}" + (f"?token={self.tokens[role]}" if self.tokens else "")

    def check(self, request: web.Request, role: str | None) -> None:
        """With no `role`, any token will do."""
        self.check_origin(request)
        if self.tokens and not any(self._holds(request, each) for each in self._allowed(role)):
            raise web.HTTPForbidden(text="This page needs its token. Use the link or QR code that hearproc printed.")

    def check_origin(self, request: web.Request) -> None:
        host = request.headers.get("Host", "")
        if not self._is_ours(host, request):
            raise web.HTTPForbidden(text="That host name is not this server's. Use the link that hearproc printed.")
        if request.headers.get("Origin", own := f"http://{host}").lower() != own.lower():
            raise web.HTTPForbidden(text="Another site's page may not use this server.")

    def remember(self, request: web.Request, response: web.StreamResponse) -> None:
        """In a cookie, which lets the page fetch its scripts and its style."""
        for role, token in self.tokens.items():
            if _same(request.query.get("token", ""), token):
                response.set_cookie(self._cookie(role), token, httponly=True, samesite="Strict")

    def _allowed(self, role: str | None) -> Sequence[str]:
        return (self._roles[0], role) if role else self._roles

    def _cookie(self, role: str) -> str:
        return f"hearproc-{self._port}-{role}"

    def _holds(self, request: web.Request, role: str) -> bool:
        given = request.query.get("token", ""), request.cookies.get(self._cookie(role), "")
        return any(_same(each, self.tokens[role]) for each in given)

    def _is_ours(self, host: str, request: web.Request) -> bool:
        """Any other name could be a stranger's, pointed at this machine. The port may differ, as through a tunnel."""
        with suppress(ValueError):
            name = urlsplit(f"//{host}").hostname or ""
            if "@" in host or not name or name in self._names:
                return bool(name) and "@" not in host
            local = request.transport.get_extra_info("sockname")[0] if request.transport else ""
            return is_loopback(name) or ipaddress.ip_address(name) == ipaddress.ip_address(local)
        return False


def _same(given: str, token: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), token.encode())


def _outward_address(family: socket.AddressFamily) -> str:
    """The one that the system would send from. Nothing is sent."""
    with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
        probe.connect((_UNROUTED[family], 9))
        return str(probe.getsockname()[0])
    return socket.gethostname()
