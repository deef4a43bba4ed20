"""Books the events that change one fund's book, and checks the fund's limits after each.

`receive` lists the steps. An event that lacks a fact, such as its instrument or the fund's opening
book, waits in a queue until `book_waiting` finds that the fact has come.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import chain
from typing import assert_never, get_args

from fundwarden.engine.book.book import Bank, Book, movement_key
from fundwarden.engine.book.context import EventContext
from fundwarden.engine.book.instruments import has_expired
from fundwarden.engine.book.records import (
    BookedEvent,
    Booking,
    Entry,
    EntryEvent,
    FillRecord,
    Obligation,
    Turnover,
)
from fundwarden.engine.booking import (
    bookkeeping,
    deals,
    entries,
    expiry,
    fills,
    matching,
    redemptions,
)
from fundwarden.engine.booking.fills import FillEffect
from fundwarden.engine.booking.record_lines import lines_at_both_prices, ticket_or_missing
from fundwarden.engine.breaches.monitor import BookedTrade, LimitMonitor, Trigger
from fundwarden.engine.exposure.exposure import Exposure, TradeEffect
from fundwarden.engine.exposure.totals import Group, RunningTotals
from fundwarden.engine.funds.portfolio import Portfolio
from fundwarden.engine.posttrade.restatement import restate
from fundwarden.engine.pretrade import findings
from fundwarden.engine.pretrade.collateral import check_collateral
from fundwarden.engine.pretrade.doubts import at_earlier_prices
from fundwarden.engine.pretrade.judgement import Judgement
from fundwarden.engine.reservations.availability import Availability, claim_of
from fundwarden.engine.valuation.lines import Line, LineAttributes, turnover_line
from fundwarden.engine.valuation.trades import Ticket
from fundwarden.mandates.rules import Rule
from fundwarden.model.events import (
    BadEvent,
    Bust,
    CarryOver,
    CashEntry,
    DealChange,
    Delivery,
    Exercise,
    Fill,
    MarginTransfer,
    Reversal,
    Settlement,
    UnitFlow,
)
from fundwarden.model.numbers import ZERO
from fundwarden.model.vocabulary import TradeSide


def receive(portfolio: Portfolio, event: Booking, context: EventContext) -> None:
    book = portfolio.book
    day = book.today if book.account.closed else event.time.date()
    # 1. Match the event to what it refers to. Only this step can refuse it.
    if isinstance(event, Fill):
        matched = matching.match_to_order(book, event, day)
        # 2. Release what the fill's order had reserved, and spend the waivers that cover it.
        matching.release_reservation(book, matched)
        booked = matching.spend_waivers(book, matched)
    else:
        booked = BookedEvent(_match_to_records(book, event), day)
        # What the custodian books for a payment that it has made can never be reversed.
        if isinstance(event, EntryEvent) and event.id == context.event.id:
            booked = replace(booked, standing=_open_findings(portfolio))
    # 3. Book it, or queue it if a fact is missing.
    effect = None
    if _can_book(book, booked):
        effect = _book(portfolio, booked, context)
    else:
        fills.queue(book, booked)
    # 4. Update the running totals and reservations from the records that changed.
    portfolio.update()
    # 5. Check the limits, which may open or resolve breaches.
    _check_limits(portfolio, booked, effect, context)


def _open_findings(portfolio: Portfolio) -> tuple[str, ...]:
    breaches = (x.breach for monitor in portfolio.monitors for x in monitor.breaches)
    return tuple(sorted(x.id for x in (*breaches, *portfolio.cases.open()) if x))


def _match_to_records(book: Book, event: Booking) -> Booking:
    """Raises BadEvent if the event refers to something that the book does not have.

    The event that is returned names its record in full, so that it finds the same one if it is
    booked again.
    """
    match event:
        case Settlement():
            reason = bookkeeping.find_obligation(book, event).reason
            return event if reason == "collateral" else event.model_copy(update={"reason": reason})
        case Bust():
            name, side = fills.find_fill(book, "fill", event.fill, event.side)
            return event.model_copy(update={"fill": name, "side": side})
        case DealChange():
            _check_substitution(book, event)
        case Exercise() | Delivery():
            expiry.check_ending(book, event)
        case Fill() | UnitFlow() | MarginTransfer() | CashEntry() | CarryOver():
            pass
        case _:
            assert_never(event)
    return event


def with_its_trade_named(book: Book, event: Settlement) -> Settlement:
    """Raises BadEvent if it gives a trade number that several exchanges have used."""
    side = next((x for x in get_args(TradeSide) if x == event.reason), None)
    if event.reason not in (side, None, "maturity"):
        return event
    name = fills.told_from_its_namesakes(book, "obligation", event.obligation, side, None)
    return event.but(obligation=name)


def _check_substitution(book: Book, change: DealChange) -> None:
    """A substitution that an order could not have made for want of collateral has not happened."""
    ticket = deals.substitution(book, change)
    if ticket is None or ticket.trade.side != "borrow":
        return
    claim = claim_of(book, [ticket], TradeEffect.of([], []))
    shortages, missing = check_collateral(book, [ticket], {}, claim.usage)
    judgement = Judgement()
    judgement.shortages = Availability(book).shortages(claim, RunningTotals()) + shortages
    for fact in missing:
        judgement.lacks(fact)
    if not judgement.passes:
        raise BadEvent("collateral", ". ".join(x.message for x in findings.violations(judgement)))


def _can_book(book: Book, booked: BookedEvent) -> bool:
    event = booked.event
    if book.account.closed is None:
        return isinstance(event, Bust)
    if isinstance(event, Fill):
        return isinstance(ticket_or_missing(book, event), Ticket)
    if isinstance(event, Exercise | Delivery):
        # The contract's terms may have changed while the event waited for the opening book.
        try:
            expiry.ending_tickets(book, event)
        except BadEvent:
            return False
    return True


def _book(
    portfolio: Portfolio, booked: BookedEvent, context: EventContext | None
) -> FillEffect | None:
    """Returns the event's effect if it was the fund's own trade, and so can be blamed."""
    book, event, effect = portfolio.book, booked.event, None
    match event:
        case Fill():
            effect = fills.book_fill(book, booked, event, portfolio.schedule)
        case Bust():
            fills.book_bust(book, event, portfolio.schedule)
        case Exercise() | Delivery():
            ended = fills.book_ending(book, event, portfolio.schedule)
            # An assignment is not the fund's choice.
            effect = None if (event.type, event.side) == ("exercise", "short") else ended
        case DealChange():
            effect = _change_deal(book, event)
        case UnitFlow():
            bookkeeping.book_unit_flow(book, event)
            portfolio.check_conditions()
        case MarginTransfer():
            bookkeeping.book_margin_transfer(book, event)
        case CashEntry():
            bookkeeping.book_cash_entry(book, event)
        case CarryOver():
            bookkeeping.book_carry_over(book, event)
        case Settlement():
            _book_settlement(portfolio, event, context)
        case Reversal():
            book_reversal(portfolio, booked)
            return None
        case _:
            assert_never(event)
    if isinstance(event, EntryEvent) and booked.standing is not None:
        book.entries.put(entries.key_of(event), Entry(event, book.today, booked.standing))
    book.daybook.append(booked)
    return effect


def book_reversal(portfolio: Portfolio, booked: BookedEvent) -> None:
    """An entry of today's leaves the daybook, from which the day's flows and fees are read."""
    book, reversal = portfolio.book, booked.event
    assert isinstance(reversal, Reversal)
    if entry := book.entries.get(f"{reversal.kind}:{reversal.reverses}"):
        restate(portfolio, entries.undo(book, entry))
        for key, todays in book.daybook.sorted():
            if todays.event == entry.event:
                book.daybook.put(key, booked)
                return
    book.daybook.append(booked)


def _change_deal(book: Book, change: DealChange) -> FillEffect | None:
    ticket = deals.substitution(book, change)
    lines = lines_at_both_prices(book, [ticket], {})[0] if ticket and not change.repaid else []
    deals.change_deal(book, change)
    redemptions.release_withheld(book)
    return FillEffect(lambda: (lines, [])) if lines else None


def _book_settlement(portfolio: Portfolio, event: Settlement, context: EventContext | None) -> None:
    obligation = bookkeeping.find_obligation(portfolio.book, event)
    after = _settle(portfolio.book, obligation, event)
    portfolio.check_conditions()
    if context and (event.amount or (obligation.status == "failed") != (after.status == "failed")):
        portfolio.alerts.settlement(context, after, event.status)


def _settle(book: Book, owed: Obligation, event: Settlement) -> Obligation:
    if owed.reason == "collateral" and event.reason is None and event.status == "settled":
        # The issuer has paid. That does not say that the pledge has let the money go.
        return owed
    if redemptions.is_redemption(owed):
        return redemptions.settle_redemption(book, owed, event)
    after = bookkeeping.record_settlement(book, owed, event)
    if owed.deal:
        redemptions.release_withheld(book)
    return after


def _check_limits(
    portfolio: Portfolio, booked: BookedEvent, effect: FillEffect | None, context: EventContext
) -> None:
    def changes_in(exposure: Exposure) -> tuple[RunningTotals, RunningTotals]:
        assert effect
        trade, costs_reversed = (portfolio.postings(exposure, lines) for lines in effect.lines())
        return RunningTotals(trade), RunningTotals(costs_reversed)

    def open_legs(exposure: Exposure) -> RunningTotals:
        book = portfolio.book
        legs = (x.rest for _, x in book.orders.sorted() if x.basket == booked.cut_basket)
        tickets = [x for leg in legs if isinstance(x := ticket_or_missing(book, leg), Ticket)]
        lines = lines_at_both_prices(book, tickets, None)[0]
        return RunningTotals(portfolio.postings(exposure, lines))

    def blame() -> list[tuple[LimitMonitor, Rule, Group]]:
        return [(x, *y) for x in portfolio.monitors for y in x.blamed(*changes_in(x.exposure))]

    legs = open_legs if booked.cut_basket else None
    trade = effect and BookedTrade(
        changes_in,
        effect.is_ordinary,
        booked.in_basket,
        open_legs=legs,
        settles=_settles_before_a_dip(portfolio, booked.event),
    )
    for monitor in portfolio.monitors:
        monitor.review(context, Trigger(trade))
    if effect and portfolio.book.market.in_doubt and not booked.in_basket:
        for monitor, rule, group in chain(*at_earlier_prices(portfolio, blame)):
            monitor.blame_at_earlier_price(rule, group, context.event.id)
    if effect and isinstance(booked.event, Fill) and booked.day < portfolio.book.today:
        _check_past_turnover(portfolio, booked.event, booked.day, context)


def _settles_before_a_dip(portfolio: Portfolio, event: Booking | Reversal) -> date | None:
    book = portfolio.book
    key = fills.fill_key(event.side, event.id) if isinstance(event, Fill) else ""
    day = owed.due if (owed := book.obligations.get(key)) else book.today
    return day if any(portfolio.reservations.availability.dips({}, day)) else None


def _check_past_turnover(
    portfolio: Portfolio, fill: Fill, day: date, context: EventContext
) -> None:
    """A late fill adds to the turnover of its own day, which the running totals no longer have."""
    book, key = portfolio.book, fills.fill_key(fill.side, fill.id)
    earlier = [past for _, past in book.history.sorted() if past.date < day]
    if not earlier or key not in book.fills:
        return
    own = _turnover_lines(book.fills[key])
    lines = [
        x for _, record in book.fills.sorted() if record.day == day for x in _turnover_lines(record)
    ]
    lines.append(Line(LineAttributes("previous_nav"), {"value": earlier[-1].nav}))
    for monitor in portfolio.monitors if own else ():
        totals, added = (
            RunningTotals(portfolio.postings(monitor.exposure, x)) for x in (lines, own)
        )
        monitor.review_past_day(context, day, totals, added)


def _turnover_lines(record: FillRecord) -> list[Line]:
    fill, unit = record.fill, record.fill.price * record.yuan_per_point
    opened = (move for move in record.moves if move.quantity > 0)
    return [
        turnover_line(Turnover(fill.instrument, x.side, x.quantity, x.quantity * unit))
        for x in opened
    ]


def book_waiting(portfolio: Portfolio, context: EventContext) -> None:
    """Book each queued event that now has the facts that it was waiting for."""
    book, booked = portfolio.book, []
    for key, waiting in book.waiting.sorted():
        if key in book.waiting and _can_book(book, waiting) and _is_held(book, waiting):
            book.put(book.waiting, key, None)
            waiting = replace(waiting, day=min(waiting.day, book.today))
            effect = _book(portfolio, waiting, context)
            portfolio.update()
            _check_limits(portfolio, waiting, effect, context)
            booked.append(waiting.event)
    # The custodian is told last, so that it pays nothing while some fills are still off the book.
    for event in booked:
        if isinstance(event, Fill) and (bank := book.bank) and bank.on_fill:
            bank.on_fill(event, context)


def _is_held(book: Book, waiting: BookedEvent) -> bool:
    """An exercise or a delivery of more than the opening book has waits for a corrected one."""
    if isinstance(event := waiting.event, Exercise | Delivery):
        return event.quantity <= expiry.lots_that_can_end(book, event)
    return True


def book_again(portfolio: Portfolio, events: list[BookedEvent]) -> None:
    """Book the day's events on a corrected opening book.

    Their limits were checked the first time, so this opens and escalates no breach.
    """
    book = portfolio.book
    for booked in events:
        if book.bank and isinstance(booked.event, Settlement):
            _settle_again(book.bank, booked, booked.event)
        elif _can_book(book, booked) and not _is_in_opening(book, booked.event):
            # A corrected opening book may no longer have the deal that an event changed.
            with suppress(BadEvent):
                _book(portfolio, booked, None)
        portfolio.update()
    portfolio.check_conditions()


def book_after_rewinding(portfolio: Portfolio, events: list[BookedEvent]) -> None:
    """As `book_again`, but no event is lost. One may need what only the next close will book."""
    book = portfolio.book
    for booked in events:
        event = booked.event
        if not _can_book(book, booked):
            if not isinstance(event, Reversal):
                fills.queue(book, booked)
        elif book.bank and isinstance(event, Settlement):
            _settle_again(book.bank, booked, event)
        else:
            try:
                _book(portfolio, booked, None)
            except BadEvent:
                book.daybook.append(booked)
    portfolio.check_conditions()
    portfolio.update()


def _is_in_opening(book: Book, event: Booking | Reversal) -> bool:
    """The book of an expiry day includes that day's exercises, unless it still has the options."""
    if not isinstance(event, Exercise) or book.quantity(event.side, event.instrument):
        return False
    return has_expired(book.market.instruments[event.instrument], book.today)


def _settle_again(bank: Bank, booked: BookedEvent, event: Settlement) -> None:
    """A settlement moves the money that it moved before, whatever the book now says is owed."""
    book, key = bank.book, movement_key(event)
    moved = bank.movements.get(key) or ZERO
    bank.movements.put(key, None)
    for reason in (event.reason, "opening"):
        with suppress(BadEvent):
            owed = bookkeeping.find_obligation(book, event.model_copy(update={"reason": reason}))
            _settle(book, owed, event)
            break
    if moved and (rest := moved - (bank.movements.get(key) or ZERO)):
        bank.await_refund(rest, event.obligation)
    bank.movements.put(key, moved or None)
    book.daybook.append(booked)
