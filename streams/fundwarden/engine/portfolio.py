"""Keeps every total that counts a fund in step with the fund's book."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import repeat
from typing import Any

from fundwarden.engine import valuation
from fundwarden.engine.availability import Availability, Claim, claim_of
from fundwarden.engine.book import Book, RecordKey
from fundwarden.engine.classifier import Classifier
from fundwarden.engine.exposure import Effect, Exposure, Hold
from fundwarden.engine.fills import ticket_of
from fundwarden.engine.fund_facts import FundSubject
from fundwarden.engine.holdings import Holdings
from fundwarden.engine.line_facts import Profile
from fundwarden.engine.lines import Facts, Line
from fundwarden.engine.market import Market
from fundwarden.engine.records import (
    Account,
    Booked,
    Deal,
    Dealt,
    Obligation,
    OpenOrder,
    Position,
    Turnover,
)
from fundwarden.engine.screen import Measure, Screen
from fundwarden.engine.supervisor import Supervisor
from fundwarden.engine.tally import Posting, Tally
from fundwarden.engine.trades import Ticket, dealing_line, ticket_for, trade_lines
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import CREDIT_LINES
from fundwarden.mandates.rules import NAV, Mandate, Rule
from fundwarden.model.events import BadEvent, Fill, Trade
from fundwarden.model.numbers import ZERO

_NONE: frozenset[str] = frozenset()


class Portfolio:
    def __init__(
        self, book: Book, classifier: Classifier, holders: defaultdict[str, set[str]]
    ) -> None:
        """`holders` is the engine's index of the funds that depend on each instrument or issuer."""
        self.book = book
        self.availability = Availability(book)
        # In this order: of its mandate, of its house limits, and of the pools that count it.
        self.supervisors: list[Supervisor] = []
        self.mandate: Mandate
        self._profile: Profile
        self._classifier = classifier
        self._holders = holders
        self.screen = Screen(book, classifier)
        self._holdings = Holdings(book, classifier)
        # The open orders whose room was worked out at an earlier price.
        self._outdated: set[RecordKey] = set()
        self._sources: dict[RecordKey, set[str]] = {}
        self._dependents: dict[str, set[RecordKey]] = {}

    @property
    def name(self) -> str:
        return self.book.fund.fund

    @property
    def tally(self) -> Tally:
        return self.supervisors[0].exposure.tally

    @property
    def nav(self) -> Decimal | None:
        blind = any(gap.blind for gap in self.tally.gaps_in(NAV))
        return None if blind else self.tally.get(NAV)

    @property
    def rules(self) -> list[Rule]:
        return [rule for each in self.supervisors for rule in each.exposure.rule_set.rules]

    @property
    def not_monitored(self) -> list[str]:
        """The rules that wait for a parameter or a list."""
        lists = self.book.lists
        waiting = [r.key for r in self.rules if r.monitored_with and r.monitored_with not in lists]
        return [*self.mandate.not_monitored, *waiting]

    def attach(self, supervisors: list[Supervisor]) -> None:
        for leaving in set(self.supervisors) - set(supervisors):
            leaving.outdated.discard(self._hold_again)
            for table, key in self.book.records():
                leaving.exposure.post((table, key), [])
                leaving.exposure.hold((table, key), None)
        self.supervisors = supervisors
        self.recount()

    def recount(self) -> None:
        """Count every record again, because the day or the fund's own terms changed."""
        book, exposures = self.book, [supervisor.exposure for supervisor in self.supervisors]
        self._profile = Profile(book.fund, self.mandate.document, book.today, book.lists.rows)
        self._holdings.count_in(exposures, self._profile)
        self.screen.count_in([exposure.rule_set for exposure in exposures], self._profile)
        self.check_conditions()
        book.stale.update(book.records())
        self.update()

    def check_conditions(self) -> None:
        """Switch on or off the rules that depend on the fund as a whole."""
        book, subject = self.book, FundSubject(self.book)
        lines = book.lists.get(CREDIT_LINES)
        for supervisor in self.supervisors:
            if supervisor.subject.fund is None:
                continue
            conditions: dict[Rule, bool | Missing] = {}
            for rule in supervisor.exposure.rule_set.rules:
                if rule.monitored_with and rule.monitored_with not in book.lists:
                    conditions[rule] = False
                elif rule.when or rule.monitored_with:
                    has_book = book.account.closed is not None
                    conditions[rule] = has_book and (rule.when(subject) if rule.when else True)
            supervisor.exposure.set_conditions(conditions, lines.amounts if lines else {})

    def update(self, sources: Iterable[str] = ()) -> None:
        """Count again the records that changed, and those that depend on `sources`."""
        book = self.book
        book.moved.update(sources)
        while book.stale or book.moved:
            for source in book.moved:
                book.stale.update(self._dependents.get(source, ()))
                book.stale.update((book.positions, key) for key in self._holdings.keys_of(source))
            book.moved.clear()
            while book.stale:
                self._count_again(book.stale.pop())

    def reprice(self, names: set[str], worths: Mapping[str, Decimal]) -> None:
        """These have new prices. `worths` has the yuan for a unit of each, where that is known."""
        self._holdings.reprice(worths)
        book = self.book
        for source in names.intersection(self._dependents):
            for record in self._dependents[source]:
                (self._outdated if record[0] is book.orders else book.stale).add(record)
        for supervisor in self.supervisors if self._outdated else ():
            supervisor.outdated.add(self._hold_again)
        self.update()

    def reserve(self, order: OpenOrder, measure: Measure | None) -> None:
        """Hold an accepted order's room. `measure` is what it has just been judged by."""
        record = (self.book.orders, order.rest.order)
        self.book.orders.put(order.rest.order, order)
        self._link(record, self._sources_of(order))
        self._hold(record, order, measure)
        self.update()

    def bring_holds_up_to_date(self) -> None:
        """Only an order reads them, so prices leave them until one comes to any fund of a pool."""
        for supervisor in self.supervisors:
            while supervisor.outdated:
                supervisor.outdated.pop()()

    def postings_in(self, exposure: Exposure) -> Iterator[list[Posting]]:
        """What each record adds to those totals."""
        for table, key in self.book.records():
            if table is self.book.positions and key in self._holdings:
                yield self.postings(exposure, self._position_lines(table[key]))
            else:
                yield exposure.postings.get((table, key), [])

    def _hold_again(self) -> None:
        while self._outdated:
            record = self._outdated.pop()
            self._hold(record, self.book.orders.get(record[1]))

    def _count_again(self, record: RecordKey) -> None:
        book, (table, key) = self.book, record
        found = table.get(key)
        if table is book.orders:
            self._link(record, self._sources_of(found))
            self._hold(record, found)
            return
        if table is book.positions:
            if found and (costed := _with_cost(book.market, found)) is not found:
                book.set_position(found := costed)
            is_plain, name = self._holdings.count(key, found), key.partition(":")[2]
            self._note_holder(name)
            if is_plain or found is None:
                if record not in self._sources:
                    return
                found = None
        self._link(record, self._sources_of(found))
        lines = self._lines(found)
        entries = {line.facts.entry for line in lines}
        for supervisor in self.supervisors:
            exposure = supervisor.exposure
            if record in exposure.postings or not entries.isdisjoint(
                exposure.rule_set.addends_by_entry
            ):
                exposure.post(record, self.postings(exposure, lines))

    def postings(self, exposure: Exposure, lines: list[Line]) -> list[Posting]:
        routes, rule_set, profile = self._classifier.routes, exposure.rule_set, self._profile
        return [(found, line) for line in lines if (found := routes(rule_set, profile, line.facts))]

    def valued(self, ticket: Ticket) -> tuple[list[Line], list[Line]]:
        """A trade's lines at its own price and at the last. One list if the two are the same."""
        price = ticket.trade.price
        own = trade_lines(self.book, ticket, price)
        market = self.book.market
        last = price if ticket.is_deal or ticket.is_bid else market.price(ticket.trade.instrument)
        return own, own if last == price else trade_lines(self.book, ticket, last)

    def effect(self, exposure: Exposure, own: list[Line], last: list[Line]) -> Effect:
        tally = Tally(self.postings(exposure, own))
        return Effect(tally, tally if last is own else Tally(self.postings(exposure, last)))

    def ticket_or_lack(self, trade: Trade) -> Ticket | Missing:
        """How a waiting fill or an open order would be booked now. Neither can be refused."""
        try:
            return ticket_for(self.book, trade, self.book.today, filled=True)
        except BadEvent:
            return Missing(trade.instrument, f"a kind that allows the side {trade.side}")

    def _hold(
        self, record: RecordKey, order: OpenOrder | None, measure: Measure | None = None
    ) -> None:
        claim, holds = self._room_for(order, measure) if order else (None, repeat(None))
        self.availability.hold(record[1], claim)
        for supervisor, hold in zip(self.supervisors, holds, strict=False):
            if hold or record in supervisor.exposure.holds:
                supervisor.exposure.hold(record, hold)

    def _room_for(
        self, order: OpenOrder, measure: Measure | None
    ) -> tuple[Claim | None, Iterable[Hold | None]]:
        rest = order.rest
        measure = None if order.consents else measure or self.screen.measure(rest)
        # What it could no longer close, its fill would open the other way.
        closes = measure.plan.closes if measure else None
        if measure and not (closes and self.book.quantity(closes, rest.instrument) < rest.quantity):
            return measure.claim, map(measure.hold, measure.plan.parts)
        ticket, claim = self.ticket_or_lack(rest), None
        if isinstance(ticket, Missing):
            own = last = [valuation.unknown_line(Facts("holdings", ticket, "long"), ticket)]
        else:
            own, last = self.valued(ticket._replace(consents=order.consents))
            claim = claim_of(
                self.book, [ticket], self.effect(self.supervisors[0].exposure, own, last)
            )
        holds = []
        for exposure in (supervisor.exposure for supervisor in self.supervisors):
            at_own = self.postings(exposure, own)
            holds.append(
                exposure.hold_for(at_own, at_own if last is own else self.postings(exposure, last))
            )
        return claim, holds

    def _lines(self, record: Any) -> list[Line]:
        match record:
            case Position():
                return self._position_lines(record)
            case Account():
                return valuation.account_lines(self.name, record)
            case Obligation():
                return valuation.obligation_lines(record)
            case Turnover():
                return [valuation.turnover_line(record)]
            case Deal():
                return valuation.deal_lines(self.book.market, record)
            case Dealt() if record.booked_on == self.book.today:
                ticket = ticket_of(self.book, record)
                return [dealing_line(self.book.market, ticket, record.fill.price)]
            case Booked():
                return self._waiting_lines(record)
        return []

    def _position_lines(self, position: Position) -> list[Line]:
        book, name = self.book, position.instrument
        price = book.market.price(name)
        if position.side == "long":
            return valuation.position_lines(
                book.market, position, price, book.pledged.get(name, ZERO)
            )
        option = book.market.instruments.get(name)
        covered = book.cover(option.underlying)[0] if option and option.underlying else {}
        return valuation.position_lines(
            book.market, position, price, covered=covered.get(name, ZERO)
        )

    def _waiting_lines(self, waiting: Booked) -> list[Line]:
        """What waits could count anywhere, though a trade leaves NAV as it is."""
        lack: Ticket | Missing = Missing(self.name, "opening book")
        if self.book.account.closed and isinstance(waiting.event, Fill):
            lack = self.ticket_or_lack(waiting.event)
        if not isinstance(lack, Missing):
            return []
        return [valuation.unknown_line(Facts("holdings", lack, "long"), lack, ZERO)]

    def _sources_of(self, record: Any) -> set[str]:
        """The instruments and issuers whose data a record's lines depend on."""
        match record:
            case None | Account() | Obligation():
                return set()
            case OpenOrder():
                record = record.rest
            case Turnover():
                return terms_of([record.instrument])
            case Dealt() if record.booked_on == self.book.today:
                # Or each fill and price would count all the day's fills in that instrument again.
                sources = self._sources_of(record.fill)
                return sources if record.fill.side in ("lend", "borrow") else terms_of(sources)
            case Booked() if isinstance(record.event, Fill):
                record = record.event
            case Dealt() | Booked():
                return set()
        sources = {record.instrument}
        instrument = self.book.market.instruments.get(record.instrument)
        if instrument and instrument.kind == "option" and instrument.underlying:
            sources.add(instrument.underlying)
        if not isinstance(record, Position) and (record.collateral or record.counterparty):
            sources.update(item.instrument for item in record.collateral)
            sources.update([record.counterparty] if record.counterparty else [])
        return sources

    def _link(self, record: RecordKey, sources: set[str]) -> None:
        old = self._sources.get(record, _NONE)
        if old == sources:
            return
        for source in old - sources:
            self._dependents[source].remove(record)
            if not self._dependents[source]:
                del self._dependents[source]
                self._note_holder(source)
        for source in sources - old:
            self._dependents.setdefault(source, set()).add(record)
            self._holders[source].add(self.name)
        if sources:
            self._sources[record] = sources
        else:
            del self._sources[record]

    def _note_holder(self, source: str) -> None:
        if source in self._dependents or self._holdings.keys_of(source):
            self._holders[source].add(self.name)
        else:
            self._holders[source].discard(self.name)


def terms_of(sources: Iterable[str]) -> set[str]:
    """Stands for their reference data alone, without their prices or how much of them is held."""
    return {f"\t{source}" for source in sources}


def _with_cost(market: Market, position: Position) -> Position:
    """Fix a position's cost and premium as soon as the facts allow."""
    if position.cost is None and isinstance(price := market.price(position.instrument), Decimal):
        # The opening book had no price for it, so the first one stands for its cost.
        position = replace(position, cost=position.quantity * price)
    if position.premium is None and position.cost is not None:
        option = market.instruments.get(position.instrument)
        point = market.yuan_per_point(option) if option and option.kind == "option" else None
        if isinstance(point, Decimal):
            position = replace(position, premium=position.cost * point)
    return position
