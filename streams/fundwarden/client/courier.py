"""Sends the same bytes to one worker after another, until one answers or the time is up."""

import asyncio
import json
import math
import os
import random
import ssl
from typing import NamedTuple, TypeVar

import httpx

from fundwarden.client.calls import Call
from fundwarden.client.errors import Refused, Undecided
from fundwarden.client.workers import Workers

T = TypeVar("T")
# A worker answers within five seconds, if only with a 503.
_ATTEMPT_SECONDS = 6
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 1.0
_MAX_REPLY_BYTES = 64 * 2**20
# Only the engine gives these, and it would have known an earlier copy.
_DEAD_LETTERS = (409, 422, 500)


class _Reply(NamedTuple):
    status: int
    headers: httpx.Headers
    body: bytes


class _Failed(Exception):
    """An attempt that is worth repeating."""

    def __init__(self, reason: str, *, maybe_applied: bool, wait: float = 0) -> None:
        super().__init__(reason)
        self.maybe_applied, self.wait = maybe_applied, wait


class Courier:
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._pools = workers.pools()
        # Calls stay with a worker until it fails, so a dead one delays only one of them.
        self._current = 0
        # A worker that hangs must leave time for others.
        self._attempt_seconds = min(_ATTEMPT_SECONDS, workers.timeout / min(len(self._pools), 3))

    async def send(self, call: Call[T]) -> T:
        clock, count = asyncio.get_running_loop().time, len(self._pools)
        deadline, pause = clock() + self._workers.timeout, _FIRST_PAUSE_SECONDS
        maybe_applied, reasons = False, dict[int, str]()

        def undecided() -> Undecided:
            said = "; ".join(f"{self._workers.urls[n]}: {text}" for n, text in reasons.items())
            outcome = "may have been applied" if maybe_applied else "was not applied"
            reason = f"no answer, so do not trade. The {call.event.type} {outcome} ({said})"
            return Undecided(self._workers.safe(reason), call.terms, maybe_applied)

        while True:
            first, waits = self._current, []
            for number in ((first + step) % count for step in range(count)):
                if (left := deadline - clock()) <= 0:
                    raise undecided()
                try:
                    reply = await self._post(number, call, min(left, self._attempt_seconds))
                    return self._answer(call, reply)
                except _Failed as failure:
                    maybe_applied |= failure.maybe_applied
                    # That the deadline cut the last attempt short says less than the one before.
                    if clock() < deadline or number not in reasons:
                        reasons[number] = str(failure)
                    waits.append(failure.wait)
                    self._current = (number + 1) % count
                except Refused as refusal:
                    if not maybe_applied or refusal.status in _DEAD_LETTERS:
                        raise
                    # It says nothing of the attempt before it.
                    reasons[number] = str(refusal)
                    raise undecided() from None
            wait = max(min(waits), pause * random.uniform(0.5, 1))
            if clock() + wait >= deadline:
                raise undecided()
            await asyncio.sleep(wait)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    async def close(self) -> None:
        for pool in self._pools:
            await pool.aclose()

    async def _post(self, number: int, call: Call[T], seconds: float) -> _Reply:
        try:
            async with (
                asyncio.timeout(seconds),
                self._pools[number].stream("POST", call.path, content=call.body) as response,
            ):
                body = bytearray()
                async for chunk in response.aiter_raw():
                    body += chunk
                    if len(body) > _MAX_REPLY_BYTES:
                        raise _Failed("the reply is too long", maybe_applied=True)
                return _Reply(response.status_code, response.headers, bytes(body))
        except TimeoutError:
            raise _Failed("timed out", maybe_applied=True) from None
        except (httpx.HTTPError, OSError) as error:
            raise _failure(error) from None

    def _answer(self, call: Call[T], reply: _Reply) -> T:
        status = reply.status
        if status == call.status:
            try:
                return call.read(call.event, reply.body)
            except (ValueError, RecursionError):
                pass
        if status < 300:
            raise _Failed(f"the {status} is no answer to this event", maybe_applied=True)
        if status < 400:
            raise Refused(f"a redirect ({status}) is never followed: mend the URL", None, status)
        said, field = _error_in(reply.body)
        reason = self._workers.safe(said or f"status {status}, and not from a worker")
        if status in (408, 429):
            asked = reply.headers.get("Retry-After", "")
            wait = float(asked) if asked.isascii() and asked.isdecimal() else 0
            raise _Failed(reason, maybe_applied=False, wait=wait)
        if status > 500 or (status in _DEAD_LETTERS and not said):
            raise _Failed(reason, maybe_applied=True)
        raise Refused(reason, field and self._workers.safe(field), status)


def _error_in(body: bytes) -> tuple[str | None, str | None]:
    try:
        match json.loads(body):
            case {"error": str(reason), "field": str() | None as field}:
                return reason, field
    except (ValueError, RecursionError):
        pass
    return None, None


def _failure(error: Exception) -> _Failed:
    """With its cause, where httpx says only that all attempts failed, or nothing."""
    connected = not isinstance(error, httpx.ConnectError | httpx.ProxyError)
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ssl.SSLCertVerificationError):
            reason = f"its certificate is not trusted: {inner.verify_message}"
            return _Failed(reason, maybe_applied=connected, wait=math.inf)
        if isinstance(inner, ConnectionError) and inner.errno:
            return _Failed(os.strerror(inner.errno), maybe_applied=connected)
        inner = inner.__cause__ or inner.__context__
    return _Failed(str(error) or "the connection broke", maybe_applied=connected)
