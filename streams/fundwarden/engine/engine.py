"""apply(event) gives outputs. The same events in the same order always give the same."""

from collections.abc import Mapping
from datetime import date
from decimal import localcontext
from typing import Any, assert_never

from fundwarden.engine import days, posttrade, pretrade
from fundwarden.engine.classifier import Classifier
from fundwarden.engine.market import Market
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.roster import Roster, supervisors_of
from fundwarden.engine.state import State, Table
from fundwarden.engine.supervisor import Supervisor, Trigger
from fundwarden.mandates.language import Document
from fundwarden.model import events
from fundwarden.model.calendar import Calendar
from fundwarden.model.numbers import EXACT
from fundwarden.model.outputs import Output

_MARKET, _REFERENCE = Trigger(), Trigger(reference=True)


class Engine:
    def __init__(
        self, mandates: Mapping[str, Document], calendar: Calendar, state: State | None = None
    ) -> None:
        """Totals are never loaded: they are counted again from the records in `state`."""
        self.state = state or State()
        with localcontext(EXACT):
            self.market = Market(self.state, calendar)
            self._classifier = Classifier(self.market)
            self.roster = Roster(self.state, self.market, self._classifier, mandates)
        self._moved: set[Supervisor] = set(supervisors_of(self.roster.everyone()))
        for supervisor in self._moved:
            supervisor.exposure.touched.clear()

    def apply(self, event: events.Event) -> list[Output]:
        """Raises BadEvent, having changed nothing, if the event cannot be applied."""
        occasion = Occasion(event)
        with localcontext(EXACT):
            self._apply(event, occasion)
        return occasion.outputs

    def take_changes(self) -> dict[Table[Any], set[str]]:
        """The records to write since this was last called."""
        for supervisor in self._moved:
            portfolio = self.roster.portfolios.get(supervisor.subject.fund or "")
            if portfolio is None:
                supervisor.publish({})
            elif portfolio.supervisors[0] is supervisor:
                unwatched = " ".join(portfolio.mandate.not_monitored)
                supervisor.publish({"day": str(supervisor.today), "not-monitored": unwatched})
        self._moved.clear()
        return self.state.take_changes()

    def _apply(self, event: events.Event, occasion: Occasion) -> None:
        market = self.market
        match event:
            case events.Order():
                portfolio = self.roster.portfolio(event.fund)
                occasion.outputs.append(pretrade.decide(portfolio, event, occasion))
            case events.Cancel():
                portfolio = self.roster.portfolio(event.fund)
                portfolio.book.put(portfolio.book.orders, event.order, None)
                portfolio.update()
            case events.Fill() | events.UnitFlow() | events.MarginTransfer() | events.Settlement():
                portfolio = self.roster.portfolio(event.fund)
                posttrade.receive(portfolio, event, occasion)
                self._moved.update(portfolio.supervisors)
            case events.Price():
                self._revalue(market.set_price(event), occasion, _MARKET)
            case events.ExchangeRate():
                self._revalue(market.set_rate(event), occasion, _MARKET)
            case events.Issuer():
                self._classifier.forget()
                self._revalue(market.set_issuer(event), occasion, _REFERENCE)
            case events.Instrument():
                self._classifier.forget()
                self._revalue(market.set_instrument(event), occasion, _REFERENCE)
            case events.Fund():
                self._review(self.roster.define(event, occasion), occasion, _REFERENCE)
            case events.MemberList() | events.Holders():
                portfolio = self.roster.portfolio(event.fund)
                if isinstance(event, events.MemberList):
                    portfolio.book.lists.put(event.list, event)
                else:
                    portfolio.book.holders.put("holders", event)
                portfolio.recount()
                self._review([portfolio], occasion, _REFERENCE)
            case events.Opening():
                self._open(event, occasion)
            case events.CalendarUpdate():
                market.set_holidays(event)
                self._start_day(self.roster.everyone(), occasion)
                for supervisor in supervisors_of(self.roster.everyone()):
                    supervisor.reschedule(occasion)
            case events.DayClose():
                self._close(event, occasion)
            case _:
                assert_never(event)

    def _revalue(self, sources: set[str], occasion: Occasion, trigger: Trigger) -> None:
        portfolios = self.roster.holding(sources)
        # A fact that was lacking only shows what the book already was, so it opens nothing at once.
        was_blind = {p.supervisors[0] for p in portfolios if trigger.reference and p.nav is None}
        for portfolio in portfolios:
            portfolio.update(sources)
            posttrade.supply_previous_nav(portfolio)
        for portfolio in portfolios:
            posttrade.book_waiting(portfolio, occasion)
        for supervisor in supervisors_of(portfolios):
            supervisor.review(occasion, _MARKET if supervisor in was_blind else trigger)
            self._moved.add(supervisor)

    def _open(self, opening: events.Opening, occasion: Occasion) -> None:
        portfolio = self.roster.portfolio(opening.fund)
        again = posttrade.open_book(portfolio, opening)
        self.roster.set_days([portfolio])
        posttrade.book_again(portfolio, again)
        self._review([portfolio], occasion, _MARKET)
        posttrade.book_waiting(portfolio, occasion)

    def _close(self, close: events.DayClose, occasion: Occasion) -> None:
        self.market.check_close(close)
        if close.date <= self.market.closed:
            return
        everyone = self.roster.everyone()
        closing = [p for p in everyone if (p.book.account.closed or date.max) < close.date]
        last_closes = {p.supervisors[0]: p.book.account.closed or date.min for p in closing}
        if any(portfolio.book.today != close.date for portfolio in closing):
            # Closes were skipped, so the day being closed has yet to start.
            self.market.closing = close.date
            self._start_day(closing, occasion)
        for portfolio in closing:
            posttrade.close_day(portfolio, close.date)
        for supervisor in supervisors_of(closing):
            supervisor.today = close.date
            last = last_closes.get(supervisor, self.market.closed)
            supervisor.review(occasion, Trigger(closing=last))
        self.market.set_closed(close.date)
        for portfolio in closing:
            posttrade.end_day(portfolio, close.date)
        self._start_day(everyone, occasion)

    def _start_day(self, portfolios: list[Portfolio], occasion: Occasion) -> None:
        self._classifier.forget()
        for supervisor in supervisors_of(portfolios):
            supervisor.today = date.min
        for portfolio in portfolios:
            if portfolio.book.account.closed:
                days.start_day(portfolio.book)
            portfolio.recount()
        self.roster.set_days(portfolios)
        self._review(portfolios, occasion, _MARKET)

    def _review(self, portfolios: list[Portfolio], occasion: Occasion, trigger: Trigger) -> None:
        for supervisor in supervisors_of(portfolios):
            supervisor.review(occasion, trigger)
            self._moved.add(supervisor)
