"""The workload is worth auditing: seeded, valid, and eventful."""

from collections import Counter
from itertools import islice

from fundwarden.agents.worker import new_engine
from fundwarden.engine.intake import receive
from tests.chaos.workload import Workload


def inputs(seed, count):
    workload = Workload(seed, events_a_day=100)
    return [*workload.opening(), *workload.authorisations(), *islice(workload.trading(), count)]


def test_a_seed_gives_the_same_inputs_and_another_seed_gives_others():
    assert inputs(1, 300) == inputs(1, 300) != inputs(2, 300)


def test_only_malformed_inputs_are_refused_and_orders_limits_and_payments_go_both_ways():
    engine, seen, sent = new_engine(), Counter(), set()
    for each in inputs(1, 800):
        receipt = receive(engine, each.payload.encode(), "test", each.topic)
        name = each.event and each.event["id"]
        wanted = "refused" if not name else "repeated" if name in sent else "applied"
        assert receipt.outcome == wanted, each.payload
        sent.add(name)
        seen.update(
            getattr(output, "verdict", None) or getattr(output, "status", output.type)
            for output in receipt.outputs
        )

    assert seen["accept"] > seen["reject"] > 10
    assert {"opened", "resolved", "dead_letter"} <= seen.keys()
    assert {"execute", "hold", "refuse", "review"} <= seen.keys()
