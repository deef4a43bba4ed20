"""What a release stored must open in every later one. The samples are never written again.

In them, F1 has a NAV of 100,000,000 less three days' custody fee, and AURORA has split two for one.
F1 holds 850,000 shares at 10 yuan, and has an open order for 60,000 more.
"""

import json
from pathlib import Path

from fundwarden.audit.reproduction import new_engine
from fundwarden.engine.intake import receive
from fundwarden.files.event_files import read_event_files
from fundwarden.files.journal_files import applied_events
from fundwarden.store import codec, database
from fundwarden.store.ledger import Ledger
from tests.servers import encoded, order

FORMAT_1 = Path(__file__).parent / "format_1"
JOURNAL = [
    json.loads(line) for line in (FORMAT_1 / "journal.jsonl").read_text("utf-8").splitlines()
]


def journalled(event_id):
    return next(r for r in JOURNAL if r["event"] and r["event"]["id"] == event_id)


def check_carries_on(engine):
    repeat = receive(engine, encoded(journalled("held")["event"]), "test")
    assert repeat.outcome == "repeated"
    assert repeat.outputs[0].id == journalled("held")["outputs"][0]["id"]
    assert receive(engine, encoded(journalled("bought")["event"]), "test").outcome == "repeated"

    more = order("more", 100_000, price=10, time="2026-12-24T10:00:00")
    (decision,) = receive(engine, encoded(more), "test").outputs
    # 10% of a little under 100,000,000 is a little under 1,000,000 shares, and 910,000 are taken.
    assert (decision.mandate_version, decision.max_quantity) == ("2", "89900")


async def test_redis_state_of_format_1_opens_whole(redis, prefix):
    sample = json.loads((FORMAT_1 / "redis.json").read_text("utf-8"))
    for key, rows in sample.items():
        await redis.hset(f"{prefix}:{key}", mapping=rows)

    assert await database.stored_shards(redis, prefix) == 1
    assert (await Ledger(redis, f"{prefix}:router").claim()).position["sequence"] == len(JOURNAL)
    stored = (await Ledger(redis, f"{prefix}:shard:0").claim()).tables
    engine = new_engine(codec.decode(stored))

    written = codec.encode({table: set(table.rows) for table in engine.state if table.rows})
    assert written == {name: rows for name, rows in stored.items() if rows}
    check_carries_on(engine)


def test_a_journal_of_format_1_replays_to_the_same_book():
    engine = new_engine()
    for line, _ in applied_events(read_event_files([str(FORMAT_1 / "journal.jsonl")])):
        assert receive(engine, *line).outcome == "applied"

    check_carries_on(engine)
