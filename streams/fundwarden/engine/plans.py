"""Works out once, for all orders of one likeness and side, which gauges they move and how.

Most orders change each total by a fixed multiple of three figures: their quantity, quantity times
their own price, and quantity times the last price. The multiples are read off the order's real
lines at three pairs of prices, so a plan knows no valuation rule of its own.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from fundwarden.engine.book import Book
from fundwarden.engine.classifier import UNGROUPED, Way
from fundwarden.engine.lines import Line
from fundwarden.engine.placements import Pattern
from fundwarden.engine.records import Side
from fundwarden.engine.trades import Move, Ticket, trade_lines
from fundwarden.mandates.language import Size
from fundwarden.mandates.rules import (
    CEILING,
    DERIVATIVES_ACCOUNT,
    MARGIN_DUE,
    Gauge,
    Rule,
    RuleSet,
)
from fundwarden.model.numbers import ONE, ZERO


class Form(NamedTuple):
    """Multiples of the quantity, of quantity times own price, and of the slippage."""

    units: Decimal = ZERO
    paid: Decimal = ZERO
    # Slippage is the quantity times the last price less the own, and 0 at the own price.
    slippage: Decimal = ZERO

    def plus(self, other: "Form", times: Decimal | int = 1) -> "Form":
        if other is _NOTHING:
            return self
        units, paid, slippage = other
        return Form(self[0] + times * units, self[1] + times * paid, self[2] + times * slippage)

    @property
    def at_own(self) -> "Form":
        return Form(self.units, self.paid) if self.slippage else self

    @property
    def sign(self) -> int:
        """At the own price. Raises _NotLinear if that depends on the price."""
        if self.units * self.paid < 0:
            raise _NotLinear
        return (self.units + self.paid > 0) - (self.units + self.paid < 0)


class Check(NamedTuple):
    """A gauge that the order could take out of bounds. Forms are given by number."""

    gauge: Gauge
    total: str
    by: int
    base: str | None
    base_by: int
    settled: bool
    edge: Decimal
    is_ceiling: bool
    # What the order does to its room, at whichever price is worse.
    room: int


class Part(NamedTuple):
    """What an order does to one exposure."""

    checks: tuple[Check, ...]
    # The gauge, the place of its group, and the forms that it holds of the count and the base.
    holds: tuple[tuple[Gauge, int, int, int], ...]
    gates: tuple[str, ...]
    # The rules that would ban it while they are out.
    bans: tuple[Rule, ...]
    # For each total: the place of its group, whether it is pending, and its form.
    totals: dict[str, list[tuple[int, bool, Form]]]


@dataclass(frozen=True, slots=True)
class Plan:
    """For one sign of the slippage."""

    # The first is nothing.
    forms: tuple[Form, ...]
    parts: tuple[Part, ...]
    sizes: tuple[tuple[Size, int], ...]
    # The day on which it settles, unless through the derivatives account, and what it then pays.
    due: date | None
    cash: int
    margin: int
    closes: Side | None


class _NotLinear(Exception):
    pass


_Totals = dict[tuple[str, int, bool], Form]
_NOTHING = Form()
_PROBES = ((ONE, ONE), (2 * ONE, 2 * ONE), (ONE, 2 * ONE))


def plan_for(
    book: Book,
    ticket: Ticket,
    rule_sets: Sequence[RuleSet],
    pattern: Pattern,
    slips: int,
    known: dict[Hashable, Any],
) -> Plan | None:
    """`slips` is the sign of the slippage. None if such an order must be judged by its lines."""
    moves = tuple(Move(side, ONE.copy_sign(quantity)) for side, quantity in ticket.moves)
    trades = (ticket.trade.model_copy(update={"quantity": ONE, "price": x}) for x, _ in _PROBES)
    tickets = [ticket._replace(trade=trade, moves=moves) for trade in trades]
    probed = (trade_lines(book, x, last) for x, (_, last) in zip(tickets, _PROBES, strict=True))
    lines = list(zip(*probed, strict=True))
    patterns = [[pattern(rule_set, line.facts) for line, *_ in lines] for rule_set in rule_sets]
    due = None if ticket.is_derivative else ticket.obligation(book.market).due
    cash = _solved([-each.proceeds for each in tickets])
    closes = next((side for side, quantity in moves if quantity < 0), None)
    # Bonds that differ only in their maturity mostly come to the same plan.
    figures = tuple((x.pending, *x.amounts.items()) for probes in lines for x in probes)
    key = (tuple(id(ways) for each in patterns for ways in each), figures, slips, due, cash, closes)
    if key not in known:
        known[key] = None
        with suppress(_NotLinear):
            planner = _Planner(lines, slips)
            known[key] = planner.plan(rule_sets, patterns, due, cash, closes)
    plan: Plan | None = known[key]
    return plan


class _Planner:
    def __init__(self, lines: Sequence[Sequence[Line]], slips: int) -> None:
        """`lines` has each of the order's lines at each pair of prices."""
        self._lines, self._slips = lines, slips
        self._forms = {_NOTHING: 0}
        self._sizes: dict[tuple[Size, int], None] = {}

    def plan(
        self,
        rule_sets: Sequence[RuleSet],
        patterns: Sequence[Sequence[tuple[Way, ...] | None]],
        due: date | None,
        cash: Form,
        closes: Side | None,
    ) -> Plan:
        totals = [self._totals(each) for each in patterns]
        parts = tuple(map(self._part, rule_sets, totals))
        due_margin, held = (
            _form(totals[0], x, UNGROUPED) for x in (MARGIN_DUE, DERIVATIVES_ACCOUNT)
        )
        margin = due_margin.plus(held, -1)
        claims = (
            self._number(cash),
            self._number(self._worse(margin, 1)) if margin.sign > 0 else 0,
        )
        return Plan(tuple(self._forms), parts, tuple(self._sizes), due, *claims, closes)

    def _totals(self, patterns: Sequence[tuple[Way, ...] | None]) -> _Totals:
        totals: defaultdict[tuple[str, int, bool], Form] = defaultdict(Form)
        for lines, ways in zip(self._lines, patterns, strict=True):
            pending = lines[0].pending
            if ways is None:
                raise _NotLinear
            for way in ways:
                self._sizes |= {(way.size, way.by): None} if way.size else {}
                if way.amount in lines[0].amounts:
                    key = (way.total, way.by, pending)
                    totals[key] = totals[key].plus(_solved(_amounts(lines, way)), way.factor)
        return {key: form for key, form in totals.items() if any(form)}

    def _part(self, rule_set: RuleSet, totals: _Totals) -> Part:
        moved = frozenset(total for (total, _, _), form in totals.items() if any(form.at_own))
        checks, gates = [], []
        holds: list[tuple[Gauge, int, int, int]] = []
        for rule in rule_set.reading(moved):
            gate = _form(totals, rule.gate, UNGROUPED)
            gates += [rule.gate] if rule.gate and gate.sign else []
            by = self._place_of_group(rule, totals, moved)
            if by is None:
                continue
            base_by = by if rule.base_grouped else UNGROUPED
            for settled in (False, True):
                base = _form(totals, rule.base, base_by, settled)
                counts = {total: _form(totals, total, by, settled) for total in rule.counts}
                is_harmless = gate.sign <= 0 and all(_helps(rule, x, base) for x in counts.values())
                for total, count in counts.items():
                    gauge = rule.gauges[total, settled]
                    holds += self._holds(gauge, by, count, base)
                    if not is_harmless:
                        room = self._number(
                            self._worse(_room(rule, rule.order_bound, count, base), -1)
                        )
                        edge, is_ceiling = rule.edge(rule.order_bound), rule.sign == CEILING
                        checks.append(
                            Check(
                                gauge,
                                total,
                                by,
                                rule.base,
                                base_by,
                                settled,
                                edge,
                                is_ceiling,
                                room,
                            )
                        )
        bans = tuple(x for x in rule_set.freezing if _form(totals, x.freezes, UNGROUPED).sign > 0)
        listed = defaultdict(list)
        for (total, by, pending), form in totals.items():
            listed[total].append((by, pending, form))
        return Part(tuple(checks), tuple(holds), tuple(gates), bans, dict(listed))

    def _place_of_group(self, rule: Rule, totals: _Totals, moved: frozenset[str]) -> int | None:
        """None if it moves none of the rule's groups."""
        if not rule.grouped:
            return UNGROUPED
        own = {*rule.counts, *([rule.base] if rule.base_grouped else ())}
        places = {by for total, by, _ in totals if total in own}
        shared = (_form(totals, rule.base, UNGROUPED, x) for x in (False, True) if rule.shares_base)
        hurts_all = rule.gate in moved or not all(_helps(rule, _NOTHING, base) for base in shared)
        if hurts_all or len(places) > 1 or UNGROUPED in places or len(rule.counts) > 1:
            raise _NotLinear
        return places.pop() if own & moved else None

    def _holds(
        self, gauge: Gauge, by: int, count: Form, base: Form
    ) -> Iterator[tuple[Gauge, int, int, int]]:
        room = _room(gauge.rule, gauge.rule.bound, count, base)
        if room.sign < 0:
            if room.slippage * self._slips >= 0:
                count, base = count.at_own, base.at_own
            yield gauge, by, self._number(count), self._number(base)

    def _worse(self, form: Form, sign: int) -> Form:
        """At the last price if that moves it further that way, else at the own."""
        return form if form.slippage * self._slips * sign > 0 else form.at_own

    def _number(self, form: Form) -> int:
        return self._forms.setdefault(form, len(self._forms))


def _amounts(lines: Sequence[Line], way: Way) -> list[Decimal]:
    amounts = [line.amounts[way.amount] for line in lines]
    known = [amount for amount in amounts if isinstance(amount, Decimal)]
    if len(known) < len(amounts):
        raise _NotLinear
    return known


def _solved(at_probes: Sequence[Decimal]) -> Form:
    first, dearer, slipped = at_probes
    return Form(2 * first - dearer, dearer - first, slipped - first)


def _form(totals: _Totals, total: str | None, by: int, settled: bool = False) -> Form:
    now = totals.get((total or "", by, False), _NOTHING)
    return now.plus(totals.get((total or "", by, True), _NOTHING)) if settled else now


def _room(rule: Rule, level: Decimal, count: Form, base: Form) -> Form:
    return _NOTHING.plus(base, rule.sign * rule.edge(level)).plus(count, -rule.sign)


def _helps(rule: Rule, count: Form, base: Form) -> bool:
    """Whatever the book holds, the order cannot make this ratio worse."""
    base_helps = base.sign == 0 or (base.sign > 0 and rule.sign == CEILING and rule.bound >= 0)
    return count.sign * rule.sign <= 0 and base_helps
