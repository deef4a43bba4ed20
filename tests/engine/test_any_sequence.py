"""Whatever comes, the engine refuses it cleanly or applies it, and a restart changes nothing."""

import json
import os

import pytest

from fundwarden.store.codec import decode, encode
from tests.engine.chaos import Chaos
from tests.engine.helpers import totals
from tests.support.standard import QUANT, Standard
from tests.support.stored import assert_refusal_changed_nothing, records_of
from tests.support.world import World

SEEDS = range(3 * int(os.environ.get("FUNDWARDEN_TEST_EFFORT", "1")))
EVENTS, RESTART_EVERY = 240, 40
HOLDS = {"A11": 900_000, "TIGHT": 140_000, "ABS1": 9001, "CALL": 9, "PUT": -9, "IC": 2}


def save(engine, tables):
    for name, rows in encode(engine.take_changes()).items():
        merged = tables.get(name, {}) | rows
        tables[name] = {key: text for key, text in merged.items() if text is not None}


def restart(running, tables):
    save(running.engine, tables)
    # A store gives its rows back in no particular order.
    shuffled = {name: dict(reversed(rows.items())) for name, rows in tables.items()}
    return World(state=decode(shuffled))


def send_to_both(running, restarted, event):
    """Returns the records from before the event, and its outputs."""
    before = records_of(running.engine)
    assert records_of(restarted.engine) == before
    assert totals(restarted.engine) == totals(running.engine)

    outputs = running.attempt(event)
    assert restarted.attempt(event) == outputs, json.dumps(event)
    if outputs.outcome == "refused":
        assert_refusal_changed_nothing(before, running.engine, outputs)
    return before, outputs


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_sequence(seed):
    running, tables = Standard(), {}
    running.launch(QUANT, HOLDS)
    running.launch([QUANT, "bse50-index"][seed % 2], HOLDS, fund="G", awaits_settlement=True)
    chaos = Chaos(running, seed)
    for number in range(EVENTS):
        if number % RESTART_EVERY == 0:
            restarted = restart(running, tables)
        event = chaos.next()
        before, outputs = send_to_both(running, restarted, event)
        if outputs.outcome != "refused" and event["type"] == "what_if":
            assert records_of(running.engine) == before, json.dumps(event)
