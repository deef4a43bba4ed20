"""Puts all input in one order, and sends each event to the shard of its fund's manager."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime

from faust.types import TP, Message

from fundwarden.agents.inbox import REPLY_HEADER, SOURCE_HEADER, Batch, Entry
from fundwarden.agents.lanes import Arrival, Lane
from fundwarden.agents.settings import INBOX, Settings
from fundwarden.model.events import INPUT_TOPICS, BadEvent, BreachStep, Event, Fund, FundEvent
from fundwarden.model.fields import SHANGHAI
from fundwarden.model.parsing import MAX_EVENT_BYTES, parse_event
from fundwarden.store import ledger

_RANK = {topic: rank for rank, topic in enumerate(INPUT_TOPICS)}
_AT_ONCE = datetime(1970, 1, 1, tzinfo=SHANGHAI)
_MAX_HEADER_BYTES = 1000


def offset_name(partition: TP) -> str:
    return f"{partition.topic}:{partition.partition}"


def batch_name(shard: int) -> str:
    return f"batch:{shard}"


def arrival_of(message: Message, topic: str) -> Arrival:
    # One byte more than is allowed is enough to refuse it.
    payload = (message.value or b"")[: MAX_EVENT_BYTES + 1]
    try:
        event = parse_event(payload, topic)
    except BadEvent:
        event = None
    headers = {
        name: value[:_MAX_HEADER_BYTES].decode("utf-8", "replace")
        for name, value in dict(message.headers or ()).items()
        if value
    }
    return Arrival(
        partition=message.tp,
        offset=message.offset,
        order=(event.time if event else _AT_ONCE, message.timestamp or 0, _RANK[topic]),
        payload=payload,
        event=event,
        source=headers.get(SOURCE_HEADER, f"{offset_name(message.tp)}:{message.offset}"),
        reply=headers.get(REPLY_HEADER),
    )


class Router:
    def __init__(self, settings: Settings, shards: int, snapshot: ledger.Snapshot) -> None:
        self._settings = settings
        self._shards = shards
        self._position = defaultdict(int, snapshot.position)
        self._directory = {
            table: {name: int(shard) for name, shard in snapshot.tables.get(table, {}).items()}
            for table in ("funds", "managers")
        }
        self._writes: defaultdict[str, dict[str, str]] = defaultdict(dict)

    def route(self, arrivals: Sequence[Arrival], lanes: Mapping[TP, Lane]) -> ledger.Commit:
        position = self._position
        entries: defaultdict[int, list[Entry]] = defaultdict(list)
        for arrival in arrivals:
            position["sequence"] += 1
            position[offset_name(arrival.partition)] = arrival.offset + 1
            shards, refusal = self._destination(arrival.event)
            for shard in shards:
                entry = Entry(
                    sequence=position["sequence"],
                    topic=self._settings.short_name(arrival.partition.topic),
                    source=arrival.source,
                    payload=arrival.payload,
                    reply=arrival.reply,
                    echo=shard != shards[0],
                    refusal=refusal,
                )
                entries[shard].append(entry)
        for partition, lane in lanes.items():
            # So that an expired transaction marker is not taken for lost input, nor the reverse.
            if lane.has_passed_over:
                position[offset_name(partition)] = lane.committed = lane.position
        messages = []
        for shard, sent in entries.items():
            position[batch_name(shard)] += 1
            batch = Batch(number=position[batch_name(shard)], entries=sent)
            messages.append(ledger.Message(INBOX, shard, None, batch.model_dump_json()))
        writes, self._writes = self._writes, defaultdict(dict)
        return ledger.Commit(writes, dict(position), messages)

    def _destination(self, event: Event | None) -> tuple[Sequence[int], tuple[str, str] | None]:
        """Shard 0 also gets what cannot be read or placed, and makes its dead letter."""
        if event is None:
            return [0], None
        funds, managers = self._directory["funds"], self._directory["managers"]
        if isinstance(event, BreachStep):
            return [
                funds.get(event.fund, 0) if event.fund else managers.get(event.manager or "", 0)
            ], None
        if not isinstance(event, FundEvent):
            return range(self._shards), None
        if not isinstance(event, Fund):
            return [funds.get(event.fund, 0)], None
        newcomer = len(managers) % self._shards
        shard = funds.get(event.fund, managers.get(event.manager, newcomer))
        if managers.get(event.manager, shard) != shard:
            problem = f"{event.manager} is on another shard, and a fund cannot change shards"
            return [shard], ("manager", problem)
        for table, name in (("funds", event.fund), ("managers", event.manager)):
            self._directory[table][name] = shard
            self._writes[table][name] = str(shard)
        return [shard], None
