"""What one order check costs on a book of 5,000 holdings, as a ratio to one of 500."""

import json
import platform
import random
import statistics
import sys
import time
from collections.abc import Iterator
from typing import Any

from fundwarden.engine.engine import Engine
from fundwarden.engine.intake import receive
from fundwarden.mandates.loader import bundled_mandates
from fundwarden.model.calendar import bundled_calendar

SIZES = (500, 5000)
TARGET = 1.5
ROUNDS, ORDERS, OPEN_ORDERS = 9, 2000, 100
# Of a NAV of ten billion yuan, 70% is in shares at 10 yuan.
SHARES = 700_000_000


class Desk:
    def __init__(self, holdings: int) -> None:
        self.holdings = holdings
        self.rejected = 0
        self._engine = Engine(bundled_mandates(), bundled_calendar())
        self._dice = random.Random(1)
        self._events = self._orders = 0
        for event in self._book():
            self._apply(event)

    def round(self) -> float:
        """Mean microseconds from an order's JSON to its decision, with its room reserved."""
        spent = 0
        for _ in range(ORDERS):
            self._orders += 1
            order = self._event("order", fund="F", order=f"O{self._orders}", **self._trade())
            start = time.perf_counter_ns()
            (decision,) = receive(self._engine, order, "benchmark").outputs
            spent += time.perf_counter_ns() - start
            self.rejected += getattr(decision, "verdict") == "reject"  # noqa: B009
            self._apply(self._event("cancel", fund="F", order=f"O{self._orders - OPEN_ORDERS}"))
        return spent / ORDERS / 1000

    def _trade(self) -> dict[str, Any]:
        draw, stock = self._dice.random(), f"S{self._dice.randrange(self.holdings)}"
        if draw < 0.1:
            return {"instrument": stock, "side": "buy", "quantity": 110_000_000, "price": 10}
        if draw < 0.2:
            return {
                "instrument": "IF",
                "side": "buy",
                "effect": "open",
                "quantity": 5,
                "price": 4000,
            }
        side = self._dice.choice(("buy", "sell"))
        return {"instrument": stock, "side": side, "quantity": 1000, "price": "10.01"}

    def _book(self) -> Iterator[bytes]:
        for number in range(self.holdings):
            name, terms = f"S{number}", {"kind": "stock", "market": "SSE", "lot": 100}
            yield self._event("issuer", issuer=name, kind="company", float_shares=10**10)
            yield self._event(
                "instrument", instrument=name, issuer=name, outstanding=10**10, **terms
            )
            yield self._event("price", instrument=name, price=10)
        future = {"kind": "index_future", "market": "CFFEX", "multiplier": 300}
        yield self._event("instrument", instrument="IF", margin_rate="0.12", **future)
        yield self._event("price", instrument="IF", price=4000)
        parties = {"manager": "M", "custodian": "C", "effective": "2020-01-02"}
        yield self._event("fund", fund="F", mandate="quant-hybrid", **parties)
        each = SHARES // self.holdings
        positions = [{"instrument": f"S{n}", "quantity": each} for n in range(self.holdings)]
        money = {"cash": 2_500_000_000, "margin": 500_000_000}
        yield self._event("opening", fund="F", date="2026-02-27", positions=positions, **money)

    def _event(self, event_type: str, **fields: Any) -> bytes:
        self._events += 1
        header = {"type": event_type, "id": str(self._events), "time": "2026-03-02T09:30:00"}
        return json.dumps(header | fields).encode()

    def _apply(self, event: bytes) -> None:
        if outputs := receive(self._engine, event, "benchmark").outputs:
            raise RuntimeError(f"the benchmark's book is not clean: {outputs[0]}")


def main() -> int:
    desks = [Desk(size) for size in SIZES]
    first = [desk.round() for desk in desks]
    # Side by side, so that whatever else the machine does falls on both.
    rounds = [[desk.round() for desk in desks] for _ in range(ROUNDS)]
    print(f"Python {platform.python_version()} on {platform.machine()}")
    for index, desk in enumerate(desks):
        median = statistics.median(times[index] for times in rounds)
        rejected = desk.rejected / (ORDERS * (ROUNDS + 1))
        print(
            f"{desk.holdings:>5} holdings: {median:.0f} µs an order "
            f"(first round {first[index]:.0f}), {rejected:.0%} rejected"
        )
    ratios = sorted(large / small for small, large in rounds)
    ratio = statistics.median(ratios)
    verdict = "met" if ratio <= TARGET else "MISSED"
    print(
        f"ratio {ratio:.2f} (rounds {ratios[0]:.2f} to {ratios[-1]:.2f}); target {TARGET} {verdict}"
    )
    return int(ratio > TARGET)


if __name__ == "__main__":
    sys.exit(main())
