"""Corrections among whatever else may come: nothing breaks, and a restart changes nothing."""

import pytest

from tests.engine.chaos import Chaos
from tests.engine.helpers import EFFORT, check_totals
from tests.engine.test_any_sequence import HOLDS, restart, send_to_both
from tests.support.standard import QUANT, Standard
from tests.support.stored import records_of

SIGNED = {"actor": "zhao", "reason": "A slip"}
ENTRIES = ("subscription", "redemption", "margin_transfer", "cash_entry", "corporate_action")
BOOK = ("account", "positions", "deals", "obligations", "fills", "turnover", "history")
BOOKS = {(table, fund) for table in BOOK for fund in "FG"}


class Mistakes(Chaos):
    def any_entry(self):
        flow = {"amount": 3_000_000, "units": 9, "settles": self.day(0, 3)}
        return self.of_fund(self.pick(["subscription", "redemption"]), **flow)

    def any_reversal(self):
        wrong = self.pick([x for x in self.events if x["type"] in ENTRIES][-4:] or [{"id": "none"}])
        return self.event("reversal", reverses=wrong["id"], fund=wrong.get("fund"), **SIGNED)

    def any_reopening(self):
        saved, fund = self.book.savepoint.saved, self.maybe(self.name)
        return self.event(
            "reopening", date=saved.day if saved else self.closed, fund=fund, **SIGNED
        )


def two_funds(seed):
    world = Standard()
    world.launch(QUANT, HOLDS)
    world.launch(QUANT, HOLDS, fund="G", awaits_settlement=True)
    if seed % 2:
        world.event("custody", fund="F")
    return world


def books(world):
    orders = [x.rest for fund in "FG" for _, x in world.book(fund).orders.sorted()]
    return {key: rows for key, rows in records_of(world.engine).items() if key in BOOKS}, orders


@pytest.mark.parametrize("seed", range(2 * EFFORT))
def test_a_random_sequence(seed):
    running, tables = two_funds(seed), {}
    chaos = Mistakes(running, seed)
    for number in range(200):
        if number % 25 == 0:
            check_totals(running.engine)
            restarted = restart(running, tables)
        event = chaos.next()
        _, outputs = send_to_both(running, restarted, event)
        if outputs.outcome != "refused" and event["type"] == "reopening":
            chaos.closed = min(running.book(x).account.closed or chaos.closed for x in "FG")


@pytest.mark.parametrize("seed", range(2 * EFFORT))
def test_any_close_that_is_reopened_at_once_leaves_the_books_as_they_were(seed):
    world, reopened = two_funds(seed), 0
    chaos = Chaos(world, seed)
    for _ in range(200):
        before, was_closed, event = books(world), world.engine.market.closed, chaos.next()
        world.attempt(event)
        if event["type"] == "day_close" and world.engine.market.closed > was_closed:
            stamp = {"date": event["date"], "time": event["time"]}
            world.send({"type": "reopening", "id": event["id"], **stamp, **SIGNED})
            assert books(world) == before, event
            world.send(event | {"id": f"{event['id']} again"})
            reopened += 1
    assert reopened
