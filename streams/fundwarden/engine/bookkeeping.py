"""Books fills, unit flows and settlements."""

from dataclasses import replace
from decimal import Decimal
from typing import get_args

from fundwarden.engine.book import Book, position_key
from fundwarden.engine.records import Obligation, ObligationStatus, OpenOrder, Turnover
from fundwarden.engine.trades import Move, Ticket, settles_at_once, share_of
from fundwarden.model.events import (
    BadEvent,
    Collateral,
    Fill,
    MarginTransfer,
    Reason,
    Settlement,
    UnitFlow,
)
from fundwarden.model.numbers import ZERO
from fundwarden.model.vocabulary import FUTURES


def with_order_terms(book: Book, fill: Fill) -> Fill:
    """A fill takes from its order whatever terms it leaves out."""
    if (order := _order_of(book, fill)) is None:
        return fill
    terms = ("effect", "counterparty", "maturity", "collateral", "rollover")
    return fill.model_copy(update={t: getattr(fill, t) or getattr(order.rest, t) for t in terms})


def use_up_order(book: Book, fill: Fill) -> None:
    if fill.order is None or _is_late(book, fill):
        return
    if (order := _order_of(book, fill)) is None:
        # Should the order come later, it must not hold room for this part again.
        key = early_fill_key(fill.order, fill.side, fill.instrument)
        book.early_fills.put(key, (book.early_fills.get(key) or ZERO) + fill.quantity)
        return
    quantity = order.rest.quantity - fill.quantity
    collateral = _less(order.rest.collateral, fill.collateral)
    rest = order.rest.model_copy(update={"quantity": quantity, "collateral": collateral})
    book.put(book.orders, fill.order, OpenOrder(rest) if quantity > 0 else None)


def early_fill_key(order: str, side: str, instrument: str) -> str:
    return f"{order}\t{side}\t{instrument}"


def book_fill(book: Book, ticket: Ticket, fees: Decimal) -> None:
    if ticket.is_deal:
        book.put(book.deals, f"{ticket.trade.side}:{ticket.trade.id}", ticket.deal())
    realised = sum((_move(book, ticket, move) for move in ticket.moves), ZERO)
    if ticket.is_derivative:
        book.set_account(derivatives=book.account.derivatives + ticket.proceeds + realised - fees)
    else:
        incur(book, ticket.obligation(book.market, fees))


def book_unit_flow(book: Book, flow: UnitFlow) -> None:
    sign = 1 if flow.type == "subscription" else -1
    if book.account.units is not None:
        book.set_account(units=book.account.units + sign * flow.units)
    incur(book, Obligation(flow.id, flow.type, sign * flow.amount, flow.settles))


def book_margin_transfer(book: Book, transfer: MarginTransfer) -> None:
    cash, derivatives = book.account.cash, book.account.derivatives
    book.set_account(cash=cash - transfer.amount, derivatives=derivatives + transfer.amount)


def find_obligation(book: Book, event: Settlement) -> Obligation:
    reasons = (event.reason,) if event.reason else get_args(Reason)
    keys = (f"{reason}:{event.obligation}" for reason in reasons)
    found = [book.obligations[key] for key in keys if key in book.obligations]
    if not found:
        raise BadEvent("obligation", f"{event.fund} has none from an event {event.obligation}")
    # A repo's first leg is long settled by the time its maturity is reported.
    likely = [obligation for obligation in found if obligation.status != "settled"] or found
    if len(likely) > 1:
        choices = " or ".join(obligation.reason for obligation in likely)
        raise BadEvent("reason", f"is needed to tell which is meant: {choices}")
    return likely[0]


def incur(book: Book, obligation: Obligation) -> None:
    set_status(book, obligation, "settled" if settles_at_once(book, obligation) else "pending")


def set_status(book: Book, obligation: Obligation, status: ObligationStatus) -> None:
    """Cash moves when an obligation settles, and moves back if it turns out to have failed."""
    paid = (status == "settled") - (obligation.status == "settled")
    if paid:
        book.set_account(cash=book.account.cash + paid * obligation.amount)
    key = f"{obligation.reason}:{obligation.reference}"
    book.put(book.obligations, key, replace(obligation, status=status))


def _move(book: Book, ticket: Ticket, move: Move) -> Decimal:
    """Change a position, and give the gain that closing a future realises."""
    name, (side, quantity) = ticket.trade.instrument, move
    held, paid = book.position(side, name), quantity * ticket.trade.price
    if held.premium is not None:
        added = paid * ticket.yuan_per_point
        change = added if quantity > 0 else -share_of(held.premium, held, -quantity)
        held = replace(held, premium=held.premium + change)
    if quantity > 0:
        cost = None if held.cost is None else held.cost + paid
        book.set_position(replace(held, quantity=held.quantity + quantity, cost=cost))
        if ticket.day == book.today:
            key = position_key(side, name)
            today = book.turnover.get(key) or Turnover(name, side, ZERO, ZERO)
            value = today.value + paid * ticket.yuan_per_point
            book.put(book.turnover, key, Turnover(name, side, today.quantity + quantity, value))
        return ZERO
    released = None if held.cost is None else share_of(held.cost, held, -quantity)
    cost = None if held.cost is None or released is None else held.cost - released
    book.set_position(replace(held, quantity=held.quantity + quantity, cost=cost))
    if ticket.instrument.kind not in FUTURES or released is None:
        return ZERO
    gain = (-paid - released) * ticket.yuan_per_point
    return gain if side == "long" else -gain


def _is_late(book: Book, fill: Fill) -> bool:
    """Its order has lapsed, so one of the same name today is another order."""
    return (fill.trade_date or book.today) < book.today


def _order_of(book: Book, fill: Fill) -> OpenOrder | None:
    order = book.orders.get(fill.order or "")
    if order is None or _is_late(book, fill):
        return None
    same = (order.rest.instrument, order.rest.side) == (fill.instrument, fill.side)
    return order if same else None


def _less(held: tuple[Collateral, ...], used: tuple[Collateral, ...]) -> tuple[Collateral, ...]:
    rest: dict[str, Decimal] = {}
    for sign, items in ((1, held), (-1, used)):
        for item in items:
            rest[item.instrument] = rest.get(item.instrument, ZERO) + sign * item.quantity
    return tuple(Collateral(instrument=name, quantity=q) for name, q in rest.items() if q > 0)
