"""Takes the funds through their days: an opening book, each close, and the start of the next."""

from collections.abc import Callable
from datetime import date

from fundwarden.engine import days, posttrade
from fundwarden.engine.accountant import Accountant, fee_base
from fundwarden.engine.actions import Schedule, apply_action
from fundwarden.engine.classifier import Classifier
from fundwarden.engine.dependencies import terms_of
from fundwarden.engine.fund_facts import record_close
from fundwarden.engine.market import Market
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.roster import Roster, supervisors_of
from fundwarden.engine.staleness import stale_quotes
from fundwarden.engine.supervisor import Trigger
from fundwarden.engine.usage import note_close
from fundwarden.model.calendar import DAY
from fundwarden.model.events import BadEvent, DayClose, Opening

# No book goes a year without a close, and a mistyped year would end every later day unjudged.
_FAR = 365 * DAY

Review = Callable[[list[Portfolio], Occasion, Trigger], None]


class Cycle:
    def __init__(
        self,
        market: Market,
        roster: Roster,
        classifier: Classifier,
        schedule: Schedule,
        review: Review,
        accountant: Accountant,
    ) -> None:
        self._accountant = accountant
        self._market = market
        self._roster = roster
        self._classifier = classifier
        self._schedule = schedule
        self._review = review

    def open(self, opening: Opening, occasion: Occasion) -> None:
        """Replace the book, and book the day's actions and events on it again."""
        portfolio = self._roster.portfolio(opening.fund)
        book = portfolio.book
        if book.account.closed and opening.date < book.account.closed:
            raise BadEvent("date", f"is before the fund's last close, {book.account.closed}")
        self._check_not_far(opening.date)
        if not self._opened() and self._market.closed >= opening.date + _FAR:
            # With no book here yet, there was nothing to tell that close's year was wrong by.
            self._market.set_closed(None)
        again = [booked for _, booked in book.daybook.sorted() if booked.day > opening.date]
        if opening.date >= book.today:
            days.lapse_orders(book)
        book.daybook.clear()
        for key, waiting in book.waiting.sorted():
            if waiting.day <= opening.date:
                book.put(book.waiting, key, None)
        days.load_opening(book, opening)
        # Their prices have gone ex already, so the NAV is right only with them.
        for action in self._schedule.applied():
            apply_action(book, action)
        members = self._roster.regroup([portfolio], occasion)
        portfolio.recount()
        book.set_account(previous_nav=portfolio.nav)
        record_close(book, opening.date, portfolio.nav)
        self._accountant.opened(portfolio, opening, occasion)
        members += self.apply_due_actions()
        days.start_day(book)
        posttrade.book_again(portfolio, again, self._schedule)
        portfolio.update()
        self._review(members, occasion, Trigger())
        posttrade.book_waiting(portfolio, self._schedule, occasion)

    def close(self, close: DayClose, occasion: Occasion) -> None:
        market, day = self._market, close.date
        market.check_close(close)
        if day <= market.closed:
            return
        self._check_not_far(day)
        everyone = self._roster.everyone()
        closing = [p for p in everyone if (p.book.account.closed or date.max) < day]
        if any(portfolio.book.today != day for portfolio in closing):
            # Closes were skipped, so the day being closed has yet to start.
            market.closing = day
            self.start_day(closing, occasion)
        for portfolio in closing:
            self._accountant.closing(portfolio, occasion)
            base = fee_base(portfolio)
            days.close_day(portfolio.book, day)
            portfolio.update()
            self._accountant.accrue(portfolio, day, base, occasion)
        for supervisor in supervisors_of(closing):
            own = self._roster.portfolios.get(supervisor.subject.fund or "")
            supervisor.cases.today = day
            last_close = (own.book.account.closed if own else None) or market.closed
            supervisor.review(occasion, Trigger(closing=last_close))
            supervisor.cases.forget_resolved()
        if occasion.at_close:
            occasion.at_close(day)
        market.set_closed(day)
        for portfolio in closing:
            self._end_day(portfolio, day, occasion)
        self._schedule.drop_old()
        self.start_day(everyone, occasion)

    def start_day(self, portfolios: list[Portfolio], occasion: Occasion) -> None:
        self._classifier.forget_all()
        members = self._roster.regroup(portfolios, occasion) + self.apply_due_actions()
        for portfolio in portfolios:
            if portfolio.book.account.closed:
                days.start_day(portfolio.book)
            portfolio.recount()
        self._review(members, occasion, Trigger())
        for supervisor in supervisors_of(members):
            supervisor.cases.reschedule(occasion)

    def apply_due_actions(self) -> list[Portfolio]:
        """Gives the funds that must be looked at again."""
        everyone = self._roster.everyone()
        books = [portfolio.book for portfolio in everyone if portfolio.book.account.closed]
        # An opening dated today puts one fund ahead, but the others must close on the old terms.
        due = self._schedule.start(min((book.today for book in books), default=date.min))
        names = {action.instrument for action in due}
        names |= terms_of(names)
        affected = set(self._roster.holding(names))
        for action in due:
            affected.update(p for p in everyone if apply_action(p.book, action))
        for portfolio in affected:
            portfolio.update(names)
        return [portfolio for portfolio in everyone if portfolio in affected]

    def _opened(self) -> list[date]:
        closes = (portfolio.book.account.closed for portfolio in self._roster.everyone())
        return [day for day in closes if day]

    def _check_not_far(self, day: date) -> None:
        last = max([self._market.closed, *self._opened()])
        if last != date.min and day >= last + _FAR:
            problem = f"{day} is a year or more after the last close, {last}"
            raise BadEvent("date", f"{problem}; if that is right, close a day between them first")

    def _end_day(self, portfolio: Portfolio, day: date, occasion: Occasion) -> None:
        book = portfolio.book
        held = book.instruments_held()
        stale = stale_quotes(self._market, held, day, portfolio.mandate.document.stale_after)
        portfolio.supervisors[0].cases.alerts.report_stale(occasion, stale)
        record_close(book, day, portfolio.nav)
        note_close(portfolio, day)
        days.end_day(book, day, portfolio.nav)


def supply_previous_nav(portfolio: Portfolio) -> None:
    """A price that comes late still gives the previous NAV, until the book first moves."""
    book = portfolio.book
    if book.account.closed and book.account.previous_nav is None and not book.daybook:
        book.set_account(previous_nav=portfolio.nav)
        record_close(book, book.account.closed, portfolio.nav)
        portfolio.check_conditions()
        portfolio.update()
