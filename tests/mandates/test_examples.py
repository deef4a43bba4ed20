"""The example mandates, sent as events, on the standard market and a NAV of 100m."""

from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.standard import CONSERVATIVE, MILLION, Standard, launched

EXAMPLES = Path(__file__).parents[2] / "examples"
# Today is 2 March 2026.
OPEN = ("2026-03-02", "2026-03-06")
CLOSED = ("2026-09-01", "2026-09-07")
OPENING_IN_A_MONTH = ("2026-04-02", "2026-04-08")


def example(name):
    return (EXAMPLES / name).read_text("utf-8")


def bond_fund(period, bonds=90):
    """With that many million yuan in government bonds, and the rest in cash."""
    world = Standard()
    world.event("mandate", text=example("periodic-open-bond.yaml"), effective="2026-01-01")
    periods = period and [{"first": period[0], "last": period[1]}]
    world.launch("periodic-open-bond", {"GOV-LONG": bonds * 10_000}, open_periods=periods)
    return world


def borrowing(amount):
    pledge = {"instrument": "GOV-LONG", "quantity": amount // 100 + 1}
    terms = {"maturity": "2026-03-20", "counterparty": "BANK1", "collateral": [pledge]}
    return ("borrow", amount, "REPO-IB", 0), terms


def geared(period, millions):
    """It has borrowed that much already, and bought bonds with it."""
    world = bond_fund(period)
    trade, terms = borrowing(millions * MILLION)
    world.fill(*trade, **terms)
    world.fill("buy", millions * 10_000, "GOV-LONG", 100)
    return world


@pytest.mark.parametrize(("period", "cap"), [(CLOSED, 200), (OPENING_IN_A_MONTH, 200), (OPEN, 140)])
@pytest.mark.parametrize(("past", "violated"), [(-1, set()), (0, set()), (1, {"leverage"})])
def test_the_leverage_cap_depends_on_the_period(period, cap, past, violated):
    trade, terms = borrowing(10 * MILLION + past)
    assert geared(period, cap - 110).order(*trade, **terms).violated == violated


@pytest.mark.parametrize("period", [CLOSED, ("2026-04-03", "2026-04-09"), OPENING_IN_A_MONTH, OPEN])
@pytest.mark.parametrize("past", [-1, 0, 1])
def test_the_bond_floor_is_lifted_from_a_month_before_an_open_period(period, past):
    binds = past > 0 and period not in (OPEN, OPENING_IN_A_MONTH)
    outputs = bond_fund(period).order("sell", 100_000 + past, "GOV-LONG", 100)
    assert outputs.violated == ({"bond-floor"} if binds else set())


@pytest.mark.parametrize(("last", "binds"), [("2026-02-02", False), ("2026-02-01", True)])
def test_and_until_a_month_after(last, binds):
    outputs = bond_fund(("2026-01-26", last)).order("sell", 100_001, "GOV-LONG", 100)
    assert bool(outputs.violated) == binds


def test_a_fund_that_opens_with_too_much_leverage_is_in_breach():
    world = geared(("2026-03-04", "2026-03-10"), 50)
    assert not world.close().alerts("leverage")
    alert = world.closes(2).alert("leverage", "opened")
    assert (alert.cause, Decimal(alert.bound)) == ("passive", Decimal("1.4"))


def test_without_its_periods_it_may_not_borrow():
    trade, terms = borrowing(MILLION)
    finding = bond_fund(None).order(*trade, **terms).violation("missing-data")
    assert "open_periods" in finding.message


class TestHouseLimits:
    @pytest.fixture
    def world(self):
        world = launched(CONSERVATIVE)
        text = example("house-limits.yaml")
        world.event("house_limits", fund="F", text=text, effective=world.today)
        return world

    def test_they_are_stricter_than_the_mandate(self, world):
        assert world.order("buy", 800_001, "A11", 10).violated == {"house-single-issuer"}
        assert not world.order("buy", 800_000, "A11", 10).violated

    def test_weak_credit_is_capped(self, world):
        for number in (11, 12):
            world.issuer(f"CO{number}", ratings=["AA"], float_shares=1000 * MILLION)
        world.fill("buy", 60_000, "BOND11", 100)
        assert world.order("buy", 40_001, "SMALL-BOND", 100).violated == {"house-weak-credit"}

    def test_a_restricted_security_may_be_sold_but_not_bought(self, world):
        world.members("restricted", ["A1"])
        assert world.order("buy", 100, "A1", 10).violated == {"house-restricted"}
        assert not world.order("sell", 100, "A1", 10).violated
