"""Plays event files through the topics in their own order, and reads back what is published."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Iterable
from datetime import datetime

from pydantic import TypeAdapter

from fundwarden.agents import broker
from fundwarden.agents.gateway import Answer, Gateway
from fundwarden.agents.settings import JOURNAL
from fundwarden.agents.worker import Worker
from fundwarden.files.event_files import Input
from fundwarden.model.events import TOPIC_OF, BadEvent
from fundwarden.model.outputs import OUTPUT_TOPICS, JournalRecord, Output, TaggedOutput
from fundwarden.model.parsing import MAX_EVENT_BYTES, parse_event, parse_object

# The embedded broker keeps about 5 MB a partition, so little may be under way at once.
_WINDOW_EVENTS, _WINDOW_BYTES = 200, 500_000
_OUTPUT: TypeAdapter[Output] = TypeAdapter(TaggedOutput)


async def feed(gateway: Gateway, inputs: Iterable[Input]) -> list[Output]:
    """Publish each event on its topic, and give the dead letters once all are applied."""
    answers: list[Answer] = []
    latest: dict[str, datetime | None] = {}
    dead_letters: list[Output] = []
    size = 0

    async def drain() -> None:
        for outputs in await asyncio.gather(*answers):
            dead_letters.extend(output for output in outputs if output.type == "dead_letter")
        answers.clear()
        latest.clear()

    for payload, source in inputs:
        topic, time = _place(payload)
        # Topics are merged by time. Where that would not give the file's order, wait instead.
        others = [other for name, other in latest.items() if name != topic]
        overtakes = any(not (time and other and time > other) for other in others)
        if overtakes or len(answers) >= _WINDOW_EVENTS or size > _WINDOW_BYTES:
            await drain()
            size = 0
        answers.append(await gateway.submit(topic, payload[: MAX_EVENT_BYTES + 1], source))
        before = latest.get(topic, time)
        latest[topic] = max(time, before) if time and before else None
        size += len(payload)
    await drain()
    return dead_letters


async def play(worker: Worker, inputs: Iterable[Input]) -> AsyncGenerator[JournalRecord]:
    """The journal of a new namespace with one shard, with each output as its own topic had it."""
    sent = 0

    def counted() -> Iterable[Input]:
        nonlocal sent
        for line in inputs:
            sent += 1
            yield line

    names = (JOURNAL, *OUTPUT_TOPICS.values())
    partitions = [tp for name in names for tp in worker.cluster.partitions[name]]
    reader = broker.consumer(worker.settings, fetch_max_wait_ms=worker.cluster.fetch_wait_ms)
    records: deque[JournalRecord] = deque()
    published: dict[tuple[str, str], Output] = {}
    async with broker.started(reader):
        reader.assign(partitions)
        for partition in partitions:
            reader.seek(partition, 0)
        feeding = asyncio.create_task(worker.watching(feed(worker.gateway, counted())))
        try:
            journalled = done = 0
            while not (feeding.done() and feeding.result() is not None and done == sent):
                if worker.failure:
                    raise worker.failure
                for partition, messages in (await reader.getmany(timeout_ms=20)).items():
                    for message in messages:
                        if partition.topic != worker.settings.topic(JOURNAL):
                            output = _OUTPUT.validate_json(message.value)
                            published[_identity(output)] = output
                            continue
                        record = JournalRecord.model_validate_json(message.value)
                        if record.sequence > journalled:
                            journalled = record.sequence
                            records.append(record)
                while records and all(_identity(o) in published for o in records[0].outputs):
                    record = records.popleft()
                    done += 1
                    outputs = tuple(published[_identity(output)] for output in record.outputs)
                    yield record.model_copy(update={"outputs": outputs})
        finally:
            feeding.cancel()


def _identity(output: Output) -> tuple[str, str]:
    """The same bytes on two lines are one dead letter, from two sources."""
    return output.id, getattr(output, "source", "")


def _place(payload: bytes) -> tuple[str, datetime | None]:
    try:
        event = parse_event(payload)
        return TOPIC_OF[event.type], event.time
    except BadEvent:
        try:
            return TOPIC_OF.get(
                str(parse_object(payload, strict=False).get("type")), "orders"
            ), None
        except BadEvent:
            return "orders", None
