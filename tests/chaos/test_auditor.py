"""A small clean run written out by hand, and each kind of damage planted in it."""

import ast
import json
import sys
from copy import deepcopy
from pathlib import Path

import pytest

from tests.chaos import auditor
from tests.chaos.auditor import CHANGED, DOUBLED, LOST, Audit

TERMS = {"fund": "F", "instrument": "S", "side": "buy", "quantity": 100, "price": "10.5"}
HELD = [{"instrument": "S", "quantity": 200}]
OPENING = {"type": "opening", "id": "1", "fund": "F", "cash": 5000, "positions": HELD}
PRICE = {"type": "price", "id": "2", "instrument": "S", "price": "10.50"}
ORDER = {"type": "order", "id": "3", "order": "O", **TERMS}
FILL = {"type": "fill", "id": "4", "fees": "1.25", **TERMS}
FLOW = {"type": "redemption", "id": "5", "fund": "F", "amount": 300}
ABORTED = {"type": "fill", "id": "6", **TERMS}
DECISION = {"type": "decision", "id": "d", "fund": "F", "order": "O", "verdict": "accept"}
ALERT = {"type": "alert", "id": "a", "status": "opened"}
LETTER = {"type": "dead_letter", "id": "l", "payload": "oops"}


def record(sequence, event, *outputs, shard=0, outcome="applied", number=None):
    place = {"shard": shard, "sequence": sequence, "source": f"topic:0:{sequence}"}
    number = number or sequence
    chain = {"number": number, "previous": f"hash {number - 1}", "hash": f"hash {number}"}
    return place | chain | {"outcome": outcome, "event": event, "outputs": list(outputs)}


@pytest.fixture
def run():
    """It has every harmless repeat: a refused try, a retry, and a second publishing."""
    sent = [("valid", json.dumps(event)) for event in (OPENING, PRICE, ORDER, FILL, FLOW)]
    sent += [("aborted", json.dumps(ABORTED)), ("malformed", "oops")]
    files = {
        "sent": [{"kind": kind, "payload": payload} for kind, payload in sent],
        "journal": [
            record(1, OPENING),
            record(2, PRICE | {"price": "10.5"}),
            record(2, PRICE | {"price": "10.5"}, shard=1, number=1),
            record(3, ORDER, outcome="refused"),
            record(4, ORDER, DECISION),
            record(5, ORDER, DECISION, outcome="repeated"),
            record(6, FILL, ALERT),
            record(6, FILL, ALERT),
            record(7, None, LETTER, outcome="refused"),
            record(8, FLOW),
        ],
        "answers": [DECISION],
        "published": [DECISION, DECISION, ALERT, ALERT, LETTER],
        "replayed": [DECISION, ALERT],
        # 5000 - 100 x 10.5 - 1.25 - 300
        "account": {"cash": "3648.75"},
        # Redis is written first, so it may be ahead of the journal.
        "progress": {"records": "9"},
        "position": {"instrument": "S", "side": "long", "quantity": "300"},
    }
    return json.loads(json.dumps(files))


def audit(run, folder):
    run = deepcopy(run)
    books = {
        "n:shard:0:position": run.pop("progress"),
        "n:shard:0:account:F": {"account": json.dumps(run.pop("account"))},
        "n:shard:0:positions:F": {"long:S": json.dumps(run.pop("position"))},
    }
    (folder / "redis.json").write_text(json.dumps(books))
    for name, lines in run.items():
        (folder / f"{name}.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    return Audit(folder, shards=2)


def test_harmless_repeats_count_as_nothing(run, tmp_path):
    found = audit(run, tmp_path)

    assert [found.count(kind) for kind in (LOST, DOUBLED, CHANGED)] == [0, 0, 0]
    assert (found.seen["records published again"], found.seen["repeats ignored"]) == (1, 1)


def drop(name, *places):
    return lambda run: [run[name].pop(place) for place in sorted(places, reverse=True)]


def add(name, line):
    return lambda run: run[name].append(line)


def alter(name, place=None, **changes):
    return lambda run: (run[name] if place is None else run[name][place]).update(changes)


NEVER_APPLIED = LOST, "an input never applied"
UNPUBLISHED = LOST, "a journalled output never published"
UNJOURNALLED = LOST, "a published output never journalled"
BREAK = LOST, "a break in a shard's chain"
TWICE = DOUBLED, "an input applied twice"
BALANCE = DOUBLED, "a balance that the fills do not give"
TWO_CONTENTS = CHANGED, "one output id with two contents"
TWO_RECORDS = CHANGED, "two journal records in one place"
TWO_VERDICTS = CHANGED, "two verdicts for one order"
OTHER_ANSWER = CHANGED, "an answer that differs from the journal"
OTHER_REPLAY = CHANGED, "an output that differs in a replay"
DAMAGE = {
    "the last input is gone": (drop("journal", 9), [NEVER_APPLIED]),
    "an input was only refused": (alter("journal", 9, outcome="refused"), [NEVER_APPLIED]),
    "a price missed a shard": (drop("journal", 2), [NEVER_APPLIED]),
    "a record is gone": (drop("journal", 3), [(LOST, "a hole in the sequence"), BREAK]),
    "a record follows another past": (alter("journal", 9, previous="other"), [BREAK]),
    "Redis has gone back": (
        alter("progress", records="7"),
        [(LOST, "Redis has forgotten journalled commits")],
    ),
    "an alert was not published": (drop("published", 2, 3), [UNPUBLISHED]),
    "an alert was not journalled": (add("published", ALERT | {"id": "b"}), [UNJOURNALLED]),
    "an answer was not published": (
        drop("published", 0, 1),
        [UNPUBLISHED, (LOST, "an answer never published")],
    ),
    "an order was not judged": (
        alter("journal", 4, outputs=[]),
        [(LOST, "an order with no decision")],
    ),
    "bad input vanished": (
        add("sent", {"kind": "malformed", "payload": "{"}),
        [(LOST, "a malformed input with no dead letter")],
    ),
    "a fill was applied again": (add("journal", record(9, FILL)), [TWICE]),
    "a fill was applied on two shards": (
        add("journal", record(9, FILL, shard=1, number=2)),
        [TWICE],
    ),
    "a price was applied again": (add("journal", record(9, PRICE, shard=1, number=2)), [TWICE]),
    "an aborted fill was applied": (
        add("journal", record(9, ABORTED)),
        [(DOUBLED, "an aborted input was applied")],
    ),
    "a fill came from nowhere": (
        add("journal", record(9, FILL | {"id": "7"})),
        [(DOUBLED, "an input never sent was applied")],
    ),
    "cash is a fen out": (alter("account", cash="3648.76"), [BALANCE]),
    "a position has a fill twice": (alter("position", quantity="400"), [BALANCE]),
    "a position is on the wrong side": (alter("position", side="short"), [BALANCE]),
    "an alert was published otherwise": (alter("published", 3, status="near"), [TWO_CONTENTS]),
    "a repeat was decided otherwise": (
        alter("journal", 5, outputs=[DECISION | {"verdict": "reject"}]),
        [TWO_CONTENTS, TWO_VERDICTS],
    ),
    "an order has a second decision": (
        add("published", DECISION | {"id": "e", "verdict": "reject"}),
        [UNJOURNALLED, TWO_VERDICTS],
    ),
    "an answer says more": (alter("answers", 0, max_quantity="0"), [OTHER_ANSWER]),
    "an answer says otherwise": (
        alter("answers", 0, verdict="reject"),
        [OTHER_ANSWER, TWO_VERDICTS],
    ),
    "a record was written otherwise": (alter("journal", 7, outcome="repeated"), [TWO_RECORDS]),
    "a chain forks": (alter("journal", 9, number=7, hash="other"), [TWO_RECORDS]),
    "shards differ on a sequence": (alter("journal", 2, source="other:0:1"), [TWO_RECORDS]),
    "an amount was altered": (
        alter("journal", 9, event=FLOW | {"amount": 301}),
        [(CHANGED, "an input applied with other terms")],
    ),
    "a replay decides otherwise": (alter("replayed", 0, verdict="reject"), [OTHER_REPLAY]),
    "a replay lacks an alert": (drop("replayed", 1), [OTHER_REPLAY]),
}


@pytest.mark.parametrize(("plant", "expected"), DAMAGE.values(), ids=DAMAGE)
def test_planted_damage_is_counted_once_under_its_reason(run, tmp_path, plant, expected):
    plant(run)

    found = audit(run, tmp_path)

    assert set(found.findings) == set(expected)
    for kind in (LOST, DOUBLED, CHANGED):
        assert found.count(kind) == [each for each, _ in expected].count(kind)


def test_the_auditor_imports_nothing_of_the_project():
    nodes = list(ast.walk(ast.parse(Path(auditor.__file__).read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]

    assert {module.partition(".")[0] for module in modules} <= sys.stdlib_module_names
