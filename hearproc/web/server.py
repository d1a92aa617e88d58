"""The HTTP server, on a thread of its own. Its routes are a fixed table, so no request names a file."""

import asyncio
import logging
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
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
_KNOCK_S = 0.8

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
Report = Callable[[], str | None]  # HTML with no script; None while it may not be seen


class WebServer:
    """It binds at once, so that a busy port is found before any sound. Requests wait until `serve`."""

    def __init__(self, place: int | str, roles: Sequence[str]) -> None:
        self._listener = bound_socket(place, socket.SOCK_STREAM, "web")
        host, _, port = str(place).rpartition(":")
        self.access = Access(self._listener, host.strip("[]"), roles)
        # The Proactor loop, which is Windows' default, closes its listening socket after one failed accept.
        self._loop, self._serving, self._stopping = asyncio.SelectorEventLoop(), asyncio.Event(), asyncio.Event()
        self._routes: dict[str, Handler] = {}
        self._views: list[View] = []
        self._open: dict[web.WebSocketResponse, str] = {}
        self._earlier: list[str] = []
        self._knocking_until = time.monotonic() + _KNOCK_S * bool(int(port))
        app = web.Application(client_max_size=LARGEST_MESSAGE_BYTES)
        app.router.add_route("*", "/{rest:.*}", self._answer)
        self._thread = threading.Thread(
            target=self._loop.run_until_complete, args=[self._run(app)], name="hearproc web", daemon=True
        )
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stopping.set)
        self._thread.join()
        self._loop.close()
        self._listener.close()
        for view in self._views:
            view.finish()

    def earlier_pages(self) -> list[str]:
        """What each page of an earlier run on this port last showed, as it says. They knock a few times a second."""
        time.sleep(max(self._knocking_until - time.monotonic(), 0))
        return list(self._earlier)

    def serve(self, views: Mapping[str, View], reports: Mapping[str, Report] | None = None) -> None:
        """Both are by path. A view's socket is at `socket` under its own."""
        for path, view in views.items():
            self._views.append(view)
            self._routes[path] = partial(self._file, _PAGES / view.page, view.role)
            self._routes[f"{path.rstrip('/')}/socket"] = partial(self._socket, view)
        for file in (*_PAGES.glob("*.js"), *_PAGES.glob("*.css")):
            self._routes[f"/{file.name}"] = partial(self._file, file, None)
        for path, report in (reports or {}).items():
            self._routes[path] = partial(self._report, report)
        self._loop.call_soon_threadsafe(self._serving.set)

    async def _answer(self, request: web.Request) -> web.StreamResponse:
        if not self._serving.is_set():
            self.access.check_origin(request)  # the token is new, and what an earlier page says can only turn it down
            if "was" in request.query and len(self._earlier) < 4 * MOST_PAGES:
                self._earlier.append(request.query["was"])
            await self._serving.wait()
        handler = self._routes.get(request.path) if request.method in ("GET", "HEAD") else None
        return await (handler or self._missing)(request)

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
        except ConnectionError:
            return web.Response()  # the page gave up while it waited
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
