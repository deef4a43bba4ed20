"""Holds the room, the cash and the securities that a fund's open orders would take."""

from collections.abc import Callable, Iterable, Sequence
from itertools import repeat

from fundwarden.engine import valuation
from fundwarden.engine.availability import Availability, Claim, claim_of
from fundwarden.engine.book import Book, RecordKey
from fundwarden.engine.dependencies import Dependencies
from fundwarden.engine.exposure import Effect, Exposure, Hold
from fundwarden.engine.lines import Facts, Line
from fundwarden.engine.plans import Plan
from fundwarden.engine.record_lines import ticket_or_lack, valued
from fundwarden.engine.records import OpenOrder
from fundwarden.engine.screen import Measure, Screen
from fundwarden.engine.tally import Posting, Tally
from fundwarden.mandates.conditions import Missing

Postings = Callable[[Exposure, list[Line]], list[Posting]]


class Reservations:
    def __init__(
        self, book: Book, screen: Screen, dependencies: Dependencies, postings: Postings
    ) -> None:
        self.availability = Availability(book)
        self._book = book
        self._screen = screen
        self._dependencies = dependencies
        self._postings = postings
        self._exposures: Sequence[Exposure] = ()
        # The open orders whose room was worked out on an earlier price or holding.
        self._outdated: set[RecordKey] = set()
        # The plan by which each was held, if it has one.
        self._plans: dict[RecordKey, Plan] = {}

    def count_in(self, exposures: Sequence[Exposure]) -> None:
        """Each open order must then be held again."""
        for leaving in set(self._exposures) - set(exposures):
            leaving.outdated.discard(self._hold_again)
            for name in self._book.orders.rows:
                leaving.hold((self._book.orders, name), None)
        self._exposures = exposures
        self._plans.clear()

    def hold(self, key: RecordKey, measure: Measure | None = None) -> None:
        """Replace what an order holds. `measure` is what it has just been judged by."""
        order = self._book.orders.get(key[1])
        self._dependencies.link(key, order)
        self._outdated.discard(key)
        self._plans.pop(key, None)
        claim, holds = self._room_for(key, order, measure) if order else (None, repeat(None))
        self.availability.hold(key[1], claim)
        for exposure, hold in zip(self._exposures, holds, strict=False):
            if hold != exposure.holds.get(key):
                exposure.hold(key, hold)

    def outdate(self, key: RecordKey, *, by_price: bool) -> None:
        """Only an order reads what is held, so the work waits for one in any fund of a pool.

        Most pools count quantities, which no price changes.
        """
        self._outdated.add(key)
        plan = self._plans.get(key) if by_price else None
        for number in (0, *plan.priced) if plan else range(len(self._exposures)):
            self._exposures[number].outdated.add(self._hold_again)

    def bring_up_to_date(self) -> None:
        for exposure in self._exposures:
            while exposure.outdated:
                exposure.outdated.pop()()

    def _hold_again(self) -> None:
        while self._outdated:
            self.hold(self._outdated.pop())

    def _room_for(
        self, key: RecordKey, order: OpenOrder, measure: Measure | None
    ) -> tuple[Claim | None, Iterable[Hold | None]]:
        book, rest = self._book, order.rest
        measure = None if order.consents else measure or self._screen.measure(rest)
        # What it could no longer close, its fill would open the other way.
        closes = measure.plan.closes if measure else None
        if measure and not (closes and book.quantity(closes, rest.instrument) < rest.quantity):
            self._plans[key] = measure.plan
            return measure.claim, map(measure.hold, measure.plan.parts)
        ticket = ticket_or_lack(book, rest)
        if isinstance(ticket, Missing):
            own = last = [valuation.unknown_line(Facts("holdings", ticket, "long"), ticket)]
        else:
            own, last = valued(book, ticket._replace(consents=order.consents))
        at_own = [self._postings(exposure, own) for exposure in self._exposures]
        at_last = at_own if last is own else [self._postings(x, last) for x in self._exposures]
        holds = list(map(Exposure.hold_for, self._exposures, at_own, at_last))
        if isinstance(ticket, Missing):
            return None, holds
        return claim_of(book, [ticket], Effect(Tally(at_own[0]), Tally(at_last[0]))), holds
