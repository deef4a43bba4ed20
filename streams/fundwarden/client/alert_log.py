"""Reads the alerts topic for one consumer: each id once, and commits only what was handled.

The topic is its own memory. On taking over a partition, the log reads again what lies before the
committed offset, for the ids alone. So nothing is stored but the offset.
"""

import asyncio
import heapq
import logging
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Self

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition, errors
from pydantic import AwareDatetime, BaseModel, ValidationError

from fundwarden.client.alert_model import Alert, about_delivery

log = logging.getLogger(__name__)
# For each partition.
REMEMBERED_IDS = 100_000
_READ_AHEAD = 500
_POLL_MS = 200
_WATCH_SECONDS, _STOP_SECONDS = 10, 3
# After any of these, the place to go on from has to be found again.
_DISPLACED = (
    errors.OffsetOutOfRangeError,
    errors.NoOffsetForPartitionError,
    errors.IllegalStateError,
    errors.CommitFailedError,
    errors.KafkaTimeoutError,
)


class NoTopic(errors.KafkaError):  # type: ignore[misc]
    def __str__(self) -> str:
        return (
            f"the topic {self.args[0]} does not exist, or no ACL lets this user read it; "
            "a worker creates it when it first starts"
        )


class _Entry(NamedTuple):
    partition: TopicPartition
    offset: int
    alert: Alert
    is_wanted: bool


class _Identified(BaseModel):
    id: str
    time: AwareDatetime


def _key(alert: Alert | _Identified) -> str:
    # An event's id may be used again once the engine has forgotten it. Its alerts are then new
    # ones under old ids, and only their time shows it.
    return f"{alert.id} {alert.time.timestamp()}"


class AlertLog(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(
        self,
        kafka: str,
        namespace: str,
        security: Mapping[str, Any],
        group: str | None,
        wanted: Callable[[Alert], bool],
        *,
        follow: bool = True,
    ) -> None:
        self.is_connected = False
        self._options = {"bootstrap_servers": kafka, "group_id": group, **security}
        self._topic, self._group = f"{namespace}.alerts", group
        self._wanted, self._follow = wanted, follow
        self._queue: deque[_Entry] = deque()
        self._seen: OrderedDict[str, None] = OrderedDict()
        # The first offset of each partition that has not been handled.
        self._next: dict[TopicPartition, int] = {}
        # Where each assigned partition ended when it was taken over.
        self._ends: dict[TopicPartition, int] = {}
        self._has_joined, self._is_placed = group is None, False

    async def __aenter__(self) -> Self:
        self._consumer = AIOKafkaConsumer(
            enable_auto_commit=False,
            isolation_level="read_committed",
            # An offset that has expired must be noticed.
            auto_offset_reset="none",
            # A handler may take as long as it needs. Heartbeats show that it is alive.
            max_poll_interval_ms=2**31 - 1,
            session_timeout_ms=6000,
            heartbeat_interval_ms=1000,
            fetch_max_wait_ms=_POLL_MS,
            metadata_max_age_ms=30_000,
            **self._options,
        )
        try:
            await self._consumer.start()
            # Subscribing could create it, and a mistyped namespace would then just be quiet.
            if self._topic not in await self._consumer.topics():
                raise NoTopic(self._topic)
            self._consumer.subscribe([self._topic], listener=self)
        except BaseException:
            await self._stop()
            raise
        self.is_connected = True
        self._watcher = asyncio.create_task(self._watch())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._watcher.cancel()
        await self._stop()

    async def waiting(self, most: int) -> list[Alert]:
        """The oldest alerts that have not been handled. It waits for one, unless at the end."""
        while True:
            try:
                at_end = await self._read()
                await self._commit()
            except errors.KafkaError as error:
                await self._recover(error)
                at_end = False
            found: dict[str, Alert] = {}
            for entry in self._queue:
                if len(found) == most:
                    break
                if self._is_due(entry):
                    found.setdefault(_key(entry.alert), entry.alert)
            if found or at_end:
                return list(found.values())

    async def mark_handled(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self._remember(_key(alert))
        try:
            await self._commit()
        except errors.KafkaError as error:
            await self._recover(error)

    def on_partitions_revoked(self, revoked: object) -> None:
        self._queue.clear()
        self._has_joined = self._is_placed = False

    def on_partitions_assigned(self, assigned: set[TopicPartition]) -> None:
        self._has_joined, self._is_placed = True, False
        if not assigned:
            log.warning("standing by: %s gave this member no partition", self._group)

    async def _read(self) -> bool:
        """Whether all is read that was to be."""
        if self._consumer.assignment() != self._ends.keys():
            self._is_placed = False
        # What was read before the place was lost may be in the topic no longer, so it goes first.
        if len(self._queue) >= (_READ_AHEAD if self._is_placed else 1):
            return False
        if self._has_joined and not self._is_placed:
            await self._find_place()
        if not self._follow and self._is_placed and await self._is_at_end():
            return True
        fetched = await self._consumer.getmany(timeout_ms=0 if self._queue else _POLL_MS)
        if self._is_placed and self._consumer.assignment() == self._ends.keys():
            entries = [self._entries(*each) for each in fetched.items()]
            self._queue.extend(heapq.merge(*entries, key=lambda entry: entry.alert.time))
        return False

    async def _is_at_end(self) -> bool:
        reached = [await self._consumer.position(p) >= end for p, end in self._ends.items()]
        # With no group, an empty assignment is one that has yet to come.
        return all(reached) and bool(reached or self._group)

    async def _find_place(self) -> None:
        consumer, self._is_placed = self._consumer, True
        partitions = sorted(consumer.assignment())
        committed = {p: await consumer.committed(p) for p in partitions if self._group}
        starts = await consumer.beginning_offsets(partitions)
        ends = await consumer.end_offsets(partitions)
        if not self._is_placed or not starts.keys() == ends.keys() == set(partitions):
            raise errors.IllegalStateError("the partitions changed meanwhile")
        self._ends, unplaced = ends, {}
        for partition, start in starts.items():
            place = committed.get(partition)
            place = self._next.get(partition, start) if place is None else place
            if not start <= place <= ends[partition]:
                gap = _gap(partition, place, start)
                self._queue.append(_Entry(partition, start - 1, gap, self._wanted(gap)))
                place = start
            elif self._group and committed[partition] is None:
                # So that an alert which expires before the first is handled is noticed too.
                unplaced[partition] = place
            self._next[partition] = place
            consumer.seek(partition, max(start, place - REMEMBERED_IDS))
        if unplaced:
            await consumer.commit(unplaced)

    def _entries(self, partition: TopicPartition, records: list[Any]) -> Iterator[_Entry]:
        for record in records:
            if record.offset < self._next[partition]:
                with suppress(ValidationError):
                    self._remember(_key(_Identified.model_validate_json(record.value or b"")))
                continue
            try:
                alert = Alert.model_validate_json(record.value or b"")
            except ValidationError:
                alert = _unreadable(partition, record.offset)
            yield _Entry(partition, record.offset, alert, self._wanted(alert))

    def _is_due(self, entry: _Entry) -> bool:
        return entry.is_wanted and _key(entry.alert) not in self._seen

    def _remember(self, key: str) -> None:
        self._seen[key] = None
        self._seen.move_to_end(key)
        if len(self._seen) > REMEMBERED_IDS * max(1, len(self._next)):
            self._seen.popitem(last=False)

    async def _commit(self) -> None:
        offsets = {}
        while self._queue and not self._is_due(self._queue[0]):
            entry = self._queue.popleft()
            offsets[entry.partition] = entry.offset + 1
        self._next |= offsets
        if offsets and self._group:
            await self._consumer.commit(offsets)

    async def _recover(self, error: errors.KafkaError) -> None:
        if not (isinstance(error, _DISPLACED) or error.retriable):
            raise error
        self._is_placed = False
        await asyncio.sleep(_POLL_MS / 1000)

    async def _watch(self) -> None:
        """aiokafka reconnects by itself, so an outage would look like a quiet day."""
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            try:
                async with asyncio.timeout(_WATCH_SECONDS):
                    is_there = self._topic in await self._consumer.topics()
            except (errors.KafkaError, OSError):
                is_there = False
            if is_there != self.is_connected:
                state = "can be read again" if is_there else "cannot be read; still trying"
                log.warning("%s %s", self._topic, state)
            self.is_connected = is_there

    async def _stop(self) -> None:
        # It waits for a broker that is away, only to leave the group.
        stopping = asyncio.ensure_future(self._consumer.stop())
        await asyncio.wait([stopping], timeout=_STOP_SECONDS)
        if not stopping.cancel() and not stopping.cancelled():
            stopping.exception()


def _gap(partition: TopicPartition, place: int, start: int) -> Alert:
    topic, count = partition.topic, start - place
    if count > 0:
        english = f"Up to {count} alerts expired from {topic} before they were read."
        chinese = f"{topic} 中至多 {count} 条告警在读取前已过期。"
    else:
        english = f"{topic} was recreated or cut short, so alerts may be gone unread."
        chinese = f"{topic} 已被重建或截断，可能有告警未读即丢失。"
    english += " The journal still has them; check how the funds stand."
    chinese += "日志（journal）中仍有记录，请核对各基金的现状。"
    return about_delivery("lost", english, chinese, *partition, place, start)


def _unreadable(partition: TopicPartition, offset: int) -> Alert:
    where = f"{partition.topic}:{partition.partition}:{offset}"
    english, chinese = f"The record {where} is not an alert.", f"记录 {where} 不是有效的告警。"
    return about_delivery("lost", english, chinese, where)
