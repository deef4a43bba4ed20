"""Puts a reading into figures and words."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

from fundwarden.engine.tally import Group
from fundwarden.mandates.rules import CEILING, Reading, Rule
from fundwarden.model.numbers import divide, plain

_RATIO_PLACES, _PERCENT_PLACES = 10, 4


def value_of(rule: Rule, reading: Reading) -> str | None:
    if rule.forbids:
        return plain(reading.count)
    return plain(_ratio(rule, reading, _RATIO_PLACES)) if reading.base > 0 else None


def describe(rule: Rule, group: Group, reading: Reading, verb: str, bound: Decimal) -> str:
    if rule.forbids:
        subject = f"{rule.title}: {group}" if group else rule.title
        return f"{subject}, {amount(reading.count)} held" if verb == "is" else subject
    subject = f"{rule.title} ({group})" if group else rule.title
    if reading.base > 0:
        percent = plain(_ratio(rule, reading, _PERCENT_PLACES + 2) * 100)
        size = f"{percent}% of {rule.base_title}"
    else:
        size = f"{amount(reading.count)}, against {amount(reading.base)} for {rule.base_title}"
    side = "at most" if rule.sign == CEILING else "at least"
    return (
        f"{subject}: {'' if verb == 'is' else verb + ' '}{size}; limit {side} {plain(bound * 100)}%"
    )


def amount(number: Decimal) -> str:
    return f"{Decimal(plain(number)):,f}"


def _ratio(rule: Rule, reading: Reading, places: int) -> Decimal:
    # Rounded towards the outside, so that a value past its bound never reads as on it.
    rounding = ROUND_CEILING if rule.sign == CEILING else ROUND_FLOOR
    return divide(reading.count, reading.base, places, rounding)
