"""Publishes a clock event when a time of day comes that one of this worker's funds waits for.

The engine reads no clock, so time reaches it as input, and the journal replays to the same.
"""

import asyncio
import json
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta

from aiokafka.errors import KafkaError

from fundwarden.agents.gateway import Gateway
from fundwarden.agents.shard import Shard
from fundwarden.custody.custodian import Custodian
from fundwarden.model.events import TOPIC_OF
from fundwarden.model.fields import SHANGHAI

_PAUSE_SECONDS, _PATIENCE_SECONDS = 0.5, 5
# It rests this many times as long as it worked, so that a large book keeps its time for orders.
_REST = 50
# A book whose times are older is history or a simulation, which brings its own clock.
_RECENT = timedelta(hours=12)


def wall_clock() -> datetime:
    return datetime.now(SHANGHAI)


async def keep_time(gateway: Gateway, owned: Callable[[], Iterable[Shard]]) -> None:
    while True:
        now = wall_clock().replace(microsecond=0)
        is_due, worked = await _look(owned(), now)
        if is_due:
            await _tick(gateway, now)
        await asyncio.sleep(max(_PAUSE_SECONDS, _REST * worked))


async def _look(shards: Iterable[Shard], now: datetime) -> tuple[bool, float]:
    worked = 0.0
    for engine in [shard.engine for shard in shards]:
        for fund in engine.funds_in_custody if isinstance(engine, Custodian) else ():
            assert isinstance(engine, Custodian)
            started = time.thread_time()
            alarm = engine.next_alarm(fund, now - _RECENT)
            worked += time.thread_time() - started
            if alarm and alarm <= now:
                return True, worked
            await asyncio.sleep(0)
    return False, worked


async def _tick(gateway: Gateway, now: datetime) -> None:
    """One that is lost leaves its alarm due, so another follows."""
    clock = {"type": "clock", "id": f"clock-{now:%Y%m%d-%H%M%S}", "time": now.isoformat()}
    with suppress(TimeoutError, KafkaError):
        async with asyncio.timeout(_PATIENCE_SECONDS):
            await (await gateway.submit(TOPIC_OF["clock"], json.dumps(clock).encode(), "clock"))
