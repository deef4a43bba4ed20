"""Tracks each partition from the fetch to the agent, and merges the input topics by event time."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from faust.types import TP

from fundwarden.model.events import TOPIC_OF, Event

_LANE_RECORDS = 2000
_BATCH_RECORDS, _BATCH_BYTES = 500, 256 * 1024


class Arrival(NamedTuple):
    partition: TP
    offset: int
    # Event time, then the time of publishing, then the topic's rank.
    order: tuple[datetime, float, int]
    payload: bytes
    event: Event | None
    source: str
    reply: str | None

    @property
    def informs_orders(self) -> bool:
        return self.event is not None and not (
            self.event.type == "day_close" or TOPIC_OF[self.event.type] == "orders"
        )


class Lane:
    def __init__(self, start: int) -> None:
        # The consumer's own, which also passes over transaction markers and aborted records.
        self.position = start
        self.committed: int | None = None
        self.in_faust: deque[int] = deque()
        self.arrivals: deque[Arrival] = deque()

    @property
    def has_room(self) -> bool:
        return len(self.in_faust) + len(self.arrivals) < _LANE_RECORDS

    def fetched(self, offsets: Iterable[int], position: int) -> None:
        self.in_faust.extend(offsets)
        self.position = position

    def take(self, offset: int) -> bool:
        """False for a record that Faust still held from before the last seek."""
        if not self.in_faust or self.in_faust[0] != offset:
            return False
        self.in_faust.popleft()
        return True

    def add(self, arrival: Arrival) -> None:
        """A price or fill that is stamped out of turn pulls those before it forward with it.

        Otherwise an order could overtake it. It pulls nothing across a close or into another day.
        """
        for index in range(len(self.arrivals) - 1, -1, -1) if arrival.informs_orders else ():
            earlier = self.arrivals[index]
            same_day = earlier.order[0].date() == arrival.order[0].date()
            if earlier.order <= arrival.order or not (same_day and earlier.informs_orders):
                break
            self.arrivals[index] = earlier._replace(order=arrival.order)
        self.arrivals.append(arrival)

    @property
    def has_passed_over(self) -> bool:
        """Nothing is left to route, yet the position is not the one in Redis."""
        return not (self.arrivals or self.in_faust) and self.position != self.committed

    def is_behind(self, end: int) -> bool:
        """A record before `end` has yet to arrive, and none is here to stand for it."""
        return not self.arrivals and (self.in_faust[0] if self.in_faust else self.position) < end


async def merge(
    lanes: Mapping[TP, Lane],
    progress: asyncio.Event,
    log_ends: Callable[[], Awaitable[Mapping[TP, int]]],
) -> AsyncIterator[list[Arrival]]:
    """Batches in event-time order, in which nothing overtakes what was published before it.

    Each round asks the broker where every partition ends, and lets the records that had arrived
    by then compete with all that lies before those ends. An idle topic holds nothing up, and what
    is published later cannot starve them. An empty batch asks only for positions to be committed.
    """
    while True:
        due = {lane: lane.arrivals[-1].offset for lane in lanes.values() if lane.arrivals}
        if not due and any(lane.has_passed_over for lane in lanes.values()):
            yield []
            continue
        if not due:
            progress.clear()
            await progress.wait()
            continue
        ends = {lanes[partition]: end for partition, end in (await log_ends()).items()}
        # A broker that has just taken over can briefly report less than was already read.
        ends |= {lane: max(ends[lane], last + 1) for lane, last in due.items()}
        while due:
            if batch := _take_batch(due, ends):
                yield batch
            else:
                progress.clear()
                await progress.wait()


def _take_batch(due: dict[Lane, int], ends: Mapping[Lane, int]) -> list[Arrival]:
    batch: list[Arrival] = []
    size = 0
    while due and len(batch) < _BATCH_RECORDS and size < _BATCH_BYTES:
        if any(lane.is_behind(end) for lane, end in ends.items()):
            break
        ready = (x for x, end in ends.items() if x.arrivals and x.arrivals[0].offset < end)
        lane = min(ready, key=lambda lane: lane.arrivals[0].order)
        arrival = lane.arrivals.popleft()
        batch.append(arrival)
        size += len(arrival.payload)
        if due.get(lane) == arrival.offset:
            del due[lane]
    return batch
