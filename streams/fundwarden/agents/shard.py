"""Runs the engine for some managers' funds, one inbox batch to a commit."""

import logging
from collections.abc import Callable

from fundwarden.agents.inbox import Batch, Entry, Reply
from fundwarden.agents.metrics import Metrics
from fundwarden.agents.publisher import Publisher
from fundwarden.agents.settings import JOURNAL, CannotContinue, Settings
from fundwarden.engine.engine import Engine
from fundwarden.engine.intake import Receipt, receive
from fundwarden.engine.state import State
from fundwarden.model.events import BadEvent
from fundwarden.model.outputs import OUTPUT_TOPICS, JournalRecord, Output
from fundwarden.model.refusals import refuse
from fundwarden.store import codec
from fundwarden.store.ledger import Commit, Message, Snapshot

log = logging.getLogger(__name__)
OFFSET, BATCH = "offset", "batch"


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
        self.engine = new_engine(codec.decode(snapshot.tables))

    async def apply(self, payload: bytes, offset: int) -> None:
        batch = Batch.model_validate_json(payload)
        if batch.number <= self._last_batch:
            return
        if batch.number != self._last_batch + 1:
            raise CannotContinue(
                f"shard {self.number} has applied batch {self._last_batch}, and the next in its "
                f"inbox is {batch.number}: input has been lost"
            )
        while (receipts := self._receive(batch)) is None:
            # The engine stopped half-way through an event, so its memory cannot be trusted.
            snapshot = await self.publisher.persist("reload", self.publisher.ledger.read)
            self.engine = self._new_engine(codec.decode(snapshot.tables))
        messages, replies = [], []
        for entry, receipt in zip(batch.entries, receipts, strict=True):
            if not entry.echo or receipt.outcome == "applied":
                messages += [*map(_message, receipt.outputs), self._journalled(entry, receipt)]
            if entry.reply and not entry.echo:
                worker, _, token = entry.reply.partition("/")
                reply = Reply(token=token, outputs=receipt.outputs).model_dump_json()
                replies.append((self._settings.reply_channel(worker), reply))
        writes = codec.encode(self.engine.take_changes())
        position = {OFFSET: offset + 1, BATCH: batch.number}
        await self.publisher.commit(Commit(writes, position, messages, replies))
        self._last_batch = batch.number
        for entry, receipt in zip(batch.entries, receipts, strict=True):
            self._metrics.count(receipt, echo=entry.echo)

    def _receive(self, batch: Batch) -> list[Receipt] | None:
        """None if the engine failed on an entry, which is then marked to be refused."""
        receipts = []
        for entry in batch.entries:
            if entry.refusal:
                outputs = refuse(entry.payload, entry.source, BadEvent(*entry.refusal), entry.topic)
                receipts.append(Receipt("refused", None, outputs))
                continue
            try:
                receipts.append(receive(self.engine, entry.payload, entry.source, entry.topic))
            except Exception as error:
                log.exception("the engine failed on %r", entry.source)
                entry.refusal = (None, f"internal error ({type(error).__name__}); see the log")
                entry.echo = False
                return None
        return receipts

    def _journalled(self, entry: Entry, receipt: Receipt) -> Message:
        event = receipt.event and receipt.event.model_dump(mode="json", exclude_defaults=True)
        record = JournalRecord(
            shard=self.number,
            sequence=entry.sequence,
            source=entry.source,
            outcome=receipt.outcome,
            event=event,
            outputs=tuple(receipt.outputs),
        )
        return Message(JOURNAL, self.number, None, record.model_dump_json())


def _message(output: Output) -> Message:
    key = getattr(output, "fund", None) or getattr(output, "manager", None) or output.id
    return Message(OUTPUT_TOPICS[output.type], None, key, output.model_dump_json())
