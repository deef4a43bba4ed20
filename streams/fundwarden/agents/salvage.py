"""Works out what Redis held, from the journal and from what the inbox has beyond it."""

from array import array
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from fundwarden.agents.inbox import BATCH_RECORDS, Batch
from fundwarden.agents.router import FUNDS, MANAGERS, SEQUENCE, batch_name, is_for_every_shard
from fundwarden.agents.settings import CannotContinue
from fundwarden.audit.chain import Chain, Chains, named
from fundwarden.audit.reproduction import event_of, new_engine, reproduce
from fundwarden.engine.engine import Engine
from fundwarden.files.event_files import Input
from fundwarden.model.events import BadEvent, Event, Fund
from fundwarden.model.outputs import Output
from fundwarden.model.parsing import parse_event


class LastRead(NamedTuple):
    """Of one input partition."""

    sequence: int
    offset: int
    event: Event | None


@dataclass
class Salvaged:
    """One shard."""

    chain: Chain
    engine: Engine = field(default_factory=new_engine)
    # The last commit's outputs may not have been published, though its journal was.
    recent: deque[tuple[Output, ...]] = field(default_factory=lambda: deque(maxlen=BATCH_RECORDS))
    # The offset and number of the first batch that the journal does not wholly have.
    resume: tuple[int, int] | None = None
    last: Batch | None = None
    # The inputs in the inbox that the journal lacks.
    waiting: set[int] = field(default_factory=set)


class Salvage:
    def __init__(self, input_topics: set[str]) -> None:
        self.shards: dict[int, Salvaged] = {}
        self.records = 0
        self.differences: list[str] = []
        self._input_topics = input_topics
        self._chains = Chains(_refuse)
        self.last_read: dict[str, LastRead] = {}
        self._funds: dict[int, tuple[int, Fund]] = {}
        self._known = bytearray(1)
        # Format 1 did not say where in its topic an input from a file lay.
        self._last_unplaced = 0
        self._for_every_shard = array("Q")

    def shard(self, number: int) -> Salvaged:
        if number not in self.shards:
            self.shards[number] = Salvaged(self._chains.shards[number])
        return self.shards[number]

    def take_record(self, line: Input) -> None:
        if (record := self._chains.take(line)) is None:
            return
        shard, event = self.shard(record.shard), None
        if difference := reproduce(shard.engine, record):
            self.differences.append(f"{line.source}: {named(record)}: {difference}")
        shard.engine.state.take_changes()
        shard.recent.append(record.outputs)
        with suppress(BadEvent):
            event = event_of(record)
        if event and record.outcome == "applied" and is_for_every_shard(event):
            self._for_every_shard.append(record.sequence)
        self._note(record.shard, record.sequence, record.origin or record.source, event)
        self.records += 1

    def take_batch(self, number: int, offset: int | None, batch: Batch) -> None:
        """After the whole journal. `offset` is None for one that has yet to be published."""
        shard = self.shard(number)
        if shard.last and batch.number <= shard.last.number:
            return
        shard.last = batch
        for entry in (e for e in batch.entries if e.sequence > shard.chain.sequence):
            if shard.resume is None and offset is not None:
                shard.resume = offset, batch.number
            shard.waiting.add(entry.sequence)
            event = None
            with suppress(BadEvent):
                event = parse_event(entry.payload, entry.topic)
            if event and is_for_every_shard(event):
                self._for_every_shard.append(entry.sequence)
            self._note(number, entry.sequence, entry.origin or entry.source, event)

    @property
    def newest_batch(self) -> Batch | None:
        batches = (shard.last for shard in self.shards.values() if shard.last)
        return max(batches, key=lambda batch: batch.entries[-1].sequence, default=None)

    def position(self) -> dict[str, int]:
        """The router's."""
        position = {partition: last.offset + 1 for partition, last in self.last_read.items()}
        position[SEQUENCE] = len(self._known) - 1
        for number, shard in self.shards.items():
            if shard.last:
                position[batch_name(number)] = shard.last.number
        newest = self.newest_batch
        # It also knows of the transaction markers that were passed over.
        is_current = newest and newest.position.get(SEQUENCE, 0) >= position[SEQUENCE]
        return position | newest.position if newest and is_current else position

    @property
    def knows_position(self) -> bool:
        if (newest := self.newest_batch) and newest.position:
            return True
        return not self._last_unplaced or any(
            shard.chain.head.hash for shard in self.shards.values()
        )

    def directory(self, through: int) -> dict[str, dict[str, str]]:
        """Where the router had put each fund and manager, by the input `through`."""
        funds: dict[str, str] = {}
        managers: dict[str, str] = {}
        for sequence, (shard, fund) in sorted(self._funds.items()):
            if sequence <= through and managers.setdefault(fund.manager, str(shard)) == str(shard):
                funds[fund.fund] = str(shard)
        return {FUNDS: funds, MANAGERS: managers}

    def holes(self) -> Iterator[str]:
        if (lost := self._known.find(0, 1)) > 0:
            yield f"input {lost} is in neither the journal nor the inbox"
        for number, shard in sorted(self.shards.items()):
            later = (n for n in self._for_every_shard if n > shard.chain.sequence)
            if lacking := min((n for n in later if n not in shard.waiting), default=0):
                yield f"input {lacking} is in neither shard {number}'s journal nor its inbox"

    def _note(self, shard: int, sequence: int, origin: str, event: Event | None) -> None:
        self._known.extend(bytes(max(0, sequence + 1 - len(self._known))))
        self._known[sequence] = 1
        if isinstance(event, Fund):
            self._funds[sequence] = shard, event
        partition, _, offset = origin.rpartition(":")
        if partition.rpartition(":")[0] not in self._input_topics or not offset.isdecimal():
            self._last_unplaced = max(sequence, self._last_unplaced)
        # The latest, not the highest, since a topic may have been recreated.
        elif partition not in self.last_read or self.last_read[partition].sequence < sequence:
            self.last_read[partition] = LastRead(sequence, int(offset), event)


def _refuse(problem: str) -> None:
    raise CannotContinue(f"the journal cannot be trusted: {problem}")
