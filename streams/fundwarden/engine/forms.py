"""How an order moves one rule, as multiples of its quantity, the amount paid and its slippage."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine.classifier import UNGROUPED
from fundwarden.mandates.rules import CEILING, Gauge, Rule
from fundwarden.model.numbers import ZERO


class NotLinear(Exception):
    """Such an order must be judged by its lines."""


class Form(NamedTuple):
    """Multiples of the quantity, of quantity times own price, and of the slippage."""

    units: Decimal = ZERO
    paid: Decimal = ZERO
    # Slippage is the quantity times the last price less the own, and 0 at the own price.
    slippage: Decimal = ZERO

    def plus(self, other: "Form", times: Decimal | int = 1) -> "Form":
        if other is NOTHING:
            return self
        units, paid, slippage = other
        return Form(self[0] + times * units, self[1] + times * paid, self[2] + times * slippage)

    @property
    def at_own(self) -> "Form":
        return Form(self.units, self.paid) if self.slippage else self

    @property
    def sign(self) -> int:
        """At the own price. Raises NotLinear if that depends on the price."""
        if self.units * self.paid < 0:
            raise NotLinear
        return (self.units + self.paid > 0) - (self.units + self.paid < 0)

    def at_worse(self, slips: int, sign: int) -> "Form":
        """At the last price if a slippage of that sign moves it that way, else at the own."""
        return self if self.slippage * slips * sign > 0 else self.at_own


NOTHING = Form()
# What an order adds to one total: the place of its group, whether it is pending, and the form.
Moves = tuple[tuple[int, bool, Form], ...]


class Bearing(NamedTuple):
    """What an order does to one rule. It moves the group at the place `by`."""

    by: int
    # The gauges that it could take out of bounds, and what it does to their room at worst.
    checks: tuple[tuple[Gauge, Form], ...] = ()
    # Those where it holds room, and how much of the count and of the base.
    holds: tuple[tuple[Gauge, Form, Form], ...] = ()


def form_of(totals: Mapping[str, Moves], total: str | None, by: int, settled: bool = False) -> Form:
    found = NOTHING
    for place, is_pending, form in totals.get(total or "", ()):
        if place == by and (settled or not is_pending):
            found = form if found is NOTHING else found.plus(form)
    return found


def is_moved(moves: Moves) -> bool:
    return any(form.units or form.paid for _, _, form in moves)


def bearing_on(rule: Rule, totals: Mapping[str, Moves], slips: int) -> Bearing:
    """`slips` is the sign of the slippage."""
    by = _place_of_group(rule, totals)
    if by is None:
        return Bearing(UNGROUPED)
    checks, holds = [], []
    starts = form_of(totals, rule.gate, UNGROUPED).sign > 0
    for settled in rule.views:
        base = form_of(totals, rule.base, by if rule.base_grouped else UNGROUPED, settled)
        counts = {total: form_of(totals, total, by, settled) for total in rule.counts}
        may_hurt = starts or not all(_helps(rule, count, base) for count in counts.values())
        # A larger base worsens a ratio below zero, and slippage could take it there or back.
        may_hurt |= base.sign > 0 and any(x.slippage * slips for x in counts.values())
        for total, count in counts.items():
            gauge, room = rule.gauges[total, settled], _room(rule, rule.bound, count, base)
            if room.sign < 0:
                at_last = room.slippage * slips < 0
                holds.append(
                    (gauge, count, base) if at_last else (gauge, count.at_own, base.at_own)
                )
            if may_hurt:
                checks.append(
                    (gauge, _room(rule, rule.order_bound, count, base).at_worse(slips, -1))
                )
    return Bearing(by, tuple(checks), tuple(holds))


def _place_of_group(rule: Rule, totals: Mapping[str, Moves]) -> int | None:
    """None if it moves none of the rule's groups."""
    if not rule.grouped:
        return UNGROUPED
    own = [totals.get(x or "", ()) for x in (*rule.counts, *([rule.base] * rule.base_grouped))]
    places = {by for moves in own for by, _, _ in moves}
    shared = (form_of(totals, rule.base, UNGROUPED, x) for x in rule.views if rule.shares_base)
    hurts_all = is_moved(totals.get(rule.gate or "", ())) or not all(
        _helps(rule, NOTHING, base) for base in shared
    )
    if hurts_all or len(places) > 1 or UNGROUPED in places or len(rule.counts) > 1:
        raise NotLinear
    return places.pop() if any(map(is_moved, own)) else None


def _room(rule: Rule, level: Decimal, count: Form, base: Form) -> Form:
    return NOTHING.plus(base, rule.sign * rule.edge(level)).plus(count, -rule.sign)


def _helps(rule: Rule, count: Form, base: Form) -> bool:
    """Whatever the book holds, the order cannot make this ratio worse."""
    base_helps = base.sign == 0 or (base.sign > 0 and rule.sign == CEILING and rule.bound >= 0)
    return count.sign * rule.sign <= 0 and base_helps
