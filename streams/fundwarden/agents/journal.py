"""Reads the journal topic back."""

from aiokafka import TopicPartition

from fundwarden.agents import broker
from fundwarden.agents.settings import JOURNAL, CannotContinue, Settings


async def read_journal(settings: Settings) -> list[bytes]:
    """Every record that is there now, shard after shard."""
    with broker.naming_the_server(settings):
        return await _read(settings, settings.topic(JOURNAL))


async def _read(settings: Settings, topic: str) -> list[bytes]:
    async with broker.started(broker.administrator(settings)) as admin:
        if topic not in await admin.list_topics():
            raise CannotContinue(f"there is no topic {topic}")
        (described,) = await admin.describe_topics([topic])
    partitions = [TopicPartition(topic, number) for number in range(len(described["partitions"]))]
    records: list[bytes] = []
    async with broker.started(broker.consumer(settings, fetch_max_wait_ms=20)) as reader:
        if any((await reader.beginning_offsets(partitions)).values()):
            raise CannotContinue(f"{topic} has lost its first records, so it cannot be replayed")
        ends = await broker.log_ends(reader, partitions)
        for partition in (partition for partition in partitions if ends[partition]):
            reader.assign([partition])
            reader.seek(partition, 0)
            while await reader.position(partition) < ends[partition]:
                fetched = await reader.getmany(timeout_ms=100)
                records += [message.value for message in fetched.get(partition, ())]
    return records
