"""Checks that Kafka and Redis still tell the same story, before a worker carries on from them."""

import asyncio
from collections.abc import Mapping

from aiokafka import AIOKafkaConsumer, TopicPartition
from faust.types import TP

from fundwarden.agents import broker
from fundwarden.agents.inbox import Batch
from fundwarden.agents.router import offset_name
from fundwarden.agents.settings import INBOX, CannotContinue, Settings

_READ_SECONDS = 10


async def start_offsets(probe: AIOKafkaConsumer, stored: Mapping[TP, int | None]) -> dict[TP, int]:
    if not stored:
        return {}
    firsts = await probe.beginning_offsets(list(stored))
    ends = await broker.log_ends(probe, list(stored))
    for tp, offset in stored.items():
        where = f"{offset_name(tp)} should go on from offset {offset}"
        if offset is not None and offset < firsts[tp]:
            raise CannotContinue(f"{where}, but Kafka has dropped all before {firsts[tp]}")
        if offset is not None and offset > ends[tp]:
            raise CannotContinue(f"{where}, but ends at {ends[tp]}: was the topic recreated?")
    return {tp: firsts[tp] if offset is None else offset for tp, offset in stored.items()}


async def last_batches(settings: Settings, probe: AIOKafkaConsumer, shards: int) -> dict[int, int]:
    """The number of the last batch in each shard's inbox, where it has one."""
    partitions = [TopicPartition(settings.topic(INBOX), shard) for shard in range(shards)]
    firsts, ends = (
        await probe.beginning_offsets(partitions),
        await broker.log_ends(probe, partitions),
    )
    unread = {tp for tp in partitions if ends[tp] > firsts[tp]}
    numbers: dict[int, int] = {}
    if not unread:
        return numbers
    reader = broker.consumer(settings, fetch_max_wait_ms=20, retry_backoff_ms=20)
    async with asyncio.timeout(_READ_SECONDS), broker.started(reader):
        reader.assign(list(unread))
        for tp in unread:
            reader.seek(tp, ends[tp] - 1)
        for tp in unread:
            numbers[tp.partition] = Batch.model_validate_json(
                (await reader.getone(tp)).value
            ).number
    return numbers
