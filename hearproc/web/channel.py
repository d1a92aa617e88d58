"""One page's WebSocket: JSON messages in, within limits, and the latest news out."""

import asyncio
import json
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from aiohttp import WSMsgType, web

from hearproc.errors import HearprocError

LARGEST_MESSAGE_BYTES, MESSAGES_A_SECOND = 8192, 50
_MOST_WAITING, _STALLED_S, _STALE_S = 50, 10, 2.0

Message = dict[str, Any]
Obey = Callable[[Message], Message | None]


class View(NamedTuple):
    """Its functions run in threads, so they may block."""

    page: str
    role: str
    news: Callable[[], Mapping[str, Any]]  # by topic; a page gets a topic again only when it has changed
    every_s: float
    commands: Mapping[str, Obey]  # by a message's `type`
    slow: frozenset[str] = frozenset()  # those that wait in a queue of their own
    urgent: Callable[[Message], bool] = lambda _: False  # for one that no limit may drop
    perishable: frozenset[str] = frozenset()  # those that change the sound, and so are dropped if they come late
    finish: Callable[[], None] = lambda: None  # waits for any work of its own, once the server has stopped


def field(message: Message, name: str, *kinds: type) -> Any:
    value = message.get(name)
    if type(value) not in kinds:
        raise HearprocError(f"The message needs `{name}`, as {' or '.join(kind.__name__ for kind in kinds)}.")
    return value


class Channel:
    """Nothing queues up for a slow page: it is sent the news of the moment when it has taken the last."""

    def __init__(self, socket: web.WebSocketResponse, view: View) -> None:
        self._socket, self._view, self._changed = socket, view, asyncio.Event()
        self._credit, self._credited_at = float(MESSAGES_A_SECOND), time.monotonic()
        self._opened_at = time.monotonic()
        self._slow: asyncio.Queue[Message] = asyncio.Queue(_MOST_WAITING)
        self._replies: asyncio.Queue[Message] = asyncio.Queue(_MOST_WAITING)

    async def run(self) -> None:
        jobs: list[Awaitable[None]] = [self._listen(), self._tell(), self._work()]
        tasks = [asyncio.ensure_future(job) for job in jobs]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            with suppress(ConnectionError, TimeoutError):
                done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _listen(self) -> None:
        async for packet in self._socket:
            if packet.type == WSMsgType.ERROR:
                return
            message = _parsed(packet.data)
            if not (self._within_rate() or self._view.urgent(message)):
                self._reply(
                    message, {"error": f"More than {MESSAGES_A_SECOND} messages a second. This one was dropped."}
                )
                await asyncio.sleep(0)
            elif self._is_stale(message):
                self._reply(message, {"error": "The connection was slow, so that press came too late and was dropped."})
            elif message["type"] not in self._view.slow:
                await self._obey(message)
            elif self._slow.full():
                self._reply(message, {"error": "Too many changes are waiting. This one was dropped."})
            else:
                self._slow.put_nowait(message)

    async def _work(self) -> None:
        while True:
            await self._obey(await self._slow.get())

    async def _obey(self, message: Message) -> None:
        try:
            if not (command := self._view.commands.get(message["type"])):
                raise HearprocError(f"A message is a JSON object whose `type` is {', '.join(self._view.commands)}.")
            reply = await asyncio.to_thread(command, message)
            self._reply(message, reply or {})
        except HearprocError as error:
            self._reply(message, {"error": str(error)[:500]})

    def _reply(self, message: Message, reply: Message) -> None:
        with suppress(asyncio.QueueFull):
            self._replies.put_nowait(reply | {"id": message["id"] if type(message.get("id")) is int else None})
        self._changed.set()

    def _is_stale(self, message: Message) -> bool:
        """By the `clock` of the news that the page had when it sent it."""
        clock = message.get("clock")
        late = isinstance(clock, int | float) and clock < time.monotonic() - self._opened_at - _STALE_S
        return late and message["type"] in self._view.perishable and not self._view.urgent(message)

    def _within_rate(self) -> bool:
        now = time.monotonic()
        self._credit = min(self._credit + MESSAGES_A_SECOND * (now - self._credited_at), MESSAGES_A_SECOND)
        self._credited_at, allowed = now, self._credit >= 1
        self._credit -= allowed
        return allowed

    async def _tell(self) -> None:
        told: Mapping[str, Any] = {}
        while True:
            due = time.monotonic() + self._view.every_s
            self._changed.clear()
            replies = [self._replies.get_nowait() for _ in range(self._replies.qsize())]
            news = await asyncio.to_thread(self._view.news)
            fresh = {topic: value for topic, value in news.items() if topic not in told or told[topic] != value}
            clock = {"clock": round(time.monotonic() - self._opened_at, 2)} if self._view.perishable else {}
            text, told = json.dumps(fresh | clock | {"replies": replies}, allow_nan=False), news
            async with asyncio.timeout(_STALLED_S):
                await self._socket.send_str(text)
            await asyncio.sleep(0.01)
            with suppress(TimeoutError):
                async with asyncio.timeout(max(due - time.monotonic(), 0.001)):
                    await self._changed.wait()


def _parsed(data: Any) -> Message:
    with suppress(ValueError, RecursionError, TypeError):
        message = json.loads(data)
        if isinstance(message, dict) and isinstance(message.get("type"), str):
            return message
    return {"type": ""}
