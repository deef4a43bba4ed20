"""Finds the largest order that would pass."""

from decimal import Decimal

from fundwarden.engine.book.instruments import smallest_order
from fundwarden.engine.funds.portfolio import Portfolio
from fundwarden.engine.pretrade import order_checks
from fundwarden.engine.pretrade.judgement import Judgement
from fundwarden.engine.pretrade.requests import judge_on_the_book
from fundwarden.model.events import Order
from fundwarden.model.numbers import ONE, ZERO, divide


def max_quantity(portfolio: Portfolio, order: Order, refused: Judgement) -> Decimal:
    """The largest quantity that would pass, in whole lots and of a size that the exchange takes.

    Limits are nearly always linear in the quantity, so a guess and its neighbour usually settle
    it. Otherwise the search goes on by bisection.
    """
    if order.substitutes or any(x.limit != order_checks.ODD_LOT for x in refused.refusals):
        return ZERO
    quantity, (lot, least) = order.quantity, lot_and_minimum(portfolio, order.instrument)
    shares = [divide(x.available, x.needed, 30) for x in refused.shortages]
    for x in refused.violations:
        had, left = (x.rule.room(reading, x.rule.order_bound) for reading in (x.before, x.after))
        shares.append(divide(had, had - left, 30) if had > max(left, ZERO) else ZERO)
    share = ZERO if refused.missing or refused.stopped_by else min(shares, default=ONE)
    guess = int(share * quantity // lot)
    guesses = iter((guess, guess + 1, guess + 2))
    # A first hedge can fail for being too small, so the sizes that pass need not start at zero.
    most, low, high = 0, 0, int(quantity // lot) + bool(quantity % lot)
    while high - low > 1:
        lots = next((x for x in guesses if low < x < high), (low + high) // 2)
        judgement = _judge_at(portfolio, order, lots * lot)
        if judgement.too_large:
            high = lots
        else:
            most, low = lots if judgement.passes else most, lots
    is_all_held = order.side == "sell" and lot * most == portfolio.book.quantity(
        "long", order.instrument
    )
    return lot * most if lot * most >= least or is_all_held else ZERO


def _judge_at(portfolio: Portfolio, order: Order, quantity: Decimal) -> Judgement:
    """Judge another quantity on the book. The order's own terms are not checked again."""
    return judge_on_the_book(portfolio, [order.but(quantity=quantity)])[1]


def lot_and_minimum(portfolio: Portfolio, name: str) -> tuple[Decimal, Decimal]:
    """The lot, and the smallest order."""
    instrument = portfolio.book.market.instruments.get(name)
    return (instrument.lot, smallest_order(instrument)) if instrument else (ONE, ONE)
