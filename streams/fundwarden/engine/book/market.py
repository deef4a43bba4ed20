"""The market data that every fund shares: issuers, instruments, prices, rates and the calendar."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from functools import cache, partial
from itertools import repeat
from operator import attrgetter
from typing import Any

from fundwarden.engine.book import quotes
from fundwarden.engine.book import state as tables
from fundwarden.engine.book.closing_quotes import RATE, ClosingQuotes
from fundwarden.engine.book.fixed_point import Whole, all_scaled, scaled
from fundwarden.engine.book.instruments import (
    BEHAVIOURS,
    EVENING,
    behaviour,
    has_expired,
    is_night,
    multiplier_of,
    widest_move,
)
from fundwarden.engine.book.records import OwnPrices, Quote
from fundwarden.engine.book.state import State, StateTable
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import Size
from fundwarden.model.calendar import DAY, Calendar, Period, at
from fundwarden.model.events import (
    BadEvent,
    CalendarUpdate,
    ClosingBook,
    DayClose,
    ExchangeRate,
    Instrument,
    Issuer,
    MarketRules,
    MissingBook,
    Price,
    PriceConfirmation,
    Prices,
)
from fundwarden.model.numbers import ONE, ZERO, divide, plain

_PRICE = attrgetter("price")
_BUNDLED_RULES = MarketRules.model_construct(**dict[str, Any]())
# No kind of instrument takes a move of this factor for a jump.
_NEAR = min(declared.widest_move for declared in BEHAVIOURS.values())
# Gives prices as they would be after the corporate actions that have gone ex since their stamp.
ExPrices = Callable[[Mapping[str, Decimal], datetime], Mapping[str, Decimal]]
# This is longer than any holiday. A book that is further from the worker's clock is not today's.
RECENT = 14 * DAY


class MarketData:
    """Setting a quote, issuer or instrument returns the names whose holders must be revalued."""

    def __init__(self, state: State, calendar: Calendar) -> None:
        self.issuers = state.table(tables.ISSUERS)
        self.instruments = state.table(tables.INSTRUMENTS)
        self.prices = state.table(tables.PRICES)
        self.rates = state.table(tables.RATES)
        self.last_price: Callable[[str], Quote | None] = self.prices.get
        self.last_rate: Callable[[str], Quote | None] = self.rates.get
        self._calendar_updates = state.table(tables.CALENDAR_UPDATES)
        self._last_close = state.table(tables.LAST_CLOSE)
        self._closing_quotes = ClosingQuotes(state)
        self.sent_figures = state.table(tables.SENT_FIGURES)
        self._rules = state.table(tables.MARKET_RULES)
        self.rules = self._rules.get("rules") or _BUNDLED_RULES
        self.calendar = calendar
        # The last close that was for all funds, and the last that was for named funds only.
        self.closed = self._last_close.get("date") or date.min
        self._closed_for_some = self._last_close.get("named") or date.min
        # A group's size, such as an issuer's shares outstanding.
        self.size = cache(self._size)
        # The prices and rates that await confirmation, and those that `supposing` has replaced.
        self.in_doubt = {
            Missing(name, fact)
            for fact, table in (("price", self.prices), (RATE, self.rates))
            for name, quote in table.rows.items()
            if quote.earlier
        }
        self.supposed: set[Missing] = set()
        # The day being closed, set only while a close skips ahead of the funds' own day.
        self.closing: date | None = None
        # When a live worker received the present event. Elsewhere there are only stamps.
        self.received: datetime | None = None
        self._live = state.table(tables.LIVE)
        for _, update in self._calendar_updates.sorted():
            self.calendar = update.applied_to(self.calendar)
        self._issued: defaultdict[str, set[str]] = defaultdict(set)
        self._priced_in: defaultdict[str, set[str]] = defaultdict(set)
        # The instruments in yuan with a multiplier of 1. Each name maps to itself, so that all
        # holders share one copy of the string.
        self._valued_at_price: dict[str, str] = {}
        # Each instrument's unit value, kept here so that all holders share one copy of the number.
        self._unit_values: dict[str, Whole] = {}
        for instrument in self.instruments.rows.values():
            self._index(instrument)

    @property
    def latest_close(self) -> date:
        return max(self.closed, self._closed_for_some)

    def is_real_time(self, stamp: datetime) -> bool:
        return self.received is not None and abs(stamp - self.received) <= quotes.REAL_TIME

    def is_live(self, stamp: datetime, day: date | None, was_live: bool) -> bool:
        """Whether the time of receipt binds an event, for a book or a market that is on `day`.

        One real-time event makes it so, until both its day and the stamps are far from the clock.
        """
        if self.received is None or not was_live:
            return self.is_real_time(stamp)
        today = self.received.date()
        return abs(stamp.date() - today) <= RECENT or abs((day or today) - today) <= RECENT

    def live_receipt(self, stamp: datetime) -> datetime | None:
        """The present event's time of receipt, if the market data is live."""
        day = None if self.latest_close == date.min else self.latest_close
        return self.received if self.is_live(stamp, day, "market" in self._live) else None

    def note_stamp(self, stamp: datetime) -> None:
        """Call for each applied event that is about no one fund."""
        if self.is_real_time(stamp):
            self._live.put("market", True)

    def price(self, instrument: str) -> Decimal | Missing:
        quote = self.last_price(instrument)
        return quote.price if quote else Missing(instrument, "price")

    def quote(self, fact: Missing) -> Quote | None:
        return (self.last_price if fact.fact == "price" else self.last_rate)(fact.subject)

    def go_ex(self, instrument: str, day: date, cash: Decimal, ratio: Decimal) -> None:
        """Adjust a price from before an ex-date, so that NAV does not jump until the next one."""
        self._adjust(instrument, day, lambda price: ex_price(price, cash, ratio))

    def undo_ex(self, instrument: str, day: date, cash: Decimal, ratio: Decimal) -> None:
        # Fewer places than `ex_price` keeps, so that its rounding goes too.
        self._adjust(instrument, day, lambda price: divide(price * ratio + cash, 1, 8))

    def _adjust(self, instrument: str, day: date, change: Callable[[Decimal], Decimal]) -> None:
        def adjusted(quote: Quote) -> Quote:
            price = change(quote.price) if quote.time.date() < day else quote.price
            others, earlier = tuple(map(adjusted, quote.others)), quote.earlier
            return replace(quote, price=price, others=others, earlier=earlier and adjusted(earlier))

        if quote := self.prices.get(instrument):
            quote, widest = adjusted(quote), widest_move(self.instruments.get(instrument))
            # The action may explain a jump that came before it.
            if quote.earlier and quote.jumped and not quotes.is_jump(quote.earlier, quote, widest):
                quote = quotes.confirmed(quote)
            self._put_quote(Missing(instrument, "price"), quote)

    def pass_price_on(self, old: str, new: str, cash: Decimal, ratio: Decimal) -> bool:
        """Price what a merger gives from what it replaces. False if it has a price of its own."""
        quote, points = self.prices.get(old), [self.instruments[name] for name in (old, new)]
        given, got = map(self.yuan_per_point, points)
        if quote is None or new in self.prices or isinstance(given, Missing):
            return False
        if isinstance(got, Missing):
            return False

        def passed(quote: Quote) -> Quote:
            price = ex_price(quote.price * given, cash * given, ratio * got)
            earlier = quote.earlier and passed(quote.earlier)
            return replace(quote, price=price, others=(), earlier=earlier)

        self._put_quote(Missing(new, "price"), passed(quote))
        return True

    def drop_price(self, instrument: str, before: date) -> None:
        if (quote := self.prices.get(instrument)) and quote.time.date() < before:
            self.prices.put(instrument, None)
            self.in_doubt.discard(Missing(instrument, "price"))

    def yuan_per_point(self, instrument: Instrument) -> Decimal | Missing:
        """The yuan that one unit gains when its price rises by one."""
        multiplier, rate = multiplier_of(instrument), self.rate(instrument.currency)
        if isinstance(multiplier, Missing):
            return multiplier
        return rate if isinstance(rate, Missing) else multiplier * rate

    def rate(self, currency: str) -> Decimal | Missing:
        if currency == "CNY":
            return ONE
        quote = self.last_rate(currency)
        return quote.price if quote else Missing(currency, RATE)

    def unit_value(self, name: str) -> Whole | None:
        """One unit's value in billionths of a yuan. None if its terms, price or rate is unknown."""
        instrument, quote = self.instruments.get(name), self.last_price(name)
        if instrument is None or quote is None:
            return None
        if isinstance(point := self.yuan_per_point(instrument), Missing):
            return None
        if (unit_value := scaled(quote.price * point)) != self._unit_values.get(name):
            self._unit_values[instrument.instrument] = unit_value
        return self._unit_values[name]

    def unit_values(self, names: set[str]) -> dict[str, Whole]:
        """The unit values of instruments just priced. Most equal the price, which is quicker."""
        simple = self._valued_at_price
        plain = list(filter(None, map(simple.get, names)))
        prices = map(_PRICE, map(self.prices.rows.__getitem__, plain))
        unit_values = dict(zip(plain, all_scaled(prices), strict=True))
        self._unit_values.update(unit_values)
        unit_values.update(self._one_by_one(names.difference(unit_values)))
        return unit_values

    def _one_by_one(self, names: set[str]) -> dict[str, Whole]:
        return {name: value for name in names if (value := self.unit_value(name)) is not None}

    def _size(self, size: Size, group: str) -> Decimal | Missing:
        if size == "shares_outstanding":
            return self._shares_outstanding(group)
        table = self.instruments if size in ("outstanding", "offered") else self.issuers
        value: Decimal | None = getattr(table.get(group), size, None)
        if value and size == "abs_outstanding":
            return self._less_redeemed(self.issuers[group], value)
        return Missing(group, size) if value is None else value

    def _less_redeemed(self, originator: Issuer, figure: Decimal) -> Decimal:
        """Its ABS in issue, less those that have matured since the figure was last sent.

        The tranches that are known to be running stay, even if the figure was too low for them.
        """
        sent, today, name = originator.time.date(), self._day() or date.min, originator.issuer
        redeemed = running = ZERO
        for tranche in (self.instruments[x] for x in self._issued.get(name, ())):
            units = (tranche.outstanding or ZERO) if name in tranche.all_originators else ZERO
            if tranche.defaulted or tranche.maturity is None or tranche.maturity > today:
                running += units
            elif tranche.maturity > sent:
                redeemed += units
        return max(figure - redeemed, min(figure, running))

    def set_price(self, event: Price, ex: ExPrices) -> set[str]:
        if not event.price and not self._may_be_worthless(event.instrument):
            # Feeds send 0 for "no trade". Taken as a price, it would free headroom under limits.
            raise BadEvent("price", "must be greater than 0, except for an option or warrant")
        self._correct_closing_quotes("price", {event.instrument: event.price}, event)
        return self._set_prices(ex({event.instrument: event.price}, event.time), event)

    def set_prices(self, event: Prices, ex: ExPrices) -> set[str]:
        """A 0 that means "no trade" is skipped, so that the snapshot's other prices still count."""
        prices = event.prices
        if not all(prices.values()):
            prices = {name: x for name, x in prices.items() if x or self._may_be_worthless(name)}
        self._correct_closing_quotes("price", prices, event)
        return self._set_prices(ex(prices, event.time), event)

    def _set_prices(self, prices: Mapping[str, Decimal], event: Price | Prices) -> set[str]:
        now, stamp, basis = self._time(event.time), event.time, event.basis
        made = map(Quote, prices.values(), repeat(stamp), repeat(basis))
        new = dict(zip(prices, made, strict=True))
        is_usual = not (now.is_far_ahead(stamp) or is_night(stamp))
        last, instruments = self.prices.get, self.instruments.get
        # Nearly every tick is later than the last and near it, and simply takes its place.
        for name, price in prices.items():
            old = last(name)
            is_plain = old and is_usual and not (old.others or old.earlier) and old.basis == basis
            if old and is_plain and old.time <= stamp:
                was = old.price
                if price == was or (was < price * _NEAR and price < was * _NEAR):
                    continue
            instrument = instruments(name)
            quote = quotes.next_quote(now, instrument, old, new[name], widest_move(instrument))
            if quote:
                new[name] = quote
                self._note_doubt(Missing(name, "price"), quote)
            else:
                del new[name]
        self.prices.put_all(new)
        return set(new)

    def set_rate(self, event: ExchangeRate) -> set[str]:
        self._correct_closing_quotes(RATE, {event.currency: event.rate}, event)
        now, new = self._time(event.time), Quote(event.rate, event.time, event.basis)
        old, fact = self.rates.get(event.currency), Missing(event.currency, RATE)
        quote = quotes.next_quote(now, None, old, new, quotes.WIDEST_RATE_MOVE)
        return self._put_quote(fact, quote) if quote else set()

    def confirm_price(self, event: PriceConfirmation) -> set[str]:
        name = event.instrument
        fact = next((x for x in sorted(self.in_doubt) if x.subject == name), None)
        if fact is None or (quote := self.quote(fact)) is None:
            raise BadEvent("instrument", f"no price of {name} is in doubt")
        if not quotes.is_near(quote.price, event.price, quotes.WIDEST_RATE_MOVE):
            raise BadEvent("price", f"is far from the one in doubt, {plain(quote.price)}")
        return self._put_quote(fact, quotes.confirmed(quote))

    def confirm_closing_prices(self, day: date) -> None:
        """A close takes the last prices as its own, but confirms no misplaced point."""
        for fact in sorted(self.in_doubt.difference(self.before_misplaced_points())):
            if (quote := self.quote(fact)) and quote.time < at(day, EVENING):
                self._put_quote(fact, quotes.confirmed(quote))

    def before_misplaced_points(self) -> dict[Missing, Quote]:
        """The last trusted quote, for each price that is too far off for a close to confirm."""
        return {
            fact: quote.earlier
            for fact in self.in_doubt
            if (quote := self.quote(fact)) and quote.earlier
            if quotes.is_misplaced_point(self.instruments.get(fact.subject), quote)
        }

    def quotes_at_close(self, day: date) -> dict[Missing, Quote]:
        """The closing quotes of a day that has closed before, where later ones have come since."""
        kept, calendar = self._closing_quotes, self.calendar
        found = kept.changed() if kept.day == day else ()
        return {x: was for x, was, now in found if kept.is_later(calendar, x.subject, now.time)}

    def doubt_closing_prices(self, adjusted: Container[str]) -> set[str]:
        """Take back what the last close confirmed, and judge each quote since then again."""
        sources: set[str] = set()
        for fact, closing, last in self._closing_quotes.changed():
            if fact.subject in adjusted or not (last.earlier or closing.earlier):
                continue
            if last.time > closing.time:
                closing = self._after(fact, closing, quotes.confirmed(last)) or closing
            sources |= self._put_quote(fact, closing)
        return sources

    def _correct_closing_quotes(
        self, what: str, prices: Mapping[str, Decimal], event: Price | Prices | ExchangeRate
    ) -> None:
        kept, stamp = self._closing_quotes, event.time
        for name, price in prices.items() if kept.may_change(self.calendar, stamp) else ():
            old, new = kept.get(fact := Missing(name, what)), Quote(price, stamp, event.basis)
            if old and not kept.is_later(self.calendar, name, stamp):
                kept.put(fact, self._after(fact, old, new) or old)

    def _after(self, fact: Missing, old: Quote, new: Quote) -> Quote | None:
        instrument = self.instruments.get(fact.subject) if fact.fact == "price" else None
        widest = widest_move(instrument) if fact.fact == "price" else quotes.WIDEST_RATE_MOVE
        return quotes.next_quote(self._time(new.time), instrument, old, new, widest)

    def priced_by(self, fact: Missing) -> set[str]:
        """The instruments whose value follows a price or an exchange rate."""
        return {fact.subject} if fact.fact == "price" else set(self._priced_in[fact.subject])

    def priced_by_any(self, facts: Iterable[Missing]) -> set[str]:
        return set[str]().union(*map(self.priced_by, facts))

    @contextmanager
    def supposing(self, supposed: Mapping[Missing, Quote]) -> Iterator[None]:
        """Put other quotes in place for a while, without storing them."""
        real = {fact: self._table_of(fact).get(fact.subject) for fact in supposed}
        self.supposed.update(added := supposed.keys() - self.supposed)
        try:
            for fact, quote in supposed.items():
                self._table_of(fact).rows[fact.subject] = quote
            yield
        finally:
            self.supposed.difference_update(added)
            for fact, was in real.items():
                if was:
                    self._table_of(fact).rows[fact.subject] = was
                else:
                    del self._table_of(fact).rows[fact.subject]

    def _table_of(self, fact: Missing) -> StateTable[Quote]:
        return self.prices if fact.fact == "price" else self.rates

    def _put_quote(self, fact: Missing, quote: Quote) -> set[str]:
        self._table_of(fact).put(fact.subject, quote)
        self._note_doubt(fact, quote)
        return self.priced_by(fact)

    def _note_doubt(self, fact: Missing, quote: Quote) -> None:
        (self.in_doubt.add if quote.earlier else self.in_doubt.discard)(fact)

    def _time(self, stamp: datetime) -> quotes.MarketTime:
        return quotes.MarketTime(self.calendar, self._day(), self.live_receipt(stamp))

    def _day(self) -> date | None:
        """The first trading day that has not closed. Sizes depend on it."""
        closed = max(self.latest_close, self._last_close.get("book") or date.min)
        return None if closed == date.min else self.calendar.day_after(closed)

    def set_issuer(self, event: Issuer) -> set[str]:
        self.issuers.put(event.issuer, event)
        self.size.cache_clear()
        return {event.issuer, *self._issued[event.issuer]}

    def set_instrument(self, event: Instrument) -> set[str]:
        affected = {event.instrument}
        old = self.instruments.get(event.instrument)
        for members in self._indexes(old) if old else ():
            members.discard(event.instrument)
        self._index(event)
        for version in (old, event):
            if version and version.issuer and behaviour(version).is_share:
                affected |= {version.issuer, *self._issued[version.issuer]}
            if version and behaviour(version).is_option and version.underlying:
                # Calls on one underlying share the holding that covers them.
                affected.add(version.underlying)
        self.instruments.put(event.instrument, event)
        self.size.cache_clear()
        return affected

    def set_holidays(self, event: CalendarUpdate) -> None:
        self._calendar_updates.append(event)
        self.calendar = event.applied_to(self.calendar)
        self.size.cache_clear()

    def set_rules(self, event: MarketRules) -> None:
        self._rules.put("rules", event)
        self.rules = event

    def check_close(self, event: DayClose | ClosingBook | MissingBook) -> None:
        # An estimated holiday may turn out to be a trading day.
        is_holiday = self.calendar.is_confirmed(event.date) and event.date in self.calendar.holidays
        if is_holiday or event.date.weekday() >= 5:
            raise BadEvent("date", f"{event.date} is not a trading day")

    @property
    def can_reopen(self) -> date | None:
        """The last close, until it has been reopened."""
        return self._last_close.get("reopens")

    def note_closing(self, day: date) -> None:
        """Call when a close begins."""
        if day > self.latest_close:
            self._closing_quotes.save(self.calendar, day)
            self._last_close.put("reopens", day)
            for name in ("date", "named"):
                self._last_close.put(f"{name} before", self._last_close.get(name))

    def reopen(self) -> None:
        self.set_closed(self._last_close.get("date before"))
        self._last_close.put("named", named := self._last_close.get("named before"))
        self._closed_for_some = named or date.min
        self._last_close.put("reopens", None)

    def set_closed(self, day: date | None) -> None:
        self._last_close.put("date", day)
        self.closed, self.closing = day or date.min, None
        self.size.cache_clear()

    def set_closed_for_some(self, day: date) -> None:
        self._closed_for_some, self.closing = max(day, self._closed_for_some), None
        self._last_close.put("named", self._closed_for_some)
        self.size.cache_clear()

    def note_book(self, day: date) -> None:
        """Before the first close, the latest book shows which day the market is on."""
        self._last_close.put("book", max(day, self._last_close.get("book") or day))
        self.size.cache_clear()

    def note_books(self, closed: Iterable[date | None]) -> None:
        """After a book has been taken back: the day of each fund's last close or book."""
        latest, known = max(filter(None, closed), default=None), self._last_close.get("book")
        self._last_close.put("book", min(latest, known) if latest and known else None)
        self.size.cache_clear()

    def is_company(self, name: str) -> bool:
        return name in self.issuers or bool(self._issued.get(name))

    def _may_be_worthless(self, name: str) -> bool:
        instrument = self.instruments.get(name)
        return instrument is not None and behaviour(instrument).may_be_worthless

    def _index(self, instrument: Instrument) -> None:
        name = instrument.instrument
        for members in self._indexes(instrument):
            members.add(name)
        self._valued_at_price.pop(name, None)
        if instrument.currency == "CNY" and multiplier_of(instrument) == 1:
            self._valued_at_price[name] = name

    def _indexes(self, instrument: Instrument) -> list[set[str]]:
        companies = (instrument.issuer, *instrument.all_originators)
        return [self._priced_in[instrument.currency], *(self._issued[c] for c in companies if c)]

    def _shares_outstanding(self, issuer: str) -> Decimal | Missing:
        total = ZERO
        for name in sorted(self._issued[issuer]):
            instrument = self.instruments[name]
            if behaviour(instrument).is_share and instrument.issuer == issuer:
                if instrument.outstanding is None:
                    return Missing(name, "outstanding")
                total += instrument.outstanding
        return total


class OwnMarketData(MarketData):
    """The market as one fund sees it. Its closing book's prices stand until later ones come."""

    def __init__(self, market: MarketData, own: OwnPrices) -> None:
        self._market = market
        self.instruments, self.size = market.instruments, market.size
        self._unit_values = market._unit_values
        self.last_price = partial(_later, market.last_price, own.prices, own.time)
        self.last_rate = partial(_later, market.last_rate, own.rates, own.time)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._market, name)

    def unit_values(self, names: set[str]) -> dict[str, Whole]:
        return self._one_by_one(names)


def _later(
    last: Callable[[str], Quote | None], own: Mapping[str, Decimal], time: datetime, name: str
) -> Quote | None:
    quote, price = last(name), own.get(name)
    return quote if price is None or (quote and quote.time > time) else Quote(price, time)


def quote_on(last: Quote | None, basis: str) -> Quote | None:
    """The latest day's quote on that basis or on none. Within a day, a named basis wins."""
    known = [x for x in (last, *last.others) if x.basis in (basis, None)] if last else []
    return max(known, key=lambda x: (x.time.date(), x.basis is not None), default=None)


def stale_quotes(
    market: MarketData, instruments: Iterable[str], today: date, stale_after: Period
) -> dict[Missing, date]:
    """The prices and rates too old to trust, with their days. What cannot trade is exempt."""

    def is_stale(day: date) -> bool:
        return day < today and market.calendar.add(day, stale_after) < today

    stale = {}
    for name in instruments:
        instrument = market.instruments.get(name)
        if instrument is None or instrument.suspended or has_expired(instrument, today):
            continue
        price, rate = market.last_price(name), market.last_rate(instrument.currency)
        if price and is_stale(day := price.time.date()):
            stale[Missing(name, "price")] = day
        if rate and instrument.currency != "CNY" and is_stale(day := rate.time.date()):
            stale[Missing(instrument.currency, RATE)] = day
    return stale


def ex_price(price: Decimal, cash: Decimal, ratio: Decimal) -> Decimal:
    return divide(price - cash, ratio, 12) if ratio and price > cash else price
