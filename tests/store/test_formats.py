"""What a release stored must open in every later one. The samples are never written again.

In format 1, F1 has a NAV of 100,000,000 less three days' custody fee, and AURORA has split two for
one. F1 holds 850,000 shares at 10 yuan, and has an open order for 60,000 more. In format 2 it holds
420,000 at 20 yuan, has an open order for 30,000, and has been through eleven closes.
"""

import json
from pathlib import Path

from fundwarden.audit.reproduction import new_engine
from fundwarden.audit.verification import verify
from fundwarden.engine.intake import receive
from fundwarden.files.event_files import read_event_files
from fundwarden.files.journal_files import applied_events
from fundwarden.store import codec, database
from fundwarden.store.ledger import Ledger
from tests.servers import encoded, order, published, ready

FORMAT_1 = Path(__file__).parent / "format_1"
FORMAT_2 = Path(__file__).parent / "format_2"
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


def test_a_journal_from_before_the_chain_is_reproduced():
    verdict = verify(read_event_files([str(FORMAT_1 / "journal.jsonl")]), sealed=False, known={})

    assert (verdict.problems, verdict.unchained) == ([], len(JOURNAL))


async def test_a_worker_upgrades_format_1_and_carries_on(settings):
    sample = json.loads((FORMAT_1 / "redis.json").read_text("utf-8"))
    # The sample's topics are gone, so its places in them are left out.
    sample["router:position"] = {"sequence": sample["router:position"]["sequence"]}
    del sample["shard:0:position"]
    async with database.connect(settings.redis) as redis:
        for key, rows in sample.items():
            await redis.hset(f"{settings.namespace}:{key}", mapping=rows)

        async with ready(settings) as worker:
            more = order("more", 100_000, price=10, time="2026-12-24T10:00:00")
            (decision,) = await (await worker.gateway.submit("orders", encoded(more)))
            (record,) = await published(settings, ["journal"], bool)

        assert await redis.hget(f"{settings.namespace}:meta", "format") == "2"
    assert decision.max_quantity == "89900"
    assert (record["sequence"], record["number"], record["previous"]) == (len(JOURNAL) + 1, 1, None)


async def test_redis_state_of_format_2_opens_whole(redis, prefix):
    for key, rows in json.loads((FORMAT_2 / "redis.json").read_text("utf-8")).items():
        await redis.hset(f"{prefix}:{key}", mapping=rows)
    seal = json.loads((FORMAT_2 / "journal.jsonl").read_text("utf-8").splitlines()[-1])

    assert await database.stored_shards(redis, prefix) == 2
    assert await database.signing_key(redis, prefix) == "0" * 64
    for head in reversed(seal["heads"]):
        stored = await Ledger(redis, f"{prefix}:shard:{head['shard']}").claim()
        engine = new_engine(codec.decode(stored.tables))
        written = codec.encode({table: set(table.rows) for table in engine.state if table.rows})
        assert written == {name: rows for name, rows in stored.tables.items() if rows}
        assert (stored.position["records"], stored.last_hash) == (head["number"], head["hash"])

    def sent(name, quantity, time="2027-01-06T11:00:00"):
        return receive(engine, encoded(order(name, quantity, time=time)), "test").outputs[0]

    assert sent("held", 30_000).verdict == "accept"
    assert sent("late", 100).violations[0].limit == "too-late"
    assert sent("forgotten", 100, "2026-12-21T09:30:00").field == "time"
    # Eighteen days' fees leave 10% of NAV a little under 500,000 shares, and 450,000 are taken.
    assert sent("more", 100_000).max_quantity == "49900"
