"""Applies the events that move one fund's book, and has its limits looked at after each."""

from datetime import date

from fundwarden.engine import bookkeeping, days, valuation
from fundwarden.engine.lines import Line, negated
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.records import Booked, Booking
from fundwarden.engine.supervisor import Traded, Trigger
from fundwarden.engine.tally import Tally
from fundwarden.engine.trades import Ticket, cash_lines, ticket_for, trade_lines
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.rules import NAV
from fundwarden.model.events import BadEvent, Fill, MarginTransfer, Opening, Settlement, UnitFlow


def receive(portfolio: Portfolio, event: Booking, occasion: Occasion) -> None:
    book = portfolio.book
    has_book = book.account.closed is not None
    day = book.today if has_book else event.time.date()
    if isinstance(event, Settlement):
        # Named now, since the same report must find the same obligation if it is booked again.
        event = event.model_copy(update={"reason": bookkeeping.find_obligation(book, event).reason})
    if isinstance(event, Fill):
        day = min(event.trade_date or day, day)
        event = bookkeeping.with_order_terms(book, event)
        ticket_for(book, event, day, filled=True)
        bookkeeping.use_up_order(book, event)
    if not _book(portfolio, Booked(event, day), occasion):
        last = max(book.waiting.rows, default="0")
        book.put(book.waiting, f"{int(last) + 1:09d}", Booked(event, day))
        review(portfolio, occasion, Trigger())


def book_waiting(portfolio: Portfolio, occasion: Occasion) -> None:
    """Book whatever now has the facts that it was waiting for."""
    book = portfolio.book
    for key, waiting in book.waiting.sorted():
        if _can_book(portfolio, waiting):
            book.put(book.waiting, key, None)
            _book(portfolio, waiting, occasion)


def open_book(portfolio: Portfolio, opening: Opening) -> list[Booked]:
    """Replace the book, and give the day's events that must be booked on it again."""
    book = portfolio.book
    if book.account.closed and opening.date < book.account.closed:
        raise BadEvent("date", f"is before the fund's last close, {book.account.closed}")
    again = [booked for _, booked in book.daybook.sorted() if booked.day > opening.date]
    if opening.date >= book.today:
        days.lapse_orders(book)
    book.daybook.clear()
    for key, waiting in book.waiting.sorted():
        if waiting.day <= opening.date:
            book.put(book.waiting, key, None)
    days.load_opening(book, opening)
    portfolio.recount()
    book.set_account(previous_nav=portfolio.nav)
    days.start_day(book)
    return again


def book_again(portfolio: Portfolio, events: list[Booked]) -> None:
    """Their limits were looked at the first time, so this opens and escalates nothing."""
    for booked in events:
        _book(portfolio, booked, None)
    portfolio.update()


def close_day(portfolio: Portfolio, day: date) -> None:
    book = portfolio.book
    fee_base = book.account.previous_nav or portfolio.tally.get(NAV)
    days.close_day(book, day, fee_base, portfolio.mandate.fee_rates)
    portfolio.update()


def end_day(portfolio: Portfolio, closed: date) -> None:
    book = portfolio.book
    book.set_account(closed=closed, previous_nav=portfolio.nav)
    book.clear(book.turnover)
    book.daybook.clear()


def supply_previous_nav(portfolio: Portfolio) -> None:
    """A price that comes late still gives the previous NAV, until the book first moves."""
    book = portfolio.book
    if book.account.closed and book.account.previous_nav is None and not book.daybook:
        book.set_account(previous_nav=portfolio.nav)
        portfolio.update()


def review(portfolio: Portfolio, occasion: Occasion, trigger: Trigger) -> None:
    portfolio.update()
    for supervisor in portfolio.supervisors:
        supervisor.review(occasion, trigger)


def _can_book(portfolio: Portfolio, booked: Booked) -> bool:
    if portfolio.book.account.closed is None:
        return False
    event = booked.event
    return not isinstance(event, Fill) or isinstance(portfolio.ticket_or_lack(event), Ticket)


def _book(portfolio: Portfolio, booked: Booked, occasion: Occasion | None) -> bool:
    if not _can_book(portfolio, booked):
        return False
    book, event = portfolio.book, booked.event
    book.daybook.append(booked)
    match event:
        case Fill():
            _book_fill(portfolio, event, booked.day, occasion)
            if booked.day >= book.today or event.side in ("buy", "sell"):
                return True
            # A deal that is reported late may have matured already.
            days.end_deals(book)
        case UnitFlow():
            bookkeeping.book_unit_flow(book, event)
        case MarginTransfer():
            bookkeeping.book_margin_transfer(book, event)
        case Settlement():
            _book_settlement(portfolio, event, occasion)
    if occasion:
        review(portfolio, occasion, Trigger())
    return True


def _book_fill(portfolio: Portfolio, fill: Fill, day: date, occasion: Occasion | None) -> None:
    book = portfolio.book
    ticket = ticket_for(book, fill, day, filled=True)
    assert isinstance(ticket, Ticket)
    change, excuse = trade_lines(book, ticket, fill.price), _excuse(portfolio, ticket, fill)
    bookkeeping.book_fill(book, ticket, fill.fees)
    portfolio.update()
    if occasion is None:
        return
    for supervisor in portfolio.supervisors:
        tallies = (Tally(portfolio.postings(supervisor.exposure, x)) for x in (change, excuse))
        supervisor.review(occasion, Trigger(fill=Traded(*tallies)))


def _excuse(portfolio: Portfolio, ticket: Ticket, fill: Fill) -> list[Line]:
    """Lines that give back the fill's fees, and to NAV its slippage."""
    book, lines = portfolio.book, []
    if fill.fees:
        paid = cash_lines(book, ticket, fill.fees)
        lines += cash_lines(book, ticket)
        lines += [negated(line) for line in paid]
    last = book.market.price(fill.instrument)
    if not ticket.is_deal and not isinstance(last, Missing):
        overpaid = (fill.price - last) * fill.quantity * ticket.yuan_per_point
        loss = overpaid if fill.side == "buy" else -overpaid
        lines.append(valuation.liability_line("fees_payable", -loss))
    return lines


def _book_settlement(portfolio: Portfolio, event: Settlement, occasion: Occasion | None) -> None:
    book = portfolio.book
    # A corrected opening book may no longer have the obligation.
    obligation = book.obligations.get(f"{event.reason}:{event.obligation}")
    if obligation is None:
        return
    bookkeeping.set_status(book, obligation, event.status)
    if occasion and (obligation.status == "failed") != (event.status == "failed"):
        portfolio.supervisors[0].alerts.settlement(occasion, obligation, event.status == "failed")
