"""The HTTP server, on a thread of its own. Its routes are a fixed table, so no request names a file."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Self

from aiohttp import WSCloseCode, web

from hearproc.devices.addresses import bound_socket
from hearproc.web.access import Access
from hearproc.web.channel import LARGEST_MESSAGE_BYTES, Channel, View

MOST_PAGES = 16  # of each view
_PAGES = Path(__file__).with_name("pages")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"
_HEADERS = {"X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer", "Cache-Control": "no-store"}

Report = Callable[[], str | None]  # HTML with no script; None while it may not be seen


class WebServer:
    """It binds at once, so that a busy port is found before any sound, and answers from `serve` on."""

    def __init__(self, place: int | str, roles: Sequence[str]) -> None:
        self._listener = bound_socket(place, socket.SOCK_STREAM, "web")
        self.access = Access(self._listener, str(place).rpartition(":")[0].strip("[]"), roles)
        self._loop, self._stopping = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread()
        self._open: dict[web.WebSocketResponse, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()
        self._loop.close()
        self._listener.close()

    def serve(self, views: Mapping[str, View], reports: Mapping[str, Report] | None = None) -> None:
        """Both are by path. A view's socket is at `socket` under its own."""
        app = web.Application(client_max_size=LARGEST_MESSAGE_BYTES)
        for path, view in views.items():
            app.router.add_get(path, partial(self._file, _PAGES / view.page, view.role))
            app.router.add_get(f"{path.rstrip('/')}/socket", partial(self._socket, view))
        for file in (*_PAGES.glob("*.js"), *_PAGES.glob("*.css")):
            app.router.add_get(f"/{file.name}", partial(self._file, file, None))
        for path, report in (reports or {}).items():
            app.router.add_get(path, partial(self._report, report))
        app.router.add_route("*", "/{rest:.*}", self._missing)
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._run(app)], name="hearproc web", daemon=True
        )
        self._thread.start()

    async def _run(self, app: web.Application) -> None:
        (logger := logging.getLogger("hearproc.web")).addFilter(_is_our_fault)
        runner = web.AppRunner(app, access_log=None, logger=logger, shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, self._listener).start()
        await self._stopping.wait()
        if closing := [asyncio.create_task(each.close(code=WSCloseCode.GOING_AWAY)) for each in self._open]:
            await asyncio.wait(closing, timeout=0.5)
        await runner.cleanup()
        for task in (rest := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*rest, return_exceptions=True)
        await self._loop.shutdown_default_executor()

    async def _file(self, file: Path, role: str | None, request: web.Request) -> web.Response:
        self.access.check(request, role)
        response = _response(file.read_text(encoding="utf-8"), _TYPES[file.suffix], _POLICY)
        self.access.remember(request, response)
        return response

    async def _report(self, report: Report, request: web.Request) -> web.Response:
        self.access.check(request, None)
        if (page := await asyncio.to_thread(report)) is None:
            raise web.HTTPForbidden(text="The results are shown when the test has ended.")
        return _response(page, "text/html", _REPORT_POLICY)

    async def _missing(self, request: web.Request) -> web.Response:
        self.access.check(request, None)
        raise web.HTTPNotFound(text="There is no such page.")

    async def _socket(self, view: View, request: web.Request) -> web.StreamResponse:
        self.access.check(request, view.role)
        if list(self._open.values()).count(view.page) >= MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f"{MOST_PAGES} of these pages are open already. Close one.")
        connection = web.WebSocketResponse(
            timeout=0.5, heartbeat=10, compress=False, max_msg_size=LARGEST_MESSAGE_BYTES
        )
        self._open[connection] = view.page
        try:
            await connection.prepare(request)
            await Channel(connection, view).run()
        finally:
            del self._open[connection]
            if connection.prepared and not connection.closed and request.transport:
                request.transport.abort()  # a page that has stalled would never take a goodbye
        return connection


def _response(text: str, kind: str, policy: str) -> web.Response:
    return web.Response(text=text, content_type=kind, headers=_HEADERS | {"Content-Security-Policy": policy})


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed request gets its answer, and puts no traceback on the console."""
    return not (record.exc_info and type(record.exc_info[1]).__module__.startswith("aiohttp.http"))
