"""What a scrape costs on 200 funds of 500 holdings each, and how long it keeps an order waiting."""

import asyncio
import gc
import json
import random
import time
from collections.abc import Iterator
from typing import Any

from fundwarden.agents.metrics import Metrics
from fundwarden.audit.reproduction import new_engine
from fundwarden.engine.intake import receive

FUNDS, HOLDINGS, STOCKS, MANAGERS, ROUNDS = 200, 500, 4000, 10, 5


def book() -> Iterator[dict[str, Any]]:
    dice, names = random.Random(1), [f"S{number}" for number in range(STOCKS)]
    for name in names:
        yield {"type": "issuer", "issuer": name, "kind": "company", "float_shares": 10**10}
        terms = {"kind": "stock", "market": "SSE", "issuer": name, "outstanding": 10**10}
        yield {"type": "instrument", "instrument": name, **terms}
        yield {"type": "price", "instrument": name, "price": 10}
    for number in range(FUNDS):
        fund = {"fund": f"F{number}"}
        parties = {"manager": f"M{number % MANAGERS}", "custodian": "C", "effective": "2020-01-02"}
        yield {"type": "fund", "mandate": "quant-hybrid", **fund, **parties}
        held = [
            {"instrument": name, "quantity": dice.randrange(100_000, 200_000)}
            for name in dice.sample(names, HOLDINGS)
        ]
        yield {
            "type": "opening",
            "date": "2026-02-27",
            "cash": 25 * 10**7,
            "positions": held,
        } | fund


async def scrape(metrics: Metrics) -> str:
    """A turn of the loop is how long an order that had just come would have waited."""
    started, task, turns = time.thread_time(), asyncio.create_task(metrics.exposition()), []
    while not task.done():
        before = time.thread_time()
        await asyncio.sleep(0)
        turns.append(time.thread_time() - before)
    took, lines = time.thread_time() - started, task.result().count(b"\n")
    return f"{took * 1000:.0f} ms for {lines} lines, longest slice {max(turns) * 1000:.1f} ms"


async def main() -> None:
    engine = new_engine()
    for number, event in enumerate(book()):
        header = {"id": str(number), "time": "2026-03-02T09:30:00"}
        if receive(engine, json.dumps(header | event).encode(), "benchmark").outcome != "applied":
            raise RuntimeError(f"the benchmark's book was refused at {event['type']}")
    # Loading the book has made a full collection due, which is no cost of the scrape.
    gc.collect()
    for _ in range(ROUNDS):
        metrics = Metrics(lambda: [engine])
        print(f"afresh: {await scrape(metrics)}; reused: {await scrape(metrics)}")


if __name__ == "__main__":
    asyncio.run(main())
