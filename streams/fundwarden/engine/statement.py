"""Reads a fund's statement off the engine, changing nothing."""

from collections.abc import Iterator
from decimal import Decimal, localcontext

from fundwarden.engine import wording
from fundwarden.engine.market import Market
from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.records import Position
from fundwarden.engine.supervisor import Supervisor
from fundwarden.engine.tally import Group
from fundwarden.mandates.rules import Reading, Rule
from fundwarden.model.numbers import EXACT, plain
from fundwarden.model.statement import (
    Holding,
    LimitUse,
    Loan,
    OpenBreach,
    Standing,
    Statement,
    Unsettled,
    WorkingOrder,
)


def statement_of(portfolio: Portfolio) -> Statement:
    book, fund, document = portfolio.book, portfolio.book.fund, portfolio.mandate.document
    limits: list[LimitUse] = []
    breaches: list[OpenBreach] = []
    with localcontext(EXACT):
        for supervisor in portfolio.supervisors if book.account.closed else ():
            counted = _counted(portfolio, supervisor)
            limits += _uses(supervisor, counted)
            breaches += _breaches(supervisor, counted)
        return Statement(
            fund=fund.fund,
            manager=fund.manager,
            custodian=fund.custodian,
            mandate=document.name,
            mandate_version=document.version,
            day=book.today,
            nav=_shown(portfolio.nav if book.account.closed else None),
            cash=plain(book.account.cash),
            derivatives_account=plain(book.account.derivatives),
            positions=tuple(_holding(book.market, held) for _, held in book.positions.sorted()),
            deals=tuple(
                Loan(
                    deal=deal.reference,
                    instrument=deal.instrument,
                    side=deal.side,
                    principal=plain(deal.principal),
                    maturity=deal.maturity,
                    counterparty=deal.counterparty,
                )
                for _, deal in book.deals.sorted()
            ),
            obligations=tuple(
                Unsettled(
                    obligation=owed.reference,
                    reason=owed.reason,
                    amount=plain(owed.amount),
                    due=owed.due,
                    status=owed.status,
                )
                for _, owed in book.obligations.sorted()
                if owed.status != "settled"
            ),
            orders=tuple(
                WorkingOrder(
                    order=name,
                    instrument=order.rest.instrument,
                    side=order.rest.side,
                    quantity=plain(order.rest.quantity),
                    price=plain(order.rest.price),
                )
                for name, order in book.orders.sorted()
            ),
            limits=tuple(limits),
            breaches=tuple(breaches),
        )


def _holding(market: Market, position: Position) -> Holding:
    instrument, price = (
        market.instruments.get(position.instrument),
        market.price(position.instrument),
    )
    quantity = position.quantity if position.side == "long" else -position.quantity
    point = market.yuan_per_point(instrument) if instrument else None
    each = price * point if isinstance(price, Decimal) and isinstance(point, Decimal) else None
    return Holding(
        instrument=position.instrument,
        kind=instrument.kind if instrument else None,
        quantity=plain(quantity),
        price=_shown(price),
        value=None if each is None else plain(quantity * each),
    )


def _counted(portfolio: Portfolio, supervisor: Supervisor) -> dict[str, set[Group]]:
    """The groups of each total that this fund adds to. A pool's other groups are not its own."""
    groups: dict[str, set[Group]] = {}
    for record in portfolio.book.records():
        for routes, _ in supervisor.exposure.postings.get(record, ()):
            for route in routes:
                groups.setdefault(route.total, set()).add(route.group)
    return groups


def _uses(supervisor: Supervisor, counted: dict[str, set[Group]]) -> Iterator[LimitUse]:
    exposure = supervisor.exposure
    for rule in filter(exposure.applies, exposure.rule_set.rules):
        groups = counted.get(rule.counts[0], set()) - {None} if rule.grouped else {None}
        readings = {group: exposure.read(rule, group) for group in groups}
        for group in sorted(groups, key=lambda each: (_use(rule, readings[each]), each or "")):
            reading = readings[group]
            yield LimitUse(
                limit=rule.limit,
                group=group,
                value=wording.value_of(rule, reading),
                bound=plain(rule.bound),
                status=_standing(supervisor, rule, group, reading),
                clause=rule.clause,
                mandate=supervisor.subject.mandate,
                across_funds=supervisor.subject.fund is None,
                message=wording.describe(rule, group, reading, rule.bound),
            )


def _use(rule: Rule, reading: Reading) -> Decimal:
    """Lowest for the group that is nearest its bound."""
    return -rule.sign * Decimal(wording.value_of(rule, reading) or 0)


def _standing(supervisor: Supervisor, rule: Rule, group: Group, reading: Reading) -> Standing:
    exposure, watch = supervisor.exposure, supervisor.cases.watch(rule, group)
    if rule.of_trades and not (watch and watch.blamed):
        return "inside"
    is_out, gaps = rule.is_past(reading, rule.bound), exposure.gaps(rule, group)
    if exposure.is_blind(rule, group, gaps):
        return "unknown"
    if gaps and (not is_out or exposure.is_in_doubt(rule, group, reading)):
        return "unknown"
    return "out" if is_out else "near" if rule.is_past(reading, rule.warning_level) else "inside"


def _breaches(supervisor: Supervisor, counted: dict[str, set[Group]]) -> Iterator[OpenBreach]:
    across_funds = supervisor.subject.fund is None
    for _, watch in supervisor.cases.watches.sorted():
        rule = supervisor.exposure.rule_set.by_key.get(watch.rule)
        is_its = not across_funds or (rule and watch.group in counted.get(rule.counts[0], ()))
        if (breach := watch.breach) and is_its:
            yield OpenBreach(
                breach=breach.id,
                limit=watch.limit,
                group=watch.group,
                across_funds=across_funds,
                cause=breach.cause,
                opened=breach.opened,
                deadline=breach.deadline,
                overdue=breach.overdue,
            )


def _shown(number: object) -> str | None:
    return plain(number) if isinstance(number, Decimal) else None
