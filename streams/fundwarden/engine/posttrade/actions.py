"""Takes a corporate action to everything that it changes: prices, sizes, lists, books, breaches.

To correct or reverse one, the market's side of it and of the later actions on the same instrument
is undone, and they are all applied again.
"""

from dataclasses import replace
from datetime import date

from fundwarden.engine.book import clock
from fundwarden.engine.book.context import EventContext
from fundwarden.engine.book.records import ChangedFigure, Entitlement, Restatement, ScheduledAction
from fundwarden.engine.booking import paydowns
from fundwarden.engine.booking.entitlements import apply_action, converts, put_right, ratio_of
from fundwarden.engine.breaches.voiding import Suspects
from fundwarden.engine.exposure.dependencies import terms_of
from fundwarden.engine.funds.portfolio import Portfolio
from fundwarden.engine.funds.registry import FundRegistry, monitors_of
from fundwarden.engine.posttrade.data_checks import MISSING_CLOSE
from fundwarden.engine.posttrade.restatement import restate
from fundwarden.engine.valuation.collateral import pooled_units
from fundwarden.model.events import CorporateAction


def apply_due(registry: FundRegistry, reached: date = date.min) -> list[Portfolio]:
    """Apply the corporate actions that are due. Returns the funds whose limits need a check."""
    everyone = registry.everyone()
    due = registry.schedule.start(_day_reached(registry, reached))
    has_paydown = any(action.action == "paydown" for action in due)
    pooled = {p: pooled_units(p.book) for p in everyone if has_paydown}
    names, affected = _change_market(registry, due)
    for action in due:
        affected.update(p for p in everyone if apply_action(p.book, action, pooled.get(p)))
    return _update(registry, affected, names, [], due)


def receive(
    registry: FundRegistry, action: CorporateAction, context: EventContext
) -> list[Portfolio]:
    if corrected := registry.schedule.add(action):
        return correct(registry, corrected, context)
    return apply_due(registry)


def correct(
    registry: FundRegistry, right: ScheduledAction, context: EventContext
) -> list[Portfolio]:
    """Put `right` in the place of the applied action that has its id."""
    schedule, day = registry.schedule, right.action.date
    chain = schedule.chain(right.action)
    holders = [p for p in registry.everyone() if right.action.id in p.book.entitlements]
    suspects = Suspects(monitors_of(holders), day)
    before = {p: (p.nav, p.book.account.cash, _given(p)) for p in holders}
    opened_since = (x.id for p in holders for x in p.cases.open() if x.opened >= day)
    context.doubted_cases.update(opened_since)
    names, affected = _undo_in_market(registry, chain)
    schedule.replace(right)
    again = schedule.start(max(x.action.date for x in chain))
    more, others = _change_market(registry, again)
    affected |= others | {p for p in holders if put_right(p.book, schedule.applied(), set())}
    portfolios = _update(registry, affected, names | more, [x.terms for x in chain], again)
    for portfolio, (nav, cash, wrong) in before.items():
        if nav is None or portfolio.nav is None:
            continue
        given, moved = _given(portfolio), portfolio.book.account.cash - cash
        units = [(name, -change) for had in wrong for name, change in had.changes]
        units += [change for had in given for change in had.changes]
        paid = right.action.pay_date
        restate(portfolio, Restatement(day, portfolio.nav - nav, None, moved, paid, tuple(units)))
    suspects.judge(context)
    return portfolios


def go_back(registry: FundRegistry, rewound: list[Portfolio]) -> list[Portfolio]:
    """Take back the actions whose day has no longer come, after a day has been reopened."""
    early = registry.schedule.applied_after(_day_reached(registry, date.min))
    names, affected = _undo_in_market(registry, early)
    applied, waiting = registry.schedule.applied(), registry.schedule.waiting()
    affected.update(p for p in registry.everyone() if early and put_right(p.book, applied, waiting))
    for portfolio in rewound:
        catch_up(registry, portfolio, date.max)
    return _update(registry, affected.union(rewound), names, [x.terms for x in early], [])


def catch_up(registry: FundRegistry, portfolio: Portfolio, until: date) -> None:
    """A book that was rewound gets what has been applied or corrected since its savepoint."""
    book, schedule = portfolio.book, registry.schedule
    put_right(book, schedule.applied(), schedule.waiting())
    for scheduled in schedule.applied_after(date.min):
        if scheduled.action.id not in book.entitlements and scheduled.action.date <= until:
            apply_action(book, scheduled.terms)


def _given(portfolio: Portfolio) -> list[Entitlement]:
    return [had for _, had in portfolio.book.entitlements.sorted()]


def _day_reached(registry: FundRegistry, reached: date) -> date:
    market = registry.market
    funds = [portfolio for portfolio in registry.everyone() if portfolio.book.account.closed]
    books = [portfolio.book for portfolio in funds]
    # An opening dated today puts one fund ahead, but the others must close on the old terms.
    # A fund whose close or closing book is late holds up no other. It takes the action early.
    furthest = max([reached, *(book.today for book in books)])
    if not books and market.closed > date.min:
        # Every shard must lower the same figures, whether it has a fund yet or not.
        furthest = max(furthest, market.calendar.day_after(market.closed))
    streamed = [x for x in funds if not x.book.fund.awaits_closing_book]
    if any(map(clock.is_live, books)):
        # The worker closes the live funds manager by manager, and leaves history as it is.
        on_time = [x for x in streamed if clock.is_live(x.book) and not x.cases.of(MISSING_CLOSE)]
        streamed = on_time or streamed
    return min((portfolio.book.today for portfolio in streamed), default=furthest)


def _change_market(
    registry: FundRegistry, due: list[CorporateAction]
) -> tuple[set[str], set[Portfolio]]:
    """Returns the names whose holders must be revalued, and the funds whose lists have changed."""
    names, affected = set[str](), set[Portfolio]()
    for action in due:
        names.update(filter(None, (action.instrument, action.into)))
        effects = registry.schedule.effects_of(action)
        if (converts(action) and not action.into) or action.action == "paydown":
            sources, lowered = _change_sizes(registry, action)
            registry.classifier.forget(sources)
            names, effects = names | sources, replace(effects, lowered=lowered)
        elif action.into:
            effects = replace(
                effects, lists=registry.list_successor(action.instrument, action.into)
            )
            affected.update(registry.take_lists(effects.lists))
        registry.schedule.note_effects(action, effects)
    return names, affected


def _change_sizes(
    registry: FundRegistry, action: CorporateAction
) -> tuple[set[str], tuple[ChangedFigure, ...]]:
    if action.action == "paydown":
        return paydowns.pay_down(registry.market, action)
    todays = (x for x in registry.schedule.applied_after(date.min) if x.action.date == action.date)
    scaled = {figure.subject for x in todays if x.effects for figure in x.effects.lowered}
    return paydowns.scale_sizes(registry.market, action, ratio_of(action), scaled)


def _undo_in_market(
    registry: FundRegistry, applied: list[ScheduledAction]
) -> tuple[set[str], set[Portfolio]]:
    names, affected = set[str](), set[Portfolio]()
    for scheduled in reversed(applied):
        action, effects = scheduled.terms, registry.schedule.effects_of(scheduled.action)
        registry.classifier.forget(sources := paydowns.put_back(registry.market, effects.lowered))
        names.update(sources, filter(None, (action.instrument, action.into)))
        if action.into:
            registry.unlist_successor(action.into, effects.lists)
            affected.update(registry.take_lists(effects.lists))
        registry.schedule.undo(scheduled)
    return names, affected


def _update(
    registry: FundRegistry,
    affected: set[Portfolio],
    names: set[str],
    undone: list[CorporateAction],
    applied: list[CorporateAction],
) -> list[Portfolio]:
    """Update the totals, and move each breach with the holding that a merger has renamed."""
    names |= terms_of(names)
    affected.update(registry.holding(names))
    portfolios = [portfolio for portfolio in registry.everyone() if portfolio in affected]
    for portfolio in portfolios:
        portfolio.update(names)
    moves = [(x.into, x.instrument) for x in reversed(undone) if x.into]
    moves += [(x.instrument, x.into) for x in applied if x.into]
    instruments = registry.market.instruments
    for old, new in moves:
        issuers = instruments[old].issuer or old, instruments[new].issuer or new
        for monitor in monitors_of(portfolios):
            for pair in dict.fromkeys([(old, new), issuers]):
                monitor.lifecycle.rename(*pair)
    return portfolios
