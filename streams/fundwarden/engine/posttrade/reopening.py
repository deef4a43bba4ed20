"""Takes back a fund's last close or book.

The book is rewound to its savepoint, and the events that came since are booked on it again. Those
of a later day count while the day is open. Its next close rewinds the book once more, to leave them
out, and books them after it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime

from fundwarden.engine.book import clock
from fundwarden.engine.book.book import Book
from fundwarden.engine.book.context import EventContext
from fundwarden.engine.book.instruments import part_of
from fundwarden.engine.book.records import BookedEvent
from fundwarden.engine.booking import days, redemptions
from fundwarden.engine.booking.fills import early_fill_key
from fundwarden.engine.breaches import reopening as breaches
from fundwarden.engine.breaches.monitor import Trigger
from fundwarden.engine.breaches.voiding import Suspects
from fundwarden.engine.funds.portfolio import Portfolio
from fundwarden.engine.funds.registry import FundRegistry, monitors_of
from fundwarden.engine.posttrade import actions, posttrade
from fundwarden.model.events import BadEvent, Fill, Reopening
from fundwarden.model.numbers import ZERO

_ONLY_THE_LAST = "Only the last can be taken back; correct an earlier one with an opening"


def reopen(registry: FundRegistry, event: Reopening, context: EventContext) -> list[Portfolio]:
    """Returns the funds that went back."""
    market, day = registry.market, event.date
    portfolios = _named_by(registry, event)
    for portfolio in portfolios:
        portfolio.alerts.reopening(context, event)
    # What was booked on a wrong book may have opened a breach that the right one does not have.
    suspects = [Suspects(p.monitors, p.book.today) for p in portfolios if _was_opened(p.book)]
    since = {p: _rewind(p) for p in portfolios}
    if event.fund is None:
        market.reopen()
    market.note_books(p.book.account.closed for p in registry.everyone())
    others = actions.go_back(registry, portfolios)
    if event.fund is None:
        still_ex = {x.action.instrument for x in registry.schedule.applied_after(day)}
        others += registry.revalue(market.doubt_closing_prices(still_ex))
    registry.classifier.forget_all()
    others += registry.regroup(portfolios, context)
    for portfolio in portfolios:
        _take_up_orders(portfolio.book)
        _book_again(portfolio, since[portfolio], context)
        _set_time_back(portfolio.book, event.time)
    _reopen_findings(portfolios, day, context)
    for each in suspects:
        each.judge(context)
    repriced = market.priced_by_any(market.quotes_at_close(day))
    later = {p: {x.event.id for x in _later(p.book, since[p], p.book.today)} for p in portfolios}
    for monitor in monitors_of(portfolios):
        counted = [p for p in portfolios if monitor in p.monitors]
        has_no_book = monitor.subject.fund and counted[0].book.account.closed is None
        for _, watch in monitor.lifecycle.watches.sorted() if has_no_book else ():
            if watch.breach:
                monitor.lifecycle.void(context, watch)
        breaches.bring_forward(monitor, context, set[str]().union(*(later[p] for p in counted)))
        # Otherwise the book is not yet as it will be at the close.
        if not any(
            later[p] or p.depends_on(repriced) or p.book.fund.awaits_closing_book for p in counted
        ):
            breaches.void_if_inside(monitor, context)
    # A fund that awaits closing books is judged on its next one.
    streamed = [p for p in (*portfolios, *others) if not p.book.fund.awaits_closing_book]
    registry.review(streamed, context, Trigger(looks_at_all=True))
    registry.review(others, context, Trigger(is_deferred=True))
    return portfolios


def can_close_again(book: Book, day: date) -> bool:
    """Whether a corrected closing book can take back the close of its day by itself."""
    saved, has_moved = book.savepoint.saved, book.unclosed or book.daybook or book.orders.rows
    is_last = saved and saved.is_close and not saved.is_reopened and saved.day == day
    return bool(is_last and book.fund.awaits_closing_book and not has_moved)


@contextmanager
def for_corrected_book(
    registry: FundRegistry, portfolio: Portfolio, day: date, context: EventContext
) -> Iterator[None]:
    """Take back the close of `day`, which must be closed again before this ends."""
    before = breaches.courses(portfolio.monitors)
    since = _rewind(portfolio)
    actions.catch_up(registry, portfolio, day)
    registry.regroup([portfolio], context)
    _book_again(portfolio, since, context)
    _reopen_findings([portfolio], day, context)
    yield
    breaches.drop_repeats(context, before, breaches.courses(portfolio.monitors))


@contextmanager
def without_later_events(
    registry: FundRegistry, closing: list[Portfolio], day: date, context: EventContext
) -> Iterator[None]:
    """Keep a reopened fund's events of later days off its book, while `day` closes."""
    held: dict[Portfolio, list[BookedEvent]] = {}
    for portfolio in closing:
        book, saved = portfolio.book, portfolio.book.savepoint.saved
        context.doubted_cases.update(saved.doubted_cases if saved else ())
        if not (saved and saved.is_reopened and saved.can_rewind) or book.unclosed:
            continue
        since = book.savepoint.events_since(book.daybook, book.waiting)
        if later := _later(book, since, day):
            held[portfolio] = later
            _rewind(portfolio)
            actions.catch_up(registry, portfolio, date.max)
            ids = set(map(id, later))
            _book_again(portfolio, [x for x in since if id(x) not in ids], context)
    aside = {}
    for monitor in monitors_of(held):
        names = {x.event.id for p, later in held.items() if monitor in p.monitors for x in later}
        aside[monitor] = breaches.set_aside(monitor, day, names)
    banks = filter(None, (portfolio.book.bank for portfolio in held))
    notes = [(table, table.sorted()) for bank in banks for table in bank.notes_on_events]
    yield
    for table, rows in notes:
        table.put_all(dict(rows))
    for portfolio, later in held.items():
        today = portfolio.book.today
        posttrade.book_after_rewinding(portfolio, [replace(x, day=today) for x in later])
    for monitor in monitors_of(held):
        # A new version of the mandate may have replaced the monitor, but not its watch list.
        same = (x for old, x in aside.items() if old.subject.owner == monitor.subject.owner)
        breaches.bring_back(monitor, next(same, ()), context)
    registry.review(list(held), context, Trigger(looks_at_all=True))


@contextmanager
def noting_what_ends(portfolios: list[Portfolio]) -> Iterator[None]:
    """Note the orders that a close or a book ends, and what it does to the cases."""
    before = [(p, dict(p.book.ended_orders.rows), p.cases.open()) for p in portfolios]
    yield
    for portfolio, ended, cases in before:
        book = portfolio.book
        lapsed = [key for key, x in book.ended_orders.sorted() if x is not ended.get(key)]
        book.savepoint.note(lapsed=tuple(lapsed), cases=portfolio.cases.changes_since(cases))


def note_cancel(book: Book, order: str) -> None:
    """An order that is cancelled after it has lapsed stays ended if its day is reopened."""
    if (saved := book.savepoint.saved) and saved.lapsed:
        ended = ((key, book.ended_orders.get(key)) for key in saved.lapsed)
        kept = (key for key, x in ended if x and order not in (x.order.rest.order, x.order.basket))
        book.savepoint.note(lapsed=tuple(kept))


def _named_by(registry: FundRegistry, event: Reopening) -> list[Portfolio]:
    """Without a fund, only what every shard knows may refuse it."""
    day, market = event.date, registry.market
    if event.fund is None:
        if day != market.can_reopen:
            problem = f"{day} is not the last close, or has been reopened. {_ONLY_THE_LAST}"
            raise BadEvent("date", f"{problem}. For a book, give its fund")
        return [p for p in registry.everyone() if _goes_back(p.book, day, is_close=True)]
    portfolio = registry.portfolio(event.fund)
    book = portfolio.book
    if not _goes_back(book, day):
        problem = f"{day} is not the date of {event.fund}'s last close or book, or is reopened"
        raise BadEvent("date", f"{problem}. {_ONLY_THE_LAST}")
    is_shared = day <= market.closed and not book.fund.awaits_closing_book
    if is_shared and _goes_back(book, day, is_close=True):
        raise BadEvent("fund", f"{day} was closed for all funds; leave this out to reopen it")
    return [portfolio]


def _goes_back(book: Book, day: date, *, is_close: bool = False) -> bool:
    saved = book.savepoint.saved
    if saved is None or saved.day != day or saved.is_reopened:
        return False
    return saved.is_close or not is_close


def _was_opened(book: Book) -> bool:
    saved = book.savepoint.saved
    return saved is not None and not (saved.is_close or book.unclosed)


def _rewind(portfolio: Portfolio) -> list[BookedEvent]:
    """Returns the events that have come since the savepoint, and which the book now lacks."""
    book = portfolio.book
    since = book.savepoint.events_since(book.daybook, book.waiting)
    book.rewind()
    if book.bank and book.bank.on_rewind:
        book.bank.on_rewind(since)
    return since


def _book_again(portfolio: Portfolio, since: list[BookedEvent], context: EventContext) -> None:
    book, saved = portfolio.book, portfolio.book.savepoint.saved
    book.note_deliveries()
    portfolio.recount()
    if book.account.closed and not book.fund.awaits_closing_book:
        # News of a default may have come since.
        for debt in sorted({x.repays for x in book.obligations.rows.values() if x.repays}):
            redemptions.undo_redemption(book, book.market.instruments[debt])
        if saved and not saved.is_close:
            # The other funds may have closed days while this one was on the wrong one.
            days.start_day(book)
    today = book.today if book.account.closed else None
    dated = [replace(x, day=min(x.day, today) if today else x.event.time.date()) for x in since]
    posttrade.book_after_rewinding(portfolio, dated)
    posttrade.book_waiting(portfolio, context)


def _later(book: Book, since: list[BookedEvent], day: date) -> list[BookedEvent]:
    """The events of a later trading day, with those that change or settle one of them."""
    later, names = [], set[str]()
    for booked in since:
        event, fields = booked.event, booked.event.__dict__
        undoes = fields.get("fill") or fields.get("corrects") or fields.get("reverses")
        if undoes:
            is_later = undoes in names
        elif isinstance(event, Fill):
            # The fill came after a close, so an evening's stamp can only mean the night session.
            is_later = clock.is_after_close(book, event, clock.fund_time(book), day)
        else:
            is_later = event.time.date() > day or fields.get("obligation") in names
        if is_later:
            later.append(booked)
            names.add(event.id)
    return later


def _set_time_back(book: Book, now: datetime) -> None:
    """The close or the book may have been stamped, like its date, with a day that has not come."""
    known = book.times.get("time")
    if known and known.latest > (now := book.market.live_receipt(now) or now):
        book.times.put("time", replace(known, latest=now))


def _take_up_orders(book: Book) -> None:
    """The orders that lapsed are open again, less what has been filled since."""
    saved = book.savepoint.saved
    for key in saved.lapsed if saved else ():
        ended, name = book.ended_orders.get(key), key.partition("\t")[2]
        book.ended_orders.put(key, None)
        if ended is None or ended.order.rest.order != name or name in book.orders:
            continue
        order, early = ended.order, early_fill_key(ended.order.rest)
        filled = book.early_fills.get(early) or ZERO
        book.early_fills.put(early, None)
        if (left := order.rest.quantity - filled) > 0:
            collateral = order.rest.collateral
            if filled and collateral:
                collateral = part_of(collateral, left, order.rest.quantity)
            rest = order.rest.but(quantity=left, collateral=collateral)
            book.put(book.orders, name, replace(order, rest=rest, filled=order.filled + filled))


def _reopen_findings(portfolios: list[Portfolio], day: date, context: EventContext) -> None:
    for monitor in monitors_of(portfolios):
        member = next(p for p in portfolios if monitor in p.monitors)
        counted = [p for p in member.sisters if monitor in p.monitors]
        on_books = (p in portfolios and p.book.fund.awaits_closing_book for p in counted)
        breaches.reopen(monitor, day, context, keeps_blame=not all(on_books))
    for portfolio in portfolios:
        savepoint = portfolio.book.savepoint
        assert savepoint.saved
        doubted = portfolio.cases.reopen(context, savepoint.saved.cases)
        context.doubted_cases.update(doubted)
        name = context.event.id if isinstance(context.event, Reopening) else None
        savepoint.note(
            is_reopened=True,
            can_rewind=True,
            last_reopening=name or savepoint.last_reopening,
            doubted_cases=doubted,
            lapsed=(),
        )
