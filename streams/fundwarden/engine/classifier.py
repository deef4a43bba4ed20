"""Finds the totals that a line belongs to, and remembers until reference data or the day moves."""

from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine.line_facts import LineSubject, Profile
from fundwarden.engine.lines import Facts
from fundwarden.engine.market import Market
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import Amount
from fundwarden.mandates.rules import RuleSet


class Route(NamedTuple):
    total: str
    group: str | None
    amount: Amount
    factor: Decimal
    # If set, the line is not counted: the total lacks this fact instead.
    missing: Missing | None = None


class Classifier:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._routes: dict[tuple[RuleSet, str, Facts], tuple[Route, ...]] = {}

    def forget(self) -> None:
        self._routes.clear()

    def routes(self, rule_set: RuleSet, profile: Profile, facts: Facts) -> tuple[Route, ...]:
        key = (rule_set, profile.key, facts)
        routes = self._routes.get(key)
        if routes is None:
            routes = self._routes[key] = self._classify(rule_set, profile, facts)
        return routes

    def _classify(self, rule_set: RuleSet, profile: Profile, facts: Facts) -> tuple[Route, ...]:
        subject = LineSubject(self._market, profile, facts)
        routes = []
        for addend in rule_set.addends_by_entry.get(facts.entry, ()):
            answer = addend.test(subject)
            if answer is False:
                continue
            missing = answer if isinstance(answer, Missing) else None
            group = subject.fact(addend.by) if addend.by else None
            if isinstance(group, Missing):
                group, missing = None, missing or group
            days = subject.fact(addend.weight) if addend.weight else 1
            if isinstance(days, Missing):
                missing = missing or days
                days = 1
            if not days:
                continue
            route = Route(addend.total, group, addend.amount, addend.factor * days, missing)
            routes.append(route)
            if addend.size and addend.size != "credit_line" and group and not missing:
                size = self._market.size(addend.size, group)
                if isinstance(size, Missing):
                    routes.append(route._replace(missing=size))
        return tuple(routes)
