"""Gathers one trading day: the funds at its close, and all that happened since the close before."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.usage import counted_by, groups_of
from fundwarden.model.outputs import Alert, Decision
from fundwarden.model.text import one_line
from fundwarden.reports.history import Entry, History, NoReport, ObservedEngine, Source
from fundwarden.reports.standing import FundStanding, standing_of


@dataclass(frozen=True)
class Day:
    day: date
    is_closed: bool
    previous_close: date | None
    # By manager, and then by fund.
    funds: list[FundStanding]
    # The funds that the report leaves out, each with its manager.
    others: dict[str, str]
    entries: list[Entry]
    # For each breach across funds, those of the report's funds that have added to it.
    parties: dict[str, set[str]]
    source: Source

    @cached_property
    def managers(self) -> dict[str | None, str]:
        """Of each fund in the report."""
        return {each.summary.fund: each.summary.manager for each in self.funds}

    def covers(self, fund: str | None) -> bool:
        return fund in self.managers

    def may_quote(self, fund: str | None, manager: str) -> bool:
        """Whether the words of this fund's people, or with no fund the manager's, may be shown."""
        return self.covers(fund) or manager not in self.others.values()

    def alerts(self) -> Iterator[tuple[Alert, dict[str, Any]]]:
        for output, cause in self.entries:
            if isinstance(output, Alert) and (
                self.covers(output.fund)
                or self.parties.get(output.breach or "")
                or (not self.others and output.fund is None)
            ):
                yield output, cause

    def decisions(self) -> Iterator[tuple[Decision, dict[str, Any]]]:
        for output, cause in self.entries:
            if isinstance(output, Decision) and (self.covers(output.fund) or not self.others):
                yield output, cause


def gather(
    history: History, day: date | None, funds: Collection[str], managers: Collection[str]
) -> Day:
    """With no day, the last that closed, or else the first. With no names, every fund."""
    gatherer = _Gatherer(day or history.last_close(), funds, managers)
    found = gatherer.run(history)
    if not found and day is None:
        # The engine refused that close.
        gatherer = _Gatherer(max(gatherer.closes, default=None), funds, managers)
        found = gatherer.run(history)
    if found:
        return found
    closes, today = gatherer.closes, gatherer.open_day()
    if not today:
        raise NoReport("there is no fund with an opening book in these events")
    if day and not gatherer.engine.market.calendar.is_trading_day(day):
        raise NoReport(f"{day} is not a trading day")
    later = next((close for close in closes if day and close > day), None)
    hint = f"the next close is that of {later}" if later else f"the day still open is {today}"
    raise NoReport(f"these events have no close of {day}; {hint}")


class _Gatherer:
    def __init__(self, day: date | None, funds: Collection[str], managers: Collection[str]) -> None:
        self.engine = ObservedEngine(self._on_alert, self._on_close)
        self.closes: list[date] = []
        self._day, self._funds, self._managers = day, funds, managers
        self._standings: list[FundStanding] | None = None
        self._parties: defaultdict[str, set[str]] = defaultdict(set)
        # The alerts that the event in hand gave after its close, as it started the next day.
        self._of_next_day: set[str] | None = None

    def run(self, history: History) -> Day | None:
        entries: list[Entry] = []
        for caused in history.replay(self.engine):
            next_day, self._of_next_day = self._of_next_day, None
            if next_day is None:
                entries += caused
            elif self._standings is None:
                entries = [each for each in caused if each.output.id in next_day]
            else:
                entries += [each for each in caused if each.output.id not in next_day]
                return self._gathered(self.closes.pop(), True, entries, history)
        today = self.open_day()
        if today is None or self._day not in (None, today):
            return None
        self._take_standings(today)
        return self._gathered(today, False, entries, history)

    def open_day(self) -> date | None:
        books = (portfolio.book for portfolio in self.engine.roster.everyone())
        return min((book.today for book in books if book.account.closed), default=None)

    def _gathered(self, day: date, is_closed: bool, entries: list[Entry], history: History) -> Day:
        everyone = [portfolio.book.fund for portfolio in self.engine.roster.everyone()]
        for kind, names in (("fund", self._funds), ("manager", self._managers)):
            if unknown := sorted(set(names) - {getattr(fund, kind) for fund in everyone}):
                raise NoReport(f"there was no {kind} {one_line(unknown[0])} on {day}")
        if not self._standings:
            raise NoReport(f"there was no fund on {day}")
        previous, source = max(self.closes, default=None), history.source()
        # A shard whose journal stops short of the close may lack some of the day's trades.
        reached = {head.sequence >= source.sequence for head in source.heads}
        is_closed = is_closed and len(reached) < 2
        funds, parties = self._standings, dict(self._parties)
        return Day(day, is_closed, previous, funds, self._others(), entries, parties, source)

    def _is_wanted(self, portfolio: Portfolio) -> bool:
        fund = portfolio.book.fund
        is_named = fund.fund in self._funds or fund.manager in self._managers
        return is_named or not (self._funds or self._managers)

    def _others(self) -> dict[str, str]:
        everyone = self.engine.roster.everyone()
        return {p.name: p.book.fund.manager for p in everyone if not self._is_wanted(p)}

    def _on_close(self, day: date) -> None:
        self.closes.append(day)
        self._of_next_day = set()
        if day == self._day:
            self._take_standings(day)

    def _take_standings(self, day: date) -> None:
        wanted = filter(self._is_wanted, self.engine.roster.everyone())
        in_part = set(self._others().values())
        self._standings = [
            standing_of(p, day, with_sisters=p.book.fund.manager not in in_part)
            for p in sorted(wanted, key=lambda p: p.book.fund.manager)
        ]
        for each in self._standings:
            for breach in (x for x in each.summary.breaches if x.across_funds):
                self._parties[breach.breach].add(each.summary.fund)

    def _on_alert(self, alert: Alert) -> None:
        if self._of_next_day is not None:
            self._of_next_day.add(alert.id)
        if alert.breach and alert.fund is None:
            sisters = filter(self._is_wanted, self.engine.roster.of_manager(alert.manager))
            self._parties[alert.breach] |= {p.name for p in sisters if _adds_to(p, alert)}


def _adds_to(portfolio: Portfolio, alert: Alert) -> bool:
    pool = (None, alert.manager, alert.custodian, alert.mandate, alert.mandate_version)
    return any(
        rule.limit == alert.limit and alert.group in groups_of(rule, counted_by(portfolio, each))
        for each in portfolio.supervisors
        if each.subject == pool
        for rule in each.exposure.rule_set.rules
    )
