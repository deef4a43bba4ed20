"""A portfolio keeps every total that counts a fund in step with the fund's book.

The book marks each record that changes. `update` takes that record's old lines out of the totals of
the fund and its pools, and adds the new ones.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import chain, compress
from operator import ne, not_
from typing import Any, get_args

from fundwarden.engine.book.book import EARMARKS, Book, RecordKey
from fundwarden.engine.book.fixed_point import Whole
from fundwarden.engine.book.market import stale_quotes
from fundwarden.engine.book.positions import instrument_of, position_key
from fundwarden.engine.book.records import OpenOrder
from fundwarden.engine.book.state import State
from fundwarden.engine.booking.corporate_actions import ActionSchedule
from fundwarden.engine.booking.record_lines import lines_of, with_cost
from fundwarden.engine.breaches.alerts import Alerts
from fundwarden.engine.breaches.cases import Cases
from fundwarden.engine.breaches.monitor import LimitMonitor
from fundwarden.engine.exposure.classifier import Classifier
from fundwarden.engine.exposure.dependencies import Dependencies, FundsBySource
from fundwarden.engine.exposure.exposure import Exposure
from fundwarden.engine.exposure.holdings import Holdings
from fundwarden.engine.exposure.totals import Group, Posting, RunningTotals
from fundwarden.engine.funds import lists
from fundwarden.engine.funds.day_trades import DayTrades
from fundwarden.engine.reservations.order_impact import ImpactCalculator, OrderImpact
from fundwarden.engine.reservations.reservations import Reservations
from fundwarden.engine.valuation.collateral import unnamed_loans
from fundwarden.engine.valuation.earmarks import pledged_unit_lines
from fundwarden.engine.valuation.facts import FundFacts, FundProfile
from fundwarden.engine.valuation.lines import Line, asset_line, once_settled
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import CREDIT_LINES, Entry, OrderTerms
from fundwarden.mandates.rules import NAV, Mandate, Rule, RuleSet


class Portfolio:
    def __init__(
        self,
        state: State,
        book: Book,
        classifier: Classifier,
        schedule: ActionSchedule,
        by_source: FundsBySource,
        day_trades: DayTrades,
    ) -> None:
        self.day_trades = day_trades
        # All the funds of the manager, with this one.
        self.sisters: list[Portfolio] = []
        self.book = book
        self.schedule = schedule
        self.cases = Cases(state, book, lambda: self.alerts)
        # Both lists have the mandate first, then the house limits, then the fund's pools.
        self.monitors: list[LimitMonitor] = []
        self.exposures: list[Exposure] = []
        # The fund's mandate, and then any house limits.
        self.mandates: list[Mandate] = []
        self.mandate: Mandate
        # Those of their terms for orders that differ from the defaults.
        self.order_terms: list[OrderTerms] = []
        # The issuers and instruments that a list's unknown member may be meant as.
        self.misspelt: dict[str, Missing] = {}
        # The rules that wait for a parameter or a list.
        self.not_monitored: list[str] = []
        self.unmonitored_by_class: dict[Hashable, Any] = {}
        self._profile: FundProfile
        self._classifier = classifier
        self._holdings = Holdings(book, classifier)
        self._dependencies = Dependencies(book, by_source)
        # The exposures that count each kind of line, and what each record has added to them.
        self._counting: dict[Entry, list[Exposure]] = {}
        self._posted: dict[RecordKey, list[tuple[Exposure, Posting]]] = {}
        self.impacts = ImpactCalculator(book, classifier)
        self.reservations = Reservations(book, self.impacts, self._dependencies, self.postings)
        book.counts_pledge = self._counts_pledge

    @property
    def name(self) -> str:
        return self.book.fund.fund

    @property
    def totals(self) -> RunningTotals:
        return self.exposures[0].totals

    @property
    def alerts(self) -> Alerts:
        return self.monitors[0].lifecycle.alerts

    @property
    def nav(self) -> Decimal | None:
        is_unknown = any(gap.is_unquantified for gap in self.totals.gaps_in(NAV))
        return None if is_unknown else self.totals.get(NAV)

    @property
    def rules(self) -> list[Rule]:
        return [rule for each in self.monitors for rule in each.exposure.rule_set.rules]

    @property
    def tracks_index(self) -> bool:
        return self._profile.tracks_index

    def set_mandates(self, mandates: list[Mandate]) -> None:
        self.mandates, self.mandate = mandates, mandates[0]
        terms = (mandate.document.orders for mandate in mandates)
        self.order_terms = [x for x in terms if x.model_fields_set]

    def depends_on(self, sources: set[str]) -> bool:
        """Whether the fund holds, or has a record that names, any of these instruments."""
        is_named = not sources.isdisjoint(self._dependencies.dependents)
        return is_named or any(map(self.book.holds, sources))

    def class_of(self, instrument: str, counterparty: str | None) -> Hashable:
        known = self._classifier.class_of(self._profile, instrument, counterparty)
        return known and known[0]

    def awaits_list(self, rule: Rule) -> bool:
        """Whether the rule is not monitored until the fund supplies a list."""
        return bool(rule.monitored_with and rule.monitored_with not in self.book.lists)

    def stale_quotes(self, instruments: Iterable[str], day: date) -> dict[Missing, date]:
        return stale_quotes(self.book.market, instruments, day, self.mandate.document.stale_after)

    def attach(self, monitors: list[LimitMonitor]) -> None:
        self.monitors, self.exposures = monitors, [each.exposure for each in monitors]
        self._counting = {
            entry: [x for x in self.exposures if entry in x.rule_set.addends_by_entry]
            for entry in get_args(Entry)
        }
        for monitor in (x for x in monitors if x.subject.fund):
            monitor.cash_to_come = partial(self._cash_to_come, monitor.exposure)
        self.recount()

    def recount(self) -> None:
        """Count every record again, because the day or the fund's own terms changed."""
        book, exposures = self.book, self.exposures
        self._profile = FundProfile(book.fund, self.mandate.document, book.today, book.lists.rows)
        waiting = [rule.key for rule in self.rules if self.awaits_list(rule)]
        self.not_monitored = [*(x for each in self.mandates for x in each.not_monitored), *waiting]
        terms = (self._profile.terms, *self.mandates, *self.not_monitored)
        self.unmonitored_by_class = self._classifier.shared("unmonitored", *terms)
        self.misspelt = lists.misspelt(book)
        self._holdings.count_in(exposures, self._profile)
        self.reservations.count_in(exposures)
        self.impacts.count_in([exposure.rule_set for exposure in exposures], self._profile)
        self.check_conditions()
        book.inventory = None
        book.stale.update(book.records())
        self.update()

    def check_conditions(self) -> None:
        """Switch on or off the rules that depend on the fund as a whole."""
        book, subject = self.book, FundFacts(self.book)
        lines = book.lists.get(CREDIT_LINES)
        for monitor in self.monitors:
            if monitor.subject.fund is None:
                continue
            conditions: dict[Rule, bool | Missing] = {}
            for rule in monitor.exposure.rule_set.rules:
                if self.awaits_list(rule):
                    conditions[rule] = False
                elif rule.when or rule.monitored_with:
                    has_book = book.account.closed is not None
                    conditions[rule] = has_book and (rule.when(subject) if rule.when else True)
            monitor.exposure.set_conditions(conditions, lines.amounts if lines else {})

    def update(self, sources: Iterable[str] = ()) -> None:
        """Count again the records that changed, and those that depend on `sources`."""
        book = self.book
        stale, moved = book.stale, book.moved
        moved.update(sources)
        self.reservations.outdate_netting()
        while stale or moved:
            for source in moved:
                for dependent in self._dependencies.dependents.get(source, ()):
                    if dependent[0] is book.orders:
                        self.reservations.outdate(dependent[1])
                    else:
                        stale.add(dependent)
                if (key := position_key("long", source)) in book.positions.rows:
                    stale.add((book.positions, key))
                if source in book.shorts:
                    stale.add((book.positions, position_key("short", source)))
            moved.clear()
            while stale:
                self._count_again(stale.pop())
            # An empty set keeps its size until it is cleared.
            stale.clear()

    def reprice(self, names: set[str], unit_values: Mapping[str, Whole]) -> None:
        """Apply new prices of `names`. `unit_values` has those that are known, in billionths."""
        book, dependents = self.book, self._dependencies.dependents
        if book.own_prices.rows:
            unit_values = book.market.unit_values(names.intersection(book.instruments_held()))
        self._holdings.reprice(unit_values)
        keys = set[RecordKey]().union(*map(dependents.__getitem__, names.intersection(dependents)))
        self.reservations.outdate_prices(name for table, name in keys if table is book.orders)
        book.stale.update(key for key in keys if key[0] is not book.orders)
        self.update()

    def reserve(self, order: OpenOrder, impact: OrderImpact | None = None) -> None:
        """Put an accepted order on the book and reserve its room, unless it is filled already."""
        book = self.book
        if order.rest.quantity:
            book.orders.put(order.rest.order, order)
            self.reservations.reserve((book.orders, order.rest.order), impact)
            self.day_trades.note(book, (book.orders, order.rest.order))
        if book.stale or not order.rest.quantity:
            self.update()

    def orders_on(self, sources: set[str]) -> set[str]:
        """The open orders that depend on any of these instruments or issuers."""
        dependents = self._dependencies.dependents
        keys = chain.from_iterable(
            dependents[source] for source in sources.intersection(dependents)
        )
        return {name for table, name in keys if table is self.book.orders}

    def postings(self, exposure: Exposure, lines: list[Line]) -> list[Posting]:
        return self.postings_for(exposure.rule_set, lines)

    def postings_for(self, rule_set: RuleSet, lines: list[Line]) -> list[Posting]:
        routes, profile = self._classifier.routes, self._profile
        return [(found, line) for line in lines if (found := routes(rule_set, profile, line.facts))]

    def cash_later(self, exposure: Exposure, amount: Decimal, day: date) -> RunningTotals:
        """The change to the settled view if this much of its cash is still a receivable."""
        lines = once_settled(asset_line("cash", -amount), asset_line("receivables", amount, day))
        return RunningTotals(self.postings(exposure, lines))

    def _cash_to_come(self, exposure: Exposure, first: date) -> Iterator[RunningTotals]:
        for dip in self.reservations.availability.dips({}, first):
            yield self.cash_later(exposure, -dip.of_book, dip.day)

    def postings_in(self, exposure: Exposure) -> Iterator[list[Posting]]:
        """What each record adds to the exposure."""
        for table, key in self.book.records():
            if table is self.book.positions and key in self._holdings:
                yield self.postings(exposure, lines_of(self.book, table[key]))
            else:
                yield [x for each, x in self._posted.get((table, key), ()) if each is exposure]

    def groups_in(self, exposure: Exposure) -> dict[str, set[Group]]:
        """The groups of each total that the fund adds to."""
        groups: defaultdict[str, set[Group]] = defaultdict(set)
        for total, column in self._holdings.groups_in(exposure):
            groups[total].update(column)
        for each, (routes, _) in chain.from_iterable(self._posted.values()):
            for route in routes if each is exposure else ():
                groups[route.total].add(route.group)
        return groups

    def _counts_pledge(self, bond: str) -> bool:
        return any(
            route.amount in line.amounts
            for exposure in self.exposures
            for routes, line in self.postings(exposure, pledged_unit_lines(self.book, bond))
            for route in routes
        )

    def _count_again(self, key: RecordKey) -> None:
        book, (table, name) = self.book, key
        if table is book.orders or table is book.fills:
            self.day_trades.note(book, key)
        if table is book.orders:
            self.reservations.reserve(key)
            return
        if table is book.deals:
            book.outdate_repayments()
        elif name == EARMARKS and book.inventory:
            book.inventory.loans = None
        record = table.get(name)
        if table is book.positions:
            if record and (costed := with_cost(book.market, record)) is not record:
                book.set_position(record := costed)
            record = None if self._holdings.count(name, record) else record
            self._dependencies.note_position(instrument_of(name))
            book.note_holding(instrument_of(name))
            if instrument_of(name) in book.bonds and unnamed_loans(book):
                book.stale.add((book.derived, EARMARKS))
        self._dependencies.link(key, record)
        old, new = self._posted.pop(key, []), []
        routes, profile = self._classifier.routes, self._profile
        for line in lines_of(book, record) if record else ():
            for exposure in self._counting[line.facts.entry]:
                if found := routes(exposure.rule_set, profile, line.facts):
                    new.append((exposure, (found, line)))
        if new:
            self._posted[key] = new
        if table is book.accounts and len(old) == len(new):
            # A trade changes only one of the account's lines, so the others are not posted again.
            differs = list(map(ne, old, new))
            for exposure, posting in compress(new, map(not_, differs)):
                exposure.note(posting)
            old, new = list(compress(old, differs)), list(compress(new, differs))
        for exposure, posting in old:
            exposure.post(posting, -1)
        for exposure, posting in new:
            exposure.post(posting, 1)
