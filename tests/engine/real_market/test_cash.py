"""Cash, and the cash floor, on every day up to the last pending settlement."""

import pytest

from tests.engine.real_market.desk import THURSDAY, TUESDAY, WEDNESDAY, attempt
from tests.support.standard import CONSERVATIVE, MILLION, PLAIN, launched, shares

CASH, FLOOR = "cash-available", "cash-floor"


def borrowing(maturity):
    collateral = [{"instrument": "GOV-LONG", "quantity": 100_000}]
    return {"counterparty": "BANK1", "maturity": maturity, "collateral": collateral}


@pytest.mark.parametrize(("settles", "most"), [(TUESDAY, None), (WEDNESDAY, "450000")])
def test_the_floor_holds_on_the_days_before_a_subscription_settles(settles, most):
    world = launched(CONSERVATIVE, cash=10 * MILLION)
    world.subscription(10 * MILLION, settles)
    # 5% of 110m is 5.5m, which leaves 4.5m of the 10m at the bank.
    outputs = world.order("buy", 800_000, "A11", 10)
    assert outputs.decision.max_quantity == most
    assert not most or f"on {TUESDAY}" in outputs.violation(FLOOR).message


@pytest.mark.parametrize(
    ("bought", "redeemed", "cause"), [(800_000, 0, "active"), (400_000, 2 * MILLION, "passive")]
)
def test_a_fill_that_breaks_the_floor_on_a_day_in_between_is_to_blame(bought, redeemed, cause):
    world = launched(CONSERVATIVE, cash=10 * MILLION)
    world.subscription(10 * MILLION, THURSDAY)
    # The floor is 5.5m. The larger purchase leaves 2m until Thursday, and the smaller one 6m.
    world.fill("buy", bought, "A11", 10)
    if redeemed:
        world.redemption(redeemed, TUESDAY)
    world.close()
    assert world.close().alert(FLOOR).cause == cause


def out_on_tuesday(holds=None):
    """The 2m at the bank is all that there is until a subscription settles on Thursday."""
    world = launched(CONSERVATIVE, holds, cash=2 * MILLION)
    world.subscription(10 * MILLION, THURSDAY)
    return world


def test_slippage_does_not_count_against_the_floor_on_a_day_in_between():
    world = out_on_tuesday()
    world.amend("GOV-SHORT", market="SSE")
    # The bond counts towards the floor as the cash did.
    assert not world.order("buy", 1000, "GOV-SHORT", 101).violated
    assert world.order("buy", 1000, "GOV-SSE", 100).violated == {FLOOR}


@pytest.mark.parametrize(("maturity", "violated"), [(TUESDAY, set()), ("2026-03-09", {FLOOR})])
def test_a_pledge_counts_against_the_floor_on_a_day_in_between(maturity, violated):
    world = out_on_tuesday({"GOV-SHORT": 50_000})
    world.redemption(2 * MILLION, TUESDAY)
    # Tuesday has 5m of bonds and no cash, against 5% of 108m. The loan gives 1m for 2m of them.
    pledge = {"collateral": [{"instrument": "GOV-SHORT", "quantity": 20_000}]}
    loan = borrowing(maturity) | pledge
    assert world.order("borrow", MILLION, "REPO-IB", 2, **loan).violated == violated


def test_a_floor_that_counts_no_cash_is_not_tested_on_the_days_in_between():
    world = launched("bse50-index", stocks=shares(9, 10), cash=9 * MILLION)
    world.members("index-constituents", list(shares(9, 10)))
    world.fill("borrow", 25 * MILLION, "REPO-IB", 0, **borrowing(TUESDAY))
    # Constituents are 90m of 91m that is not cash. What is repaid does not become such an asset.
    assert "constituents-noncash" not in world.order("buy", 100, "GOV-SSE", 100).violated


def test_an_open_order_is_told_when_a_day_in_between_falls_short():
    world = launched(CONSERVATIVE, cash=10 * MILLION)
    world.order("buy", 490_000, "A11", 10)
    assert world.subscription(10 * MILLION, WEDNESDAY).statuses(FLOOR) == ["would_reject"]


@pytest.mark.parametrize(("maturity", "violated"), [(TUESDAY, {CASH}), (WEDNESDAY, set())])
def test_borrowing_that_is_repaid_by_settlement_pays_for_nothing(maturity, violated):
    world = launched(PLAIN, cash=0)
    world.fill("borrow", 9 * MILLION, "REPO-IB", 2, **borrowing(maturity))
    assert world.order("buy", 500_000, "A11", 10).violated == violated


def test_nor_does_it_in_a_basket():
    world = launched(PLAIN, cash=0)
    loan = {"order": "L", "side": "borrow", "quantity": 9 * MILLION, "instrument": "REPO-IB"}
    buy = {"order": "P", "side": "buy", "quantity": 500_000, "instrument": "A11", "price": 10}
    legs = [loan | borrowing(TUESDAY) | {"price": 2}, buy]
    assert world.event("basket", fund="F", order="B", legs=legs).violated == {CASH}


def test_a_repayment_counts_against_the_floor_up_to_the_last_pending_settlement():
    world = launched(CONSERVATIVE, cash=6 * MILLION)
    world.fill("borrow", 9 * MILLION, "REPO-IB", 0, **borrowing(WEDNESDAY))
    world.event("cash_entry", fund="F", amount="-0.01", settles=THURSDAY)
    assert world.order("buy", 200_000, "A11", 10).violated == {FLOOR}


def test_a_loan_that_comes_back_on_the_day_meets_the_repayment_and_no_more():
    world = launched(PLAIN, cash=5 * MILLION)
    world.fill("borrow", 2 * MILLION, "REPO-IB", 0, **borrowing(TUESDAY))
    world.fill("lend", 3 * MILLION, "DEPOSIT", 0, maturity=TUESDAY)
    assert world.order("buy", 500_000, "A11", 10).decision.max_quantity == "400000"


@pytest.mark.parametrize(
    ("closed", "settles"),
    [("2026-12-22", "2026-12-29"), ("2026-03-31", "2026-04-08"), ("2026-02-27", WEDNESDAY)],
)
def test_hong_kong_settles_by_both_markets_calendars(closed, settles):
    world = launched(PLAIN, {"H1": 1000}, closed=closed)
    world.fill("sell", 1000, "H1", "12.5", id="S")
    assert str(world.book().obligations["sell:S"].due) == settles


def test_a_calendar_event_can_close_hong_kong():
    world = launched(PLAIN, {"H1": 1000})
    world.event("calendar", first=TUESDAY, last=TUESDAY, holidays=[], hong_kong_holidays=[TUESDAY])
    world.fill("sell", 1000, "H1", "12.5", id="S")
    assert str(world.book().obligations["sell:S"].due) == THURSDAY


def test_a_fill_may_say_when_it_settles():
    world = launched(PLAIN, cash=0)
    world.fill("sell", 1000, "GOV-LONG", 100, settles=TUESDAY)
    assert world.order("buy", 1000, "BOND11", 100).violated == {CASH}
    assert not world.order("buy", 10_000, "A11", 10).violated


@pytest.mark.parametrize("settles", ["2026-02-27", "2027-03-03"])
def test_a_settlement_day_that_cannot_be_right_is_refused(settles):
    terms = {"instrument": "GOV-LONG", "side": "buy", "quantity": 1, "price": 100}
    outputs = attempt(launched(PLAIN), "fill", fund="F", settles=settles, **terms)
    assert outputs[0].field == "settles"


def test_a_delivery_counts_against_the_floor_before_a_subscription_settles():
    world = launched(CONSERVATIVE, {"T": 3}, cash=10 * MILLION)
    world.amend("T", maturity="2026-03-02")
    world.margin_transfer(100_000)
    world.close()
    world.subscription(10 * MILLION, "2026-03-06")
    # The delivery takes 3.09m of the 9.9m on Wednesday, and 5% of NAV is 5.5m.
    assert not world.order("buy", 13_000, "BOND11", 100).violated
    assert world.order("buy", 1000, "BOND11", 100).violated == {FLOOR}


def test_a_loan_in_default_meets_no_repayment():
    world = launched(PLAIN, cash=5 * MILLION)
    world.fill("borrow", 4 * MILLION, "REPO-IB", 0, **borrowing(TUESDAY))
    world.fill("lend", 4 * MILLION, "DEPOSIT", 0, maturity=TUESDAY)
    world.amend("DEPOSIT", defaulted=True)
    assert world.order("buy", 500_000, "A11", 10).decision.max_quantity == "100000"
