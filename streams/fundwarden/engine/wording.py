"""Puts a reading into figures and words."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from fundwarden.engine.tally import Group
from fundwarden.mandates.rules import CEILING, Reading, Rule
from fundwarden.model.numbers import divide, plain

_RATIO_PLACES, _PERCENT_PLACES = 10, 4


def value_of(rule: Rule, reading: Reading) -> str | None:
    if rule.forbids:
        return plain(reading.count)
    if reading.base <= 0:
        return None
    if rule.rounded:
        return plain(divide(reading.count, reading.base, 0))
    return plain(_ratio(rule, reading, _RATIO_PLACES))


def describe(
    rule: Rule, group: Group, reading: Reading, bound: Decimal, *, yet: bool = False
) -> str:
    """With `yet`, of an order that has yet to trade."""
    if rule.forbids:
        subject = f"{rule.title}: {group}" if group else rule.title
        return subject if yet or not group else f"{subject}, quantity {amount(reading.count)}"
    subject = f"{rule.title} ({group})" if group else rule.title
    if reading.base <= 0:
        size = f"{amount(reading.count)}, against {amount(reading.base)} for {rule.base_title}"
    elif rule.in_days:
        size = (
            f"{value_of(rule, reading) if rule.rounded else plain(_ratio(rule, reading, 2))} days"
        )
    else:
        size = f"{plain(_ratio(rule, reading, _PERCENT_PLACES + 2) * 100)}% of {rule.base_title}"
    side = "at most" if rule.sign == CEILING else "at least"
    limit = f"{plain(bound)} days" if rule.in_days else f"{plain(bound * 100)}%"
    return f"{subject}: {'would be ' if yet else ''}{size}; limit {side} {limit}"


def amount(number: Decimal) -> str:
    return f"{Decimal(plain(number)):,f}"


def _ratio(rule: Rule, reading: Reading, places: int) -> Decimal:
    # Rounded towards the outside, so that a value past its bound never reads as on it.
    rounding = ROUND_CEILING if rule.sign == CEILING else ROUND_FLOOR
    return divide(reading.count, reading.base, places, rounding)
