"""The client for asyncio."""

from collections.abc import Callable, Coroutine, Generator
from typing import Any, NoReturn, Self, TypeVar, Unpack

from fundwarden.client import calls
from fundwarden.client.alert_model import Alert
from fundwarden.client.answers import Decision, Estimate
from fundwarden.client.courier import Courier
from fundwarden.client.terms import BasketTerms, CancelTerms, FillTerms, OrderTerms, WhatIfTerms
from fundwarden.client.workers import Authority, Urls, workers_at

T = TypeVar("T")


class Pending(Coroutine[Any, Any, T]):
    """A plain coroutine is true, so with `await` forgotten every order would seem accepted."""

    def __init__(self, work: Coroutine[Any, Any, T]) -> None:
        self._work = work

    def __bool__(self) -> NoReturn:
        raise TypeError("nothing has been sent: `await` is missing")

    def __await__(self) -> Generator[Any, None, T]:
        return self._work.__await__()

    def send(self, value: Any) -> Any:
        return self._work.send(value)

    def throw(self, *error: Any) -> Any:
        return self._work.throw(*error)

    def close(self) -> None:
        self._work.close()


class AsyncClient:
    """As `Client`, with each call awaited. It belongs to one event loop."""

    def __init__(
        self, url: Urls, *, token: str | None = None, timeout: float = 10, ca: Authority = None
    ) -> None:
        self._workers = workers_at(url, token, timeout, ca)
        self._courier = Courier(self._workers)

    def check(self, **terms: Unpack[OrderTerms]) -> Pending[Decision]:
        """Judge an order. If it is accepted, it holds its room until it is filled or cancelled."""
        return Pending(self._send(calls.check, terms))

    def what_if(self, **terms: Unpack[WhatIfTerms]) -> Pending[Estimate]:
        """Ask how an order would fare, and how large it could be. Nothing is held."""
        return Pending(self._send(calls.what_if, terms))

    def basket(self, **terms: Unpack[BasketTerms]) -> Pending[Decision]:
        """Judge several orders together. All are accepted, or none."""
        return Pending(self._send(calls.basket, terms))

    def cancel(self, **terms: Unpack[CancelTerms]) -> Pending[None]:
        """Free the room that an order or basket holds, if any."""
        return Pending(self._send(calls.cancel, terms))

    def fill(self, **terms: Unpack[FillTerms]) -> Pending[tuple[Alert, ...]]:
        """Book a trade, and give the alerts that it caused. It needs a feed's token."""
        return Pending(self._send(calls.fill, terms))

    async def aclose(self) -> None:
        await self._courier.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def __repr__(self) -> str:
        return f"<AsyncClient of {self._workers}>"

    async def _send(self, make: Callable[[calls.Terms], calls.Call[T]], terms: calls.Terms) -> T:
        return await self._courier.send(make(terms))
