"""Runs the engine for some managers' funds, and commits what comes of their input."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime

from fundwarden.agents.inbox import (
    BATCH_BYTES,
    BATCH_RECORDS,
    Entry,
    Reply,
    read_batch,
    reply_token,
)
from fundwarden.agents.metrics import Metrics
from fundwarden.agents.publisher import Publisher
from fundwarden.agents.settings import INBOX, JOURNAL, MAX_MESSAGE_BYTES, CannotContinue, Settings
from fundwarden.audit.chain import Head
from fundwarden.engine.engine import Engine
from fundwarden.engine.intake import Lateness, Receipt, receive
from fundwarden.engine.state import State
from fundwarden.model.events import BadEvent
from fundwarden.model.fields import SHANGHAI
from fundwarden.model.journal import JournalRecord, chained
from fundwarden.model.outputs import OUTPUT_TOPICS, Output
from fundwarden.model.refusals import refuse
from fundwarden.store import codec
from fundwarden.store.ledger import Commit, Message, Snapshot

log = logging.getLogger(__name__)
OFFSET, BATCH, RECORDS = "offset", "batch", "records"
# Left by a rebuild: the last input that the journal had, and the last batch in the inbox.
REBUILT_SEQUENCE, REBUILT_BATCH = "rebuilt-sequence", "rebuilt-batch"
_SLICE_SECONDS = 0.02
_QUEUE_BYTES = 2 * 1024 * 1024
_FRAMING_BYTES = 1024


class _TooLarge(Exception):
    """Kafka would refuse the record, and the outbox could then never be cleared."""


class Shard:
    def __init__(
        self,
        number: int,
        settings: Settings,
        publisher: Publisher,
        metrics: Metrics,
        new_engine: Callable[[State], Engine],
        snapshot: Snapshot,
    ) -> None:
        self.number = number
        self.publisher = publisher
        self._settings = settings
        self._metrics = metrics
        self._new_engine = new_engine
        self._last_batch = snapshot.position.get(BATCH, 0)
        self._rebuilt_sequence = snapshot.position.get(REBUILT_SEQUENCE, 0)
        self._rebuilt_batch = snapshot.position.get(REBUILT_BATCH, 0)
        self._head = Head(snapshot.position.get(RECORDS, 0), snapshot.last_hash)
        self._queue: deque[tuple[bytes, int]] = deque()
        self._queued_bytes = 0
        self._has_work = asyncio.Event()
        self.engine = new_engine(codec.decode(snapshot.tables))

    @property
    def has_room(self) -> bool:
        return self._queued_bytes < _QUEUE_BYTES

    def enqueue(self, payload: bytes, offset: int) -> None:
        self._queue.append((payload, offset))
        self._queued_bytes += len(payload)
        self._has_work.set()

    async def run(self) -> None:
        """Batches that have piled up share a commit, or a shard that fell behind would stay so."""
        while await self._has_work.wait():
            entries, position = self._next_entries()
            if position:
                await self.apply(entries, position)

    def _next_entries(self) -> tuple[list[Entry], dict[str, int]]:
        entries: list[Entry] = []
        position, size = {}, 0
        while self._queue and size < BATCH_BYTES:
            payload, offset = self._queue[0]
            batch = read_batch(payload, f"{self._settings.topic(INBOX)}:{self.number}:{offset}")
            if entries and len(entries) + len(batch.entries) > BATCH_RECORDS:
                break
            self._queue.popleft()
            self._queued_bytes -= len(payload)
            if batch.number <= self._last_batch:
                continue
            if batch.number != self._last_batch + 1:
                raise CannotContinue(
                    f"shard {self.number} has applied batch {self._last_batch}, and the next in "
                    f"its inbox is {batch.number}: input has been lost"
                )
            for entry in batch.entries if batch.number <= self._rebuilt_batch else ():
                # It may have been answered just before Redis was lost, and must get that answer.
                entry.expires = None
            entries += (e for e in batch.entries if e.sequence > self._rebuilt_sequence)
            self._last_batch, size = batch.number, size + len(payload)
            position = {OFFSET: offset + 1, BATCH: batch.number}
        if not self._queue:
            self._has_work.clear()
        return entries, position

    async def apply(self, entries: list[Entry], position: dict[str, int]) -> None:
        head = self._head
        while (taken := await self._take(entries)) is None:
            # The engine stopped half-way through an event, so its memory cannot be trusted.
            snapshot = await self.publisher.persist("reload", self.publisher.ledger.read)
            self.engine, self._head = self._new_engine(codec.decode(snapshot.tables)), head
        receipts, messages = taken
        replies = [
            self._reply(entry, entry.reply, receipt)
            for entry, receipt in zip(entries, receipts, strict=True)
            if entry.reply and not entry.echo
        ]
        writes = codec.encode(self.engine.take_changes())
        position |= {RECORDS: self._head.number}
        commit = Commit(writes, position, messages, replies, self._head.hash)
        await self.publisher.commit(commit, journal_first=any(each.late for each in receipts))
        for entry, receipt in zip(entries, receipts, strict=True):
            self._metrics.count(receipt, echo=entry.echo)

    async def _take(self, entries: list[Entry]) -> tuple[list[Receipt], list[Message]] | None:
        """None if one of them could not be seen through. It is then marked to be refused."""
        receipts, messages, rested = [], [], time.monotonic()
        for entry in entries:
            if time.monotonic() - rested > _SLICE_SECONDS:
                # So that a refusal over HTTP is quick even while this shard is behind.
                await asyncio.sleep(0)
                rested = time.monotonic()
            try:
                receipts.append(receipt := self._receive(entry))
                if not entry.echo or receipt.outcome == "applied":
                    messages += [
                        self._journalled(entry, receipt),
                        *map(message_of, receipt.outputs),
                    ]
            except _TooLarge:
                problem = f"its outputs are larger than {MAX_MESSAGE_BYTES // 2**20} MiB"
            except Exception as error:
                if entry.refusal:
                    raise
                log.exception("the engine failed on %r", entry.source)
                problem = f"internal error ({type(error).__name__}); see the log"
            else:
                continue
            entry.refusal, entry.echo = (None, problem), False
            return None
        return receipts, messages

    def _receive(self, entry: Entry) -> Receipt:
        payload, source, topic = entry.payload, entry.source, entry.topic
        if entry.refusal:
            return Receipt(
                "refused", None, refuse(payload, source, BadEvent(*entry.refusal), topic)
            )
        return receive(self.engine, payload, source, topic, _lateness(entry))

    def _journalled(self, entry: Entry, receipt: Receipt) -> Message:
        event = receipt.event and receipt.event.model_dump(mode="json", exclude_defaults=True)
        record = JournalRecord(
            shard=self.number,
            sequence=entry.sequence,
            source=entry.source,
            outcome=receipt.outcome,
            event=event,
            outputs=tuple(receipt.outputs),
            origin=entry.origin,
            sender=entry.sender,
            recorded=datetime.now(SHANGHAI),
            number=self._head.number + 1,
            previous=self._head.hash,
        )
        text, digest = chained(record)
        if len(text.encode()) > MAX_MESSAGE_BYTES - _FRAMING_BYTES:
            raise _TooLarge
        self._head = Head(self._head.number + 1, digest)
        return Message(JOURNAL, self.number, None, text)

    def _reply(self, entry: Entry, address: str, receipt: Receipt) -> tuple[str, str]:
        worker, _, token = address.partition("/")
        reply = Reply(
            token=reply_token(token, entry.payload), outputs=receipt.outputs, dropped=receipt.late
        )
        return self._settings.reply_channel(worker), reply.model_dump_json()


def message_of(output: Output) -> Message:
    key = getattr(output, "fund", None) or getattr(output, "manager", None) or output.id
    return Message(OUTPUT_TOPICS[output.type], None, key, output.model_dump_json())


def _lateness(entry: Entry) -> Lateness | None:
    if entry.expires is None or time.time() <= entry.expires:
        return None
    return "drop" if entry.reply else "reject"
