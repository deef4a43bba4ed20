"""The standard book in one namespace, and the traffic that is sent to it."""

import time
from collections.abc import Sequence
from decimal import Decimal

from benchmarks.book import NAV, Book, Event, Fund
from benchmarks.stream.feed import Feed, messages
from benchmarks.traffic import OPEN_ORDERS_A_FUND, Traffic

# Far enough that a holding of the usual size then breaks the limit for one issuer.
_SPIKE, _SPIKED_FUNDS = 100, 5


class Desk:
    def __init__(self, feed: Feed, book: Book, namespace: str, shards: int) -> None:
        self.feed, self.book, self.namespace = feed, book, namespace
        self.traffic = Traffic(book)
        self._journal, self._decisions = (f"{namespace}.journal", shards), f"{namespace}.decisions"
        self._hybrids = [fund for fund in book.funds if fund.mandate == "quant-hybrid"]

    def open(self) -> None:
        """Each kind in turn, since the whole book has one stamp and its topics are merged."""
        events = list(self.book.events())
        own = [event for event in events if "fund" in event]
        shared = [event for event in events if "fund" not in event]
        for topic in ("reference", "market-data"):
            self.apply([event for event in shared if self.message(event)[0].endswith(topic)])
        self.apply([event for event in own if event["type"] != "opening"])
        self.apply([event for event in own if event["type"] == "opening"])
        self.apply(self.trading((OPEN_ORDERS_A_FUND + 1) * len(self.book.funds)))
        if letters := self.feed.count(f"{self.namespace}.dead-letters"):
            raise RuntimeError(f"{letters} events of the book were dead letters")

    def message(self, event: Event) -> tuple[str, bytes]:
        return messages(self.namespace, [event])[0]

    def apply(self, events: Sequence[Event]) -> float:
        """The seconds from publishing the first until the outputs of all have been published."""
        records = sum(1 if "fund" in event else self._journal[1] for event in events)
        orders = sum(event["type"] == "order" for event in events)
        counts = {
            self._journal: self.feed.count(*self._journal) + records,
            (self._decisions, 1): self.feed.count(self._decisions) + orders,
        }
        ready = messages(self.namespace, events)
        started = time.monotonic()
        self.feed.publish(ready)
        self.feed.wait_for(counts)
        return time.monotonic() - started

    def trading(self, count: int, filled: float = 0.7) -> list[Event]:
        """Orders, and the fills or cancels of earlier ones."""
        return [self.traffic.follow_up(filled) or self.traffic.order() for _ in range(count)]

    def tidy(self) -> None:
        """Ends the orders that are open beyond the usual number."""
        self.apply(list(iter(self.traffic.follow_up, None)))

    def spike(self) -> Event:
        """A snapshot that raises alerts, up to the last funds of the book. The next ends them."""
        snapshot = self.traffic.snapshot()
        for fund in self._hybrids[-_SPIKED_FUNDS:]:
            name = _first_share(fund)
            snapshot["prices"][name] = str(Decimal(snapshot["prices"][name]) * _SPIKE)
        return snapshot

    def breaking_fill(self, after: Event, number: int) -> Event:
        """A trade that nobody checked, of 11% of a fund. An odd number undoes the one before."""
        fund = self._hybrids[number // 2 % len(self._hybrids)]
        name = _first_share(fund)
        price = self.book.prices[name]
        return {
            "type": "fill",
            "id": f"unchecked-{number}",
            "time": after["time"],
            "fund": fund.name,
            "instrument": name,
            "side": ("buy", "sell")[number % 2],
            "quantity": int(NAV * Decimal("0.11") / price / 100) * 100,
            "price": str(price),
        }


def _first_share(fund: Fund) -> str:
    return next(iter(fund.holdings["share"]))
