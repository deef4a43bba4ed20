"""Gathers the facts of one breach or custody case from a replay, or else from its alerts."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from fundwarden.audit.past import funds_in
from fundwarden.audit.replay import ObservedEngine
from fundwarden.engine.book import records
from fundwarden.engine.book.book import Book
from fundwarden.engine.book.instruments import DEALS
from fundwarden.engine.book.state import State
from fundwarden.engine.queries import LimitMonitor, monitors_of, rescheduled
from fundwarden.engine.queries.explanation import explain_alert
from fundwarden.mandates.rules import Rule, RuleSet
from fundwarden.model.calendar import Calendar, bundled_calendar
from fundwarden.model.events import Fund, Instrument
from fundwarden.model.explanation import Account
from fundwarden.model.journal import JournalRecord
from fundwarden.model.numbers import ZERO, divide
from fundwarden.model.outputs import ENDINGS, Alert, ending_of
from fundwarden.model.text import one_line
from fundwarden.reports.history import History, NoReport, Provenance, RecordedOutput

_SIZES_IN_YUAN = ("net_assets", "quarter_net_assets", "credit_line")


class Evidence(NamedTuple):
    """A breach's figures when it was last found out of bounds."""

    # A date means the close of that day.
    moment: date | datetime
    rule: Rule
    account: Account
    # The limit counts shares or other units, not yuan.
    in_units: bool
    # The average value of one such unit, if every price is known.
    unit_value: Decimal | None
    # The fund whose agreement has the clause.
    party: Fund
    # The funds that add to the count.
    funds: list[Fund]
    names: dict[str, str | None]
    lacks_facts: bool


@dataclass(frozen=True)
class NoticeSubject:
    """What a notice is about."""

    alerts: list[Alert]
    today: date
    calendar: Calendar
    source: Provenance
    # The fund whose custody agreement has the clause.
    party: Fund
    deadline: date | None
    resolved: date | None

    @property
    def is_void(self) -> bool:
        return any(alert.status == "voided" for alert in self.alerts)

    @property
    def is_overdue(self) -> bool:
        """A mark counts only while its deadline stands, since a notice may put that right."""
        has_passed = not self.resolved and (self.deadline or date.max) < self.today
        marked = (x.deadline for x in self.alerts if x.status == "overdue")
        is_marked = any((day or date.max) >= (self.deadline or date.min) for day in marked)
        return not self.is_void and (has_passed or is_marked)


@dataclass(frozen=True)
class BreachCase(NoticeSubject):
    """A breach of a limit."""

    evidence: Evidence
    provisional: bool
    # The limit was back inside its bound at the last input, but no close has confirmed that.
    is_back_inside: bool
    # The breach came with an opening book, or a new book was loaded while it was open. Trades
    # that the engine never saw may have caused it.
    is_cause_unknown: bool


@dataclass(frozen=True)
class CustodyCase(NoticeSubject):
    """What a daily check has found, such as a margin call or a reconciliation break."""

    found: records.Case


@dataclass(frozen=True)
class RecordedCase(NoticeSubject):
    """A breach or case from under earlier rules, of which the replay has no figures."""

    @property
    def finding(self) -> Alert:
        """The last alert that gives the figures at fault."""
        found = (x for x in reversed(self.alerts) if not x.actor and x.status not in ENDINGS)
        return next(found, self.alerts[0])


AnyCase = BreachCase | CustodyCase | RecordedCase


def gather(history: History, breach: str) -> AnyCase:
    if history.past.has_book:
        return _CaseGatherer(breach, history.past.state()).run(history)
    alerts = _alerts_of(breach, history.recorded())
    # The day that is open follows the last close, and no input can be from a day after it.
    calendar, closes = bundled_calendar(), history.earlier_closes
    today = calendar.add_trading_days(max(closes), 1) if closes else alerts[-1].time.date()
    return _as_recorded(history, alerts, max(today, alerts[-1].time.date()), calendar)


def _alerts_of(breach: str, entries: Iterable[RecordedOutput]) -> list[Alert]:
    if alerts := [x for x, _ in entries if isinstance(x, Alert) and x.breach == breach]:
        return alerts
    raise NoReport(f"there is no breach {one_line(breach)} in these events")


def _as_recorded(
    history: History, alerts: list[Alert], today: date, calendar: Calendar
) -> RecordedCase:
    last = alerts[-1]
    funds = [Fund.model_construct(**terms) for terms in funds_in(history.earlier).values()]
    funds = [x for x in funds if x.manager == last.manager or x.fund == last.fund]
    party = max(
        funds,
        key=lambda x: (
            x.fund == last.fund,
            x.custodian == last.custodian,
            x.mandate == last.mandate,
        ),
    )
    source = history.source()._replace(is_as_recorded=True)
    resolved = ending.time.date() if (ending := ending_of(alerts)) else None
    return RecordedCase(alerts, today, calendar, source, party, last.deadline, resolved)


class _CaseGatherer:
    def __init__(self, breach: str, state: State) -> None:
        self._engine = ObservedEngine(self._on_alert, self._on_close, state)
        self._breach = breach
        self._opened: Alert | None = None
        self._evidence: Evidence | None = None
        self._resolved: date | None = None
        self._found: records.Case | None = None
        # The limits that are out of bounds since an opening book, by fund, limit and group.
        self._out_since_opening: set[tuple[str | None, str, str | None]] = set()
        self._came_with_book = False
        self._openings: Counter[str] = Counter()

    def run(self, history: History) -> AnyCase:
        earlier = history.recorded()
        for output, cause in earlier:
            if isinstance(output, Alert):
                self._take_earlier(output, cause.get("type"))
        if self._opened:
            self._came_with_book |= _had_a_new_book(history.earlier, self._opened)
        later = (entry for caused in history.replay(self._engine) for entry in caused)
        alerts = _alerts_of(self._breach, chain(earlier, later))
        last, market = alerts[-1], self._engine.market
        today = self._today(last)
        shared = (alerts, today, market.calendar, history.source())
        if self._found:
            found = self._case(last) or self._found
            fund = self._engine.registry.portfolio(last.fund or "").book.fund
            return CustodyCase(*shared, fund, found.deadline, found.closed, found)
        if not self._evidence and any(x is alerts[0] for x, _ in earlier):
            return _as_recorded(history, alerts, today, market.calendar)
        if not self._evidence:
            raise NoReport(
                f"the replay does not reproduce breach {one_line(self._breach)}; "
                "run fundwarden audit verify"
            )
        deadline, provisional, is_inside = last.deadline, last.provisional, False
        monitor = self._monitor()
        tracked = monitor.lifecycle.find(self._breach) if monitor else None
        if monitor and tracked and (breach := tracked.breach) and not breach.resolved:
            is_inside, rule = tracked.level != "out", monitor.exposure.rule_set.by_key[tracked.rule]
            is_first = all(step.type != "notice" for step in breach.steps)
            if rule.cure.counted_from == "notice" and breach.cure_from and is_first:
                # The letter gives the deadline as it will be once this notice is recorded.
                breach = rescheduled(replace(breach, cure_from=today), rule, market)
                deadline, provisional = breach.deadline, breach.provisional
        return BreachCase(
            *shared,
            party=self._evidence.party,
            evidence=self._evidence,
            deadline=deadline,
            provisional=provisional,
            resolved=self._resolved,
            is_back_inside=is_inside,
            is_cause_unknown=self._came_with_book,
        )

    def _case(self, alert: Alert) -> records.Case | None:
        portfolio = self._engine.registry.portfolios.get(alert.fund or "")
        return portfolio.cases.find(self._breach) if portfolio else None

    def _books(self, alert: Alert) -> list[Book]:
        if alert.fund:
            return [self._engine.registry.portfolio(alert.fund).book]
        return [portfolio.book for portfolio in self._engine.registry.of_manager(alert.manager)]

    def _today(self, alert: Alert) -> date:
        return max((book.today for book in self._books(alert)), default=alert.time.date())

    def _monitor(self) -> LimitMonitor | None:
        """Returns None once the breach's fund or pool is no longer under that mandate."""
        if (alert := self._opened) is None:
            return None
        for each in monitors_of(self._engine.registry.everyone()):
            fund, manager, custodian, mandate, _ = each.subject
            is_its_pool = (manager, custodian) == (alert.manager, alert.custodian)
            if (fund, mandate) == (alert.fund, alert.mandate) and (fund or is_its_pool):
                return each
        return None

    def _follow_openings(self, alert: Alert, cause: str | None) -> bool:
        """Returns whether the alert's limit has been out of bounds since an opening book."""
        key = (alert.fund, alert.limit, alert.group)
        if alert.status == "exceeded" and cause == "opening":
            self._out_since_opening.add(key)
        elif alert.status in ("cleared", *ENDINGS):
            self._out_since_opening.discard(key)
        return key in self._out_since_opening

    def _take_earlier(self, alert: Alert, cause: str | None) -> None:
        is_out_since_opening = self._follow_openings(alert, cause)
        if alert.breach != self._breach:
            return
        if self._opened is None:
            self._opened, self._came_with_book = alert, is_out_since_opening
            self._found = self._case(alert)
        if alert.status in ("opened", *ENDINGS):
            self._resolved = None if alert.status == "opened" else alert.time.date()

    def _on_alert(self, alert: Alert) -> None:
        event = self._engine.event
        is_out_since_opening = self._follow_openings(alert, event.type if event else None)
        if alert.breach != self._breach:
            return
        if found := self._case(alert):
            # The case is kept here, since the engine forgets it some time after it closes.
            self._found = found
            return
        if self._opened is None:
            self._opened, self._openings = alert, self._engine.openings.copy()
            is_first_table = any(x.unclosed and x.unclosed.is_first for x in self._books(alert))
            self._came_with_book = is_first_table or is_out_since_opening
        if alert.status in ("opened", "escalated"):
            self._resolved = None
            self._take_evidence(alert.time, alert)
        elif alert.status in ENDINGS:
            self._resolved = self._today(alert)

    def _on_close(self, day: date) -> None:
        if self._opened and not self._resolved:
            self._take_evidence(day, self._opened)
            restated = self._engine.openings - self._openings
            self._came_with_book |= any(x.fund.fund in restated for x in self._books(self._opened))

    def _take_evidence(self, moment: date | datetime, alert: Alert) -> None:
        monitor, market = self._monitor(), self._engine.market
        if monitor is None:
            return
        as_now = alert.model_copy(update=monitor.subject._asdict())
        accounts, _ = explain_alert(self._engine, as_now)
        if not accounts or accounts[0].excess is None:
            return
        (account,), exposure = accounts, monitor.exposure
        # A breach is saved only after its first alert, so it may not be found yet.
        tracked = monitor.lifecycle.find(self._breach)
        rule = next(
            rule
            for rule in exposure.rule_set.rules
            if (rule.key == tracked.rule if tracked else _produced(rule, account, monitor))
        )
        gaps = exposure.gaps(rule, alert.group)
        if self._evidence and exposure.cannot_be_judged(rule, alert.group, gaps):
            return
        adding = {part.fund for part in account.contributions}
        funds = [p.book.fund for p in self._engine.registry.everyone() if monitor in p.monitors]
        funds.sort(key=lambda fund: (fund.mandate != alert.mandate, fund.fund not in adding))
        found = (market.instruments.get(part.name or "") for part in account.contributions)
        held = [instrument for instrument in found if instrument]
        self._evidence = Evidence(
            moment=moment,
            rule=rule,
            account=account,
            in_units=_is_in_units(rule, exposure.rule_set, held),
            unit_value=self._unit_value(account),
            party=funds[0],
            funds=[fund for fund in funds if fund.fund in adding] or funds[:1],
            names={instrument.instrument: instrument.name for instrument in held},
            lacks_facts=bool(gaps),
        )

    def _unit_value(self, account: Account) -> Decimal | None:
        value = ZERO
        for part in account.contributions:
            market = self._engine.registry.portfolio(part.fund).book.market
            instrument = market.instruments.get(part.name or "")
            price = market.price(part.name or "")
            point = market.yuan_per_point(instrument) if instrument else None
            if not (isinstance(price, Decimal) and isinstance(point, Decimal)):
                return None
            value += Decimal(part.amount) * price * point
        count = Decimal(account.numerator)
        return divide(value, count, 18) if count else None


def _had_a_new_book(records: Iterable[JournalRecord], opened: Alert) -> bool:
    """Whether the breach opened on a fund's first table, or a book was loaded after it opened."""
    with_book, is_open = set(), False
    for record in records:
        event = record.event if record.outcome == "applied" and record.event else {}
        if event.get("type") in ("opening", "closing_book") and opened.fund in (
            None,
            event["fund"],
        ):
            is_first = event["fund"] not in with_book and event["date"] == str(opened.opened)
            if is_open if event["type"] == "opening" else is_first:
                return True
            with_book.add(event["fund"])
        is_open |= any(output.id == opened.id for output in record.outputs)
    return False


def _is_in_units(rule: Rule, rule_set: RuleSet, held: list[Instrument]) -> bool:
    """The limit's base, if it has one, decides the unit, since a deal's quantity is in yuan."""
    if rule.size:
        return rule.size not in _SIZES_IN_YUAN
    totals = (rule.base,) if rule.base else rule.counts
    amounts = {addend.amount for addend in rule_set.addends if addend.total in totals}
    of_deals = bool(held) and all(instrument.kind in DEALS for instrument in held)
    return not of_deals and all(amount.endswith("quantity") for amount in amounts)


def _produced(rule: Rule, account: Account, monitor: LimitMonitor) -> bool:
    """A limit can have several rules. Tells whether this rule produced the account."""
    if (rule.limit, rule.bound) != (account.limit, Decimal(account.bound)):
        return False
    reading = monitor.exposure.read(rule, account.group)
    return reading.count == Decimal(account.numerator) and rule.is_past(reading, rule.bound)
