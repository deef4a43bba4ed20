"""Judges an order on the book, plus the open orders, plus itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine import wording
from fundwarden.engine.availability import Shortage, claim_of, margin_gaps
from fundwarden.engine.bookkeeping import early_fill_key
from fundwarden.engine.conventions import is_centrally_cleared
from fundwarden.engine.exposure import VIEWS, Effect, Exposure, gaps_of
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.records import OpenOrder
from fundwarden.engine.supervisor import Supervisor
from fundwarden.engine.tally import Group, Tally
from fundwarden.engine.trades import Ticket, ticket_for
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.rules import Reading, Rule
from fundwarden.model.events import BadEvent, Order
from fundwarden.model.numbers import ZERO, divide, plain
from fundwarden.model.outputs import Decision, Finding

CASH_AVAILABLE, POSITION_AVAILABLE, MISSING_DATA = (
    "cash-available",
    "position-available",
    "missing-data",
)


class Overrun(NamedTuple):
    """A rule that the order takes out of bounds, or further out."""

    rule: Rule
    group: Group
    before: Reading
    after: Reading
    settled: bool
    at_last_price: bool

    @property
    def eases(self) -> bool:
        """The order brings the rule into force, and moves towards its bound but not far enough."""
        return self.rule.is_worse(self.after, self.before)


@dataclass
class Judgement:
    overruns: list[Overrun] = field(default_factory=list)
    warnings: list[Overrun] = field(default_factory=list)
    shortages: list[Shortage] = field(default_factory=list)
    # Each missing fact, with the limits that need it.
    missing: dict[Missing, dict[str, None]] = field(default_factory=dict)

    @property
    def passes(self) -> bool:
        return not (self.overruns or self.shortages or self.missing)

    @property
    def too_large(self) -> bool:
        """No larger order would pass either."""
        return bool(self.shortages or self.missing) or not all(o.eases for o in self.overruns)

    def lacks(self, missing: Missing, limit: str | None = None) -> None:
        self.missing.setdefault(missing, {}).update({limit: None} if limit else {})


def decide(portfolio: Portfolio, order: Order, occasion: Occasion) -> Decision:
    """Judge an order and, if it passes, hold its room."""
    book = portfolio.book
    if order.order in book.orders:
        raise BadEvent("order", f"{order.order} is still open; cancel it first")
    early_key = early_fill_key(order.order, order.side, order.instrument)
    filled = book.early_fills.get(early_key) or ZERO

    def judge_at(quantity: Decimal) -> Judgement:
        return judge(portfolio, order.model_copy(update={"quantity": quantity}), filled)

    judgement, max_quantity = judge(portfolio, order, filled), None
    if not judgement.passes:
        instrument = book.market.instruments.get(order.instrument)
        lots = instrument and _most_lots(judge_at, judgement, order.quantity, instrument.lot)
        max_quantity = plain(lots * instrument.lot) if instrument and lots else "0"
    else:
        book.early_fills.put(early_key, None)
        if order.quantity > filled:
            book.put(book.orders, order.order, OpenOrder(_rest(order, filled)))
            portfolio.update()
    return Decision(
        id=occasion.output_id("decision"),
        time=order.time,
        event=order.id,
        fund=order.fund,
        order=order.order,
        verdict="accept" if judgement.passes else "reject",
        violations=(
            *_overrun_findings(judgement.overruns),
            *map(_shortage_finding, judgement.shortages),
            *(_missing_finding(*item) for item in sorted(judgement.missing.items())),
        ),
        warnings=tuple(_overrun_findings(judgement.warnings)),
        max_quantity=max_quantity,
    )


def judge(portfolio: Portfolio, order: Order, filled: Decimal) -> Judgement:
    """`filled` is the part that was booked before the order itself arrived."""
    book, judgement = portfolio.book, Judgement()
    whole = ticket_for(book, order, book.today, filled=False)
    if book.account.closed is None:
        whole = Missing(order.fund, "opening book")
    if isinstance(whole, Missing):
        judgement.lacks(whole)
        return judgement
    for missing in _missing_terms(whole):
        judgement.lacks(missing)
    ticket = ticket_for(book, _rest(order, filled), book.today, filled=False) if filled else whole
    assert isinstance(ticket, Ticket)
    own, last = portfolio.valued(ticket)
    for supervisor in portfolio.supervisors:
        exposure = supervisor.exposure
        effect = portfolio.effect(exposure, own, last)
        booked = None
        if filled:
            part = order.model_copy(update={"quantity": min(filled, order.quantity)})
            early = ticket_for(book, part, book.today, filled=False)
            assert isinstance(early, Ticket)
            booked = portfolio.effect(exposure, *portfolio.valued(early)).own
        _judge_rules(judgement, supervisor, effect, booked)
        if supervisor is portfolio.supervisors[0]:
            claim = claim_of(book, ticket, effect)
            judgement.shortages.extend(portfolio.availability.shortages(claim, exposure.tally))
            takes = claim.cash or claim.margin
            for missing in margin_gaps(effect.last) + (
                margin_gaps(exposure.tally) if takes else []
            ):
                judgement.lacks(missing, CASH_AVAILABLE)
    return judgement


def _judge_rules(
    judgement: Judgement, supervisor: Supervisor, effect: Effect, booked: Tally | None
) -> None:
    exposure, change = supervisor.exposure, booked or effect.own
    for rule, groups in exposure.reached(change):
        if rule.gate and not (exposure.applies(rule, with_orders=True) or change.get(rule.gate)):
            continue
        # The first future brings a limit into force, and must find it inside its bounds.
        starts = bool(rule.gate and not exposure.applies(rule) and change.get(rule.gate) > 0)
        lenient = rule.warns_only or supervisor.in_build_up(rule)
        for group in exposure.widened(rule, groups, change, with_orders=True):
            gaps = exposure.gaps(rule, group, with_orders=True) + gaps_of(rule, group, effect.last)
            if gaps and not lenient:
                unknown = any(g.direction == rule.sign for g in gaps_of(rule, group, change))
                leans = any(exposure.leans_out(rule, group, view, change) for view in VIEWS)
                for gap in gaps if starts or unknown or leans else ():
                    judgement.lacks(gap.missing, rule.limit)
            if gaps and exposure.is_blind(rule, group, gaps):
                continue
            if overrun := _overrun(exposure, rule, group, effect, booked, starts):
                (judgement.warnings if lenient else judgement.overruns).append(overrun)


def _overrun(
    exposure: Exposure, rule: Rule, group: Group, effect: Effect, booked: Tally | None, starts: bool
) -> Overrun | None:
    """The worst of the two views and two prices, among those that the order makes worse."""
    worst = None
    for settled in VIEWS:
        own = last = exposure.read(rule, group, settled, plus=effect.own, with_orders=True)
        if effect.last is not effect.own:
            last = exposure.read(rule, group, settled, plus=effect.last, with_orders=True)
        after = min(own, last, key=lambda reading: rule.room(reading, rule.order_bound))
        if not rule.is_past(after, rule.order_bound):
            continue
        before = exposure.read(rule, group, settled, minus=booked, with_orders=True)
        # Judged at its own price, where it has no slippage to count against other limits.
        worsens = starts or rule.is_worse(before, own)
        if not worsens and last is not own:
            # Its slippage may empty the derivatives account, so that its margin falls on cash.
            slipped = exposure.read(
                rule, group, settled, plus=effect.last, minus=effect.own, with_orders=True
            )
            worsens = rule.is_worse(slipped, last)
        if worsens and (worst is None or rule.is_worse(worst.after, after)):
            worst = Overrun(rule, group, before, after, settled, after is not own)
    return worst


def _missing_terms(ticket: Ticket) -> Iterator[Missing]:
    if not ticket.is_deal:
        return
    deal = ticket.deal()
    if deal.maturity is None:
        yield Missing("the order", "maturity")
    elif deal.maturity <= ticket.day:
        raise BadEvent("maturity", f"must be after the trading day, {ticket.day}")
    # Exchange repo draws on a pool of pledges instead.
    bilateral = ticket.instrument.kind == "repo" and not is_centrally_cleared(ticket.instrument)
    if bilateral and deal.side == "borrow" and not deal.collateral:
        yield Missing("the order", "collateral")


def _rest(order: Order, filled: Decimal) -> Order:
    if not filled:
        return order
    return order.model_copy(
        update={"quantity": max(order.quantity - filled, ZERO), "collateral": ()}
    )


def _most_lots(
    judge_at: Callable[[Decimal], Judgement], refused: Judgement, quantity: Decimal, lot: Decimal
) -> int:
    """Limits are nearly always linear in quantity, so two probes settle it; else bisect."""
    shares = [divide(s.available, s.needed, 30) for s in refused.shortages]
    for overrun in refused.overruns:
        rule = overrun.rule
        had, left = (rule.room(r, rule.order_bound) for r in (overrun.before, overrun.after))
        shares.append(divide(had, had - left, 30) if had > 0 else ZERO)
    guess = 0 if refused.missing else int(min(shares) * quantity // lot)
    probes = iter((guess, guess + 1, guess + 2))
    # A first hedge can fail for being too small, so the sizes that pass need not start at zero.
    most, low, high = 0, 0, int(quantity // lot) + bool(quantity % lot)
    while high - low > 1:
        probe = next((p for p in probes if low < p < high), (low + high) // 2)
        judgement = judge_at(probe * lot)
        if judgement.too_large:
            high = probe
        else:
            most, low = probe if judgement.passes else most, probe
    return most


def _overrun_findings(overruns: list[Overrun]) -> Iterator[Finding]:
    # Two mandates of one manager can hold the same limit across its funds.
    listed = set()
    for rule, group, _, after, settled, at_last_price in overruns:
        if (rule.key, group) in listed:
            continue
        listed.add((rule.key, group))
        notes = (
            ("once settled", settled),
            ("at the last price", at_last_price),
            ("after the pre-trade buffer", rule.order_bound != rule.bound),
        )
        note = ", ".join(text for text, applies in notes if applies)
        message = wording.describe(rule, group, after, "would be", rule.order_bound)
        yield Finding(
            limit=rule.limit,
            group=group,
            value=wording.value_of(rule, after),
            bound=plain(rule.order_bound),
            clause=rule.clause,
            message=f"{message} ({note})" if note else message,
        )


def _shortage_finding(shortage: Shortage) -> Finding:
    instrument, needed, available = shortage
    what = f"of {instrument}" if instrument else "yuan"
    return Finding(
        limit=POSITION_AVAILABLE if instrument else CASH_AVAILABLE,
        group=instrument,
        value=plain(needed),
        bound=plain(available),
        message=f"Needs {wording.amount(needed)} {what}; {wording.amount(available)} available",
    )


def _missing_finding(missing: Missing, limits: dict[str, None]) -> Finding:
    needed_by = f", needed by {', '.join(limits)}" if limits else ""
    return Finding(
        limit=MISSING_DATA, group=missing.subject, message=f"Missing: {missing}{needed_by}"
    )
