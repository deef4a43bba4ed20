"""Clears an order of most limits by its plan, and names the few that need a closer look."""

from collections.abc import Hashable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from fundwarden.engine.availability import Claim
from fundwarden.engine.book import Book, position_key
from fundwarden.engine.classifier import Classifier, Groups
from fundwarden.engine.exposure import Effect, Exposure, Hold
from fundwarden.engine.line_facts import Profile
from fundwarden.engine.plans import Part, Plan, Probe, plan_for, probe_of
from fundwarden.engine.tally import Tally, bump
from fundwarden.engine.trades import Ticket, missing_terms, ticket_for
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.rules import Rule, RuleSet
from fundwarden.model.events import BadEvent, Order
from fundwarden.model.numbers import ZERO

_MOST_KEPT = 100_000


class Measure(NamedTuple):
    """One order, by its plan."""

    plan: Plan
    groups: Groups
    # Its quantity, that times its own price, and its slippage.
    figures: tuple[Decimal, Decimal, Decimal]
    # What each of the plan's forms comes to.
    amounts: list[Decimal]
    claim: Claim

    def hold(self, part: Part) -> Hold | None:
        if not (part.holds or part.gates):
            return None
        groups, amounts = self.groups, self.amounts
        moves = [
            (gauge if (x := groups[by]) is None else (gauge, x), amounts[count], amounts[base])
            for gauge, by, count, base in part.holds
        ]
        return Hold(moves, part.gates)

    def effect(self, part: Part, rules: Sequence[Rule]) -> Effect:
        """On the totals that those rules read."""
        quantity, paid, slippage = self.figures
        own = Tally()
        last = Tally() if slippage else own
        for total in {name for rule in rules for name in (*rule.inputs, rule.freezes) if name}:
            for by, is_pending, form in part.totals.get(total, ()):
                amount, group = form.units * quantity + form.paid * paid, self.groups[by]
                bump((own.pending if is_pending else own.now)[total], group, amount)
                if slippage:
                    amount += form.slippage * slippage
                    bump((last.pending if is_pending else last.now)[total], group, amount)
        return Effect(own, last)

    def suspects(self, part: Part, exposure: Exposure) -> Iterator[Rule]:
        """Any rule that it does not give is sure to let the order pass."""
        now, pending = exposure.tally.now, exposure.tally.pending
        counts, bases = exposure.held_counts.get, exposure.held_bases.get
        groups, amounts, has_gaps = self.groups, self.amounts, exposure.has_gaps
        for gauge, total, by, over, over_by, settled, edge, is_ceiling, moved in part.checks:
            group = groups[by]
            slot: Any = gauge if group is None else (gauge, group)
            count = now[total].get(group, ZERO) + counts(slot, ZERO)
            if over is None:
                base = exposure.size(gauge.rule, group) or ZERO
            else:
                base = now[over].get(groups[over_by], ZERO) + bases(slot, ZERO)
                if group is not None and by != over_by:
                    count, base = count + counts(gauge, ZERO), base + bases(gauge, ZERO)
                if settled and pending[over]:
                    base += pending[over].get(groups[over_by], ZERO)
            if settled and pending[total]:
                count += pending[total].get(group, ZERO)
            room = edge * base - count if is_ceiling else count - edge * base
            if room + amounts[moved] <= 0:
                if _may_apply(gauge.rule, part, exposure):
                    yield gauge.rule
            elif has_gaps and exposure.gaps(gauge.rule, group, with_orders=True):
                yield gauge.rule


class Screen:
    def __init__(self, book: Book, classifier: Classifier) -> None:
        self._book = book
        self._classifier = classifier
        self._profile: Profile
        self._rule_sets: Sequence[RuleSet] = ()
        self._plans: dict[Hashable, Any] = {}

    def count_in(self, rule_sets: Sequence[RuleSet], profile: Profile) -> None:
        self._rule_sets, self._profile = rule_sets, profile
        awaits = self._book.fund.awaits_settlement
        self._plans = self._classifier.shared("plans", profile.terms, awaits, *rule_sets)

    def measure(self, order: Order) -> Measure | None:
        """None for an order that must be judged by its lines."""
        book, name, quantity = self._book, order.instrument, order.quantity
        known = self._classifier.likeness(self._profile, name, order.counterparty)
        is_plain = quantity and not (order.collateral or order.purpose)
        if not (known and is_plain and book.account.closed):
            return None
        market, (likeness, groups) = book.market, known
        last = order.price if order.side in ("lend", "borrow") else market.price(name)
        if isinstance(last, Missing) or not order.price:
            return None
        slippage = quantity * (last - order.price)
        slips = (slippage > 0) - (slippage < 0)
        terms = (order.side, order.effect, order.maturity, order.rollover, order.settlement_method)
        currency = market.instruments[name].currency
        rate = None if currency == "CNY" else market.rate(currency)
        key = (likeness, terms, rate, position_key("short", name) in book.positions.rows)
        try:
            probe: Probe | None = self._plans[key]
        except KeyError:
            if len(self._plans) > _MOST_KEPT:
                self._plans.clear()
            probe = self._plans[key] = self._probe(order, likeness)
        plan = probe and plan_for(probe, self._rule_sets, slips, self._plans)
        if plan is None:
            return None
        for size, by in plan.sizes:
            if isinstance(market.size(size, groups[by] or ""), Missing):
                return None
        paid = quantity * order.price
        amounts = [
            (by_unit * quantity + by_price * paid if by_unit else by_price * paid)
            + (slipped * slippage if slipped else ZERO)
            for by_unit, by_price, slipped in plan.forms
        ]
        cash = {plan.due: amounts[plan.cash]} if plan.due and plan.cash else {}
        holdings = {(plan.closes, name): quantity} if plan.closes else {}
        claim = Claim(cash, amounts[plan.margin], holdings)
        return Measure(plan, groups, (quantity, paid, slippage), amounts, claim)

    def _probe(self, order: Order, likeness: Hashable) -> Probe | None:
        book = self._book
        try:
            ticket = ticket_for(book, order, book.today, filled=False)
            if isinstance(ticket, Missing) or any(missing_terms(book, ticket)):
                return None
        except BadEvent:
            return None
        pattern = partial(self._classifier.pattern, profile=self._profile, likeness=likeness)
        return (
            probe_of(book, ticket, self._rule_sets, pattern, self._plans)
            if _is_linear(ticket)
            else None
        )


def _is_linear(ticket: Ticket) -> bool:
    """An option's margin, its cover and the premium that a close releases are in no proportion."""
    if ticket.instrument.kind == "option":
        return all(side == "long" and quantity > 0 for side, quantity in ticket.moves)
    return not ticket.lends_shares


def _may_apply(rule: Rule, part: Part, exposure: Exposure) -> bool:
    is_engaged = rule.gate in part.gates or exposure.is_engaged(rule, with_orders=True)
    return is_engaged and (rule.unless is not None or exposure.is_on(rule))
