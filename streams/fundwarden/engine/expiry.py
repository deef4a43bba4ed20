"""Ends the holdings whose instruments mature."""

from dataclasses import replace
from datetime import date

from fundwarden.engine.book import Book
from fundwarden.engine.bookkeeping import incur
from fundwarden.engine.records import Obligation
from fundwarden.mandates.conditions import Missing
from fundwarden.model.events import Instrument
from fundwarden.model.numbers import ZERO
from fundwarden.model.vocabulary import DEBT, FUTURES

_LAPSING = frozenset({"option", "warrant", "credit_derivative"})


def redeem_debt(book: Book) -> None:
    """At the start of a day. What was past its maturity when it was booked is left alone."""
    closed, today = book.account.closed or date.max, book.today
    for _, held in book.positions.sorted():
        debt = book.market.instruments.get(held.instrument)
        if not (debt and debt.kind in DEBT and debt.maturity and closed < debt.maturity <= today):
            continue
        point = book.market.yuan_per_point(debt)
        if held.side == "long" and not debt.defaulted and not isinstance(point, Missing):
            book.set_position(replace(held, quantity=ZERO))
            amount = held.quantity * debt.redemption_price * point
            incur(book, Obligation(held.instrument, "maturity", amount, today))


def expire_contracts(book: Book, day: date) -> None:
    """At the close of `day`, once the futures have settled."""
    closed, calendar = book.account.closed or date.max, book.market.calendar
    for _, held in book.positions.sorted():
        contract = book.market.instruments.get(held.instrument)
        if contract is None or contract.maturity is None or contract.maturity > day:
            continue
        if contract.kind in FUTURES:
            ends = closed < contract.maturity
        elif contract.kind in _LAPSING:
            # A notice of exercise or assignment comes after the close, so it has one more day.
            last_day = calendar.add_trading_days(contract.maturity, 1)
            ends = closed < last_day and (last_day <= day or not _may_be_exercised(book, contract))
        else:
            ends = False
        if ends:
            book.set_position(replace(held, quantity=ZERO))


def _may_be_exercised(book: Book, contract: Instrument) -> bool:
    spot = book.market.price(contract.underlying or "")
    if isinstance(spot, Missing) or contract.strike is None or contract.right is None:
        return contract.kind != "credit_derivative"
    return spot > contract.strike if contract.right == "call" else spot < contract.strike
