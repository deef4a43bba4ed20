"""Finds the totals that a line belongs to, and remembers until reference data or the day moves."""

from collections.abc import Container, Mapping
from datetime import date
from typing import Any, NamedTuple

from fundwarden.engine.conventions import is_centrally_cleared
from fundwarden.engine.lines import Facts
from fundwarden.engine.market import Market
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import Amount
from fundwarden.mandates.rules import RuleSet
from fundwarden.model.events import Instrument
from fundwarden.model.vocabulary import lowest_rating


class Route(NamedTuple):
    total: str
    group: str | None
    amount: Amount
    sign: int
    # If set, the line is not counted: the total lacks this fact instead.
    missing: Missing | None = None


class Profile(NamedTuple):
    """All that a mandate can ask about the fund itself. Funds that are alike share their routes."""

    today: date
    open_ended: bool
    tracks_index: bool
    lists: tuple[tuple[str, frozenset[str]], ...]


class Classifier:
    def __init__(self, market: Market) -> None:
        self._market = market
        self._routes: dict[tuple[RuleSet, Profile, Facts], tuple[Route, ...]] = {}

    def forget(self) -> None:
        self._routes.clear()

    def routes(self, rule_set: RuleSet, profile: Profile, facts: Facts) -> tuple[Route, ...]:
        key = (rule_set, profile, facts)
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
            route = Route(addend.total, group, addend.amount, addend.sign, missing)
            routes.append(route)
            if addend.size and group and not missing:
                size = self._market.size(addend.size, group)
                if isinstance(size, Missing):
                    routes.append(route._replace(missing=size))
        return tuple(routes)


class LineSubject:
    """Answers a mandate's questions about one line."""

    def __init__(self, market: Market, profile: Profile, facts: Facts) -> None:
        self.calendar = market.calendar
        self._market = market
        self._profile = profile
        self._facts = facts
        self._lists: Mapping[str, frozenset[str]] = dict(profile.lists)
        self._known: dict[str, Any] = {}

    def members(self, list_name: str) -> Container[str] | Missing:
        members = self._lists.get(list_name)
        return Missing(list_name, "members") if members is None else members

    def fact(self, name: str) -> Any:
        if name not in self._known:
            self._known[name] = self._look_up(name)
        return self._known[name]

    def _look_up(self, name: str) -> Any:
        facts = self._facts
        if name in Profile._fields:
            return getattr(self._profile, name)
        if name in ("side", "rollover"):
            return getattr(facts, name)
        if facts.instrument is None:
            # Cash and the like have no instrument, so they match no question about one.
            return {"maturity": self._profile.today, "trade_date": self._profile.today}.get(name)
        if name == "instrument":
            return facts.instrument
        if name == "counterparty_kind" and facts.counterparty:
            return self._issuer_fact(facts.counterparty, "kind")
        if name in ("counterparty", "trade_date", "maturity") and getattr(facts, name):
            return getattr(facts, name)
        if isinstance(facts.instrument, Missing):
            return facts.instrument
        instrument = self._market.instruments.get(facts.instrument)
        if instrument is None:
            return Missing(facts.instrument, "instrument")
        return self._instrument_fact(instrument, name)

    def _instrument_fact(self, instrument: Instrument, name: str) -> Any:
        value: Any
        if name == "rating":
            name, value = "ratings", lowest_rating(instrument.ratings)
        elif name == "locked_up":
            value = (instrument.locked_until or date.min) > self._profile.today
        elif name in ("issuer_kind", "issuer_rating"):
            if instrument.issuer:
                return self._issuer_fact(instrument.issuer, name.removeprefix("issuer_"))
            name, value = "issuer", None
        elif name in ("counterparty", "counterparty_kind"):
            name = "counterparty"
            value = instrument.market if is_centrally_cleared(instrument) else None
        else:
            value = getattr(instrument, name, None)
        return Missing(instrument.instrument, name) if value is None else value

    def _issuer_fact(self, name: str, fact: str) -> Any:
        issuer = self._market.issuers.get(name)
        if issuer is None:
            return Missing(name, "issuer")
        if fact == "kind":
            return issuer.kind
        return lowest_rating(issuer.ratings) or Missing(name, "ratings")
