"""What follows each event: the checks of the funds' inputs, and the passing of their time."""

from fundwarden.engine.book import clock
from fundwarden.engine.book.book import Book
from fundwarden.engine.book.context import EventContext
from fundwarden.engine.breaches.monitor import Trigger
from fundwarden.engine.funds.registry import FundRegistry, monitors_of
from fundwarden.engine.posttrade import actions, data_checks
from fundwarden.engine.pretrade import open_orders
from fundwarden.model import events
from fundwarden.model.refusals import REPORTS

_MAY_CHANGE_DOUBTS = frozenset(
    {
        "price",
        "prices",
        "fx",
        "price_confirmation",
        "corporate_action",
        "day_close",
        "closing_book",
        "opening",
        "reversal",
        "reopening",
    }
)
_MAY_CHANGE_LISTS = frozenset({"list", "issuer", "instrument", "fund", "mandate", "house_limits"})


def after_event(registry: FundRegistry, context: EventContext, *, had_doubts: bool) -> None:
    """`had_doubts` says whether some price was in doubt before the event."""
    event = context.event
    if event.type in REPORTS or event.type == "case_closure":
        _mend(registry, event, context)
    if (had_doubts or registry.market.in_doubt) and event.type in _MAY_CHANGE_DOUBTS:
        _check_prices(registry, context)
    if event.type in _MAY_CHANGE_LISTS:
        _check_lists(registry, event, context)
    _pass_time(registry, event, context)


def _mend(registry: FundRegistry, event: events.Event, context: EventContext) -> None:
    portfolio = registry.portfolio(events.subject_of(event)[0] or "")
    if portfolio.book.unbooked.rows and data_checks.mend_unbooked(portfolio, event, context):
        registry.review([portfolio], context, Trigger())


def _check_prices(registry: FundRegistry, context: EventContext) -> None:
    holders = registry.holding(registry.market.priced_by_any(registry.market.in_doubt))
    for monitor in set(monitors_of(registry.everyone())).difference(monitors_of(holders)):
        monitor.trust_prices()
    names = {portfolio.name for portfolio in holders}
    for name, portfolio in sorted(registry.portfolios.items()):
        if name in names or (portfolio.cases and portfolio.cases.of(data_checks.PRICE_JUMP)):
            data_checks.check_prices(portfolio, context)


def _check_lists(registry: FundRegistry, event: events.Event, context: EventContext) -> None:
    fund, manager = events.subject_of(event)
    if fund or manager:
        funds = registry.portfolio(fund).sisters if fund else registry.of_manager(manager or "")
    elif event.type == "mandate":
        funds = registry.everyone()
    else:
        # A new issuer or instrument matters only to a list with a member that is unknown.
        having = (x for x in registry.portfolios.values() if x.cases)
        funds = [x for x in having if x.cases.of(data_checks.UNKNOWN_MEMBER)]
    for portfolio in sorted(funds, key=lambda x: x.name):
        if (portfolio.book.lists.rows or portfolio.cases) and fund in (None, portfolio.name):
            # A manager's list need be read by only one of its funds.
            has_own_only = len(portfolio.book.lists) == len(portfolio.book.own_lists)
            read = registry.lists_read([portfolio] if has_own_only else portfolio.sisters)
            data_checks.check_lists(portfolio, read, context)


def _pass_time(registry: FundRegistry, event: events.Event, context: EventContext) -> None:
    portfolios, (fund, manager) = [], events.subject_of(event)
    if fund:
        portfolios = [] if event.type == "what_if" else [registry.portfolios[fund]]
    elif not manager:
        registry.market.note_stamp(event.time)
        if event.type in ("clock", "day_close", "reopening"):
            portfolios = registry.everyone()
    is_missed = False
    for portfolio in portfolios:
        if fund or event.type == "clock" or _has_just_closed(portfolio.book, event):
            clock.note_event(portfolio.book, event)
        is_missed |= data_checks.check_close(portfolio, context)
    if is_missed:
        # The other funds have been waiting for that close to take the day's corporate actions.
        registry.review(changed := actions.apply_due(registry), context, Trigger(reference=True))
        open_orders.recheck_all(registry, changed, context)


def _has_just_closed(book: Book, event: events.Event) -> bool:
    """A close says nothing of the time of a fund that it leaves out, and must not make it live."""
    if event.type != "day_close" or book.account.closed != event.date:
        return False
    return book.fund.fund in event.funds if event.funds else not book.fund.awaits_closing_book
