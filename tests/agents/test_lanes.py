import asyncio
from datetime import UTC, datetime

from fundwarden.agents.lanes import Arrival, Lane, merge


def deliver(lane, offset, second):
    lane.fetched([offset], offset + 1)
    assert lane.take(offset)
    order = (datetime(2026, 3, 2, 9, 30, second, tzinfo=UTC), 0, 0)
    lane.add(Arrival(None, offset, order, b"", None, f"at {second}", None))


def merged(lanes, progress, ends):
    async def log_ends():
        return dict(ends)

    return merge(lanes, progress, log_ends)


async def test_a_record_waits_for_an_earlier_one_that_is_still_on_its_way():
    lanes, progress = {"orders": Lane(0), "trades": Lane(0), "idle": Lane(7)}, asyncio.Event()
    deliver(lanes["orders"], 0, second=5)
    batch = asyncio.ensure_future(
        anext(merged(lanes, progress, {"orders": 1, "trades": 1, "idle": 7}))
    )
    await asyncio.sleep(0)
    assert not batch.done()

    deliver(lanes["trades"], 0, second=4)
    progress.set()

    assert [arrival.source for arrival in await batch] == ["at 4", "at 5"]


async def test_what_is_published_later_cannot_starve_a_record():
    lanes = {"orders": Lane(0), "prices": Lane(0)}
    deliver(lanes["orders"], 0, second=30)

    async def log_ends():
        deliver(lanes["prices"], 0, second=1)
        deliver(lanes["prices"], 1, second=2)
        return {"orders": 1, "prices": 1}

    batch = await anext(merge(lanes, asyncio.Event(), log_ends))

    assert [arrival.source for arrival in batch] == ["at 1", "at 30"]


def test_a_record_from_before_the_last_seek_is_ignored():
    lane = Lane(100)
    assert not lane.take(105)
    lane.fetched([100, 101], 102)
    assert [lane.take(offset) for offset in (101, 100, 100, 101)] == [False, True, False, True]


def test_a_full_lane_is_not_fetched():
    lane = Lane(0)
    assert lane.has_room
    lane.fetched(range(2000), 2000)
    assert not lane.has_room
