"""Posts orders at a fixed rate. It speaks HTTP itself, since a client library would take a core."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlsplit

RATE = 500
_CONNECTIONS = 400
_PATIENCE_SECONDS = 30
_HEAD = b"POST /v1/orders HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"


class Answers(NamedTuple):
    # From when each was due, so that a stall counts against every order that it held up.
    seconds: list[float]
    # Those that were no decision, or never came.
    failures: int
    rejections: int


class _Connection(asyncio.Protocol):
    def __init__(self, answered: Callable[["_Connection", bytes], None]) -> None:
        self.due = 0.0
        self._answered = answered
        self._received = b""

    def connection_made(self, transport: Any) -> None:
        self.transport = transport

    def post(self, due: float, body: bytes) -> None:
        self.due = due
        self.transport.write(b"%sContent-Length: %d\r\n\r\n%s" % (_HEAD, len(body), body))

    def data_received(self, data: bytes) -> None:
        self._received += data
        head, found, body = self._received.partition(b"\r\n\r\n")
        if found and len(body) >= int(head.partition(b"Content-Length:")[2].split()[0]):
            response, self._received = self._received, b""
            self._answered(self, response)


async def post_all(
    url: str, bodies: Sequence[bytes], before: Callable[[int], None] = lambda _: None
) -> Answers:
    """`before` is called with the number of each order, as that falls due."""
    loop, address = asyncio.get_running_loop(), urlsplit(url)
    seconds: list[float] = []
    responses: list[bytes] = []
    waiting: deque[tuple[float, bytes]] = deque()
    done = asyncio.Event()

    def answered(connection: _Connection, response: bytes) -> None:
        seconds.append(time.monotonic() - connection.due)
        responses.append(response)
        if waiting:
            connection.post(*waiting.popleft())
        else:
            idle.append(connection)
        if len(seconds) == len(bodies):
            done.set()

    def fall_due(number: int, due: float) -> None:
        before(number)
        if idle:
            idle.pop().post(due, bodies[number])
        else:
            waiting.append((due, bodies[number]))

    def keep_time() -> None:
        """In a thread, since an event loop's timers are only good to a millisecond."""
        start = time.monotonic()
        for number in range(len(bodies)):
            due = start + number / RATE
            time.sleep(max(0, due - time.monotonic()))
            loop.call_soon_threadsafe(fall_due, number, due)

    connections = [
        (await loop.create_connection(lambda: _Connection(answered), "127.0.0.1", address.port))[1]
        for _ in range(_CONNECTIONS)
    ]
    idle = list(connections)
    try:
        await asyncio.to_thread(keep_time)
        with suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), _PATIENCE_SECONDS)
    finally:
        for connection in connections:
            connection.transport.close()
    decisions = [x for x in responses if x.startswith(b"HTTP/1.1 200") and b'"verdict":' in x]
    rejections = sum(b'"verdict":"reject"' in x for x in decisions)
    return Answers(seconds, len(bodies) - len(decisions), rejections)
