"""The client for code that does not use asyncio."""

import asyncio
import os
import threading
import weakref
from concurrent.futures import CancelledError
from typing import Self, TypeVar, Unpack

from fundwarden.client import calls
from fundwarden.client.alert_model import Alert
from fundwarden.client.answers import Decision, Estimate
from fundwarden.client.courier import Courier
from fundwarden.client.errors import Undecided
from fundwarden.client.terms import BasketTerms, CancelTerms, FillTerms, OrderTerms, WhatIfTerms
from fundwarden.client.workers import Authority, Urls, Workers, workers_at

T = TypeVar("T")


class Client:
    """Each call gives its answer within `timeout` seconds, or raises `Refused` or `Undecided`.

    `url` is one worker's or a list of them, and `ca` a PEM file to trust in place of the
    system's. Threads may share a client.
    """

    def __init__(
        self, url: Urls, *, token: str | None = None, timeout: float = 10, ca: Authority = None
    ) -> None:
        self._workers = workers_at(url, token, timeout, ca)
        self._start()

    def check(self, **terms: Unpack[OrderTerms]) -> Decision:
        """Judge an order. If it is accepted, it holds its room until it is filled or cancelled."""
        return self._send(calls.check(terms))

    def what_if(self, **terms: Unpack[WhatIfTerms]) -> Estimate:
        """Ask how an order would fare, and how large it could be. Nothing is held."""
        return self._send(calls.what_if(terms))

    def basket(self, **terms: Unpack[BasketTerms]) -> Decision:
        """Judge several orders together. All are accepted, or none."""
        return self._send(calls.basket(terms))

    def cancel(self, **terms: Unpack[CancelTerms]) -> None:
        """Free the room that an order or basket holds, if any."""
        self._send(calls.cancel(terms))

    def fill(self, **terms: Unpack[FillTerms]) -> tuple[Alert, ...]:
        """Book a trade, and give the alerts that it caused. It needs a feed's token."""
        return self._send(calls.fill(terms))

    def close(self) -> None:
        self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._workers}>"

    def _start(self) -> None:
        self._background = _Background(self._workers)
        self._stop = weakref.finalize(self, self._background.stop)

    def _send(self, call: calls.Call[T]) -> T:
        if self._stop.alive and self._background.process != os.getpid():
            # A forked child has no thread, and must not share its parent's connections.
            self._start()
        return self._background.send(call)


class _Background:
    """An event loop in a thread. A blocking socket or name lookup could overrun the deadline."""

    def __init__(self, workers: Workers) -> None:
        self.process = os.getpid()
        self._courier = Courier(workers)
        self._loop = asyncio.new_event_loop()
        self._lock, self._is_open = threading.RLock(), True
        threading.Thread(target=self._run, name="fundwarden-client", daemon=True).start()

    def send(self, call: calls.Call[T]) -> T:
        with self._lock:
            if not self._is_open:
                raise RuntimeError("the client is closed")
            answer = asyncio.run_coroutine_threadsafe(self._courier.send(call), self._loop)
        try:
            return answer.result()
        except CancelledError:
            reason = "no answer, so do not trade. The client was closed during the call"
            raise Undecided(reason, call.terms, True) from None
        finally:
            # After an interrupt it must not go on trying.
            answer.cancel()

    def stop(self) -> None:
        if self.process == os.getpid():
            with self._lock:
                self._is_open = False
                asyncio.run_coroutine_threadsafe(self._finish(), self._loop)

    def _run(self) -> None:
        self._loop.run_forever()
        self._loop.close()

    async def _finish(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        try:
            await asyncio.gather(*others, return_exceptions=True)
            await self._courier.close()
        finally:
            self._loop.stop()
