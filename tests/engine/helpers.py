"""Shorthand for the examples of corporate actions, corrections, desks and supervisors."""

from tests.support.standard import launched
from tests.support.stored import records_of

ISSUER = "single-issuer"


def held(world, instrument, side="long", fund="F"):
    return world.book(fund).position(side, instrument).quantity


def holdings(world):
    return {key: position.quantity for key, position in world.book().positions.rows.items()}


def totals(engine):
    """Every running total of every fund and pool, on trade date and once settled."""
    found = {}
    for portfolio in engine.roster.everyone():
        for supervisor in portfolio.supervisors:
            tally = supervisor.exposure.tally
            for view, sums in (("now", tally.now), ("pending", tally.pending)):
                for name, groups in sums.items():
                    for group, amount in groups.items():
                        found[supervisor.subject.owner, view, name, group] = amount
    return {key: amount for key, amount in found.items() if amount}


def figures(world):
    """What two books must share to be the same book."""
    return holdings(world), world.cash, world.nav, totals(world.engine)


def refused(world, type, **fields):
    """Sends an event that must be refused and change nothing, and gives the field at fault."""
    before = records_of(world.engine)
    event = {"type": type, "id": world.next_id(), "time": f"{world.today}T10:00:00"}
    outputs = world.attempt(event | fields)
    assert outputs.outcome == "refused"
    assert records_of(world.engine) == before
    return outputs[0].field


def act(world, action, instrument, date=None, **terms):
    date = date or world.today
    return world.event("corporate_action", action=action, instrument=instrument, date=date, **terms)


def in_breach(mandate, **terms):
    """11% of NAV is in A11, which the close of Monday 2 March puts on record."""
    world = launched(mandate, {"A11": 1_100_000}, **terms)
    return world, world.close().alert(ISSUER, "opened")
