"""Merges the input topics by event time."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import suppress

from faust.types import TP

from fundwarden.agents.arrivals import Arrival, Turn
from fundwarden.agents.inbox import BATCH_BYTES, BATCH_RECORDS
from fundwarden.agents.lanes import FAR, Lane
from fundwarden.agents.pacing import Pacing

_LOOK_AGAIN_SECONDS = 0.05


async def merge(
    lanes: Mapping[TP, Lane],
    progress: asyncio.Event,
    log_ends: Callable[[], Awaitable[Mapping[TP, int]]],
    pacing: Pacing,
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
            await wait(progress, None)
            continue
        ends = {lanes[partition]: end for partition, end in (await log_ends()).items()}
        # A broker that has just taken over can briefly report less than was already read.
        ends |= {lane: max(ends[lane], last + 1) for lane, last in due.items()}
        while due:
            batch, held = _take_batch(due, ends, pacing)
            if batch or held != pacing.is_holding:
                pacing.is_holding = held
                yield batch
            else:
                await wait(progress, _LOOK_AGAIN_SECONDS if held else None)
            if held:
                break


async def wait(progress: asyncio.Event, seconds: float | None) -> None:
    progress.clear()
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await progress.wait()


def _take_batch(
    due: dict[Lane, int], ends: Mapping[Lane, int], pacing: Pacing
) -> tuple[list[Arrival], bool]:
    """And whether the next record is held for a slower topic."""
    batch: list[Arrival] = []
    size = 0
    # Nothing can reach the others before this returns.
    ends = {lane: end for lane, end in ends.items() if lane.arrivals or lane.expects_more(end)}
    while due and len(batch) < BATCH_RECORDS and size < BATCH_BYTES and (lane := _next(ends)):
        if pacing.holds(lane, ends):
            return batch, True
        arrival = lane.release()
        pacing.released(arrival)
        batch.append(arrival)
        size += len(arrival.payload)
        if due.get(lane) == arrival.offset:
            del due[lane]
    return batch, False


def _next(ends: Mapping[Lane, int]) -> Lane | None:
    """None while a record that could come first is still on its way."""
    if any(not lane.arrivals and lane.expects_more(end) for lane, end in ends.items()):
        return None
    heads = {
        x: x.arrivals[0] for x, end in ends.items() if x.arrivals and x.arrivals[0].offset < end
    }
    if len(heads) == 1:
        return next(iter(heads))
    turns: dict[Lane, Turn] = {lane: head.turn for lane, head in heads.items()}
    now = min((head.time for head in heads.values() if head.event), default=None)
    for lane, head in heads.items():
        # One stamped far in the future must not hold back the rest of its partition.
        if now and head.time >= now + FAR:
            if head.fallback is None and lane.expects_more(ends[lane]):
                return None
            turns[lane] = head.fallback or head.turn
    return min(turns, key=turns.__getitem__)
