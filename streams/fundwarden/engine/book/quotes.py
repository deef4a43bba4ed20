"""Decides what a new price or exchange rate does to the last one.

- An older one never replaces a newer one.
- One that jumps implausibly, or whose stamp is implausibly far ahead, is applied. But it keeps the
  last trusted quote as its `earlier`, and until it is confirmed an order must pass at both. If it
  follows another jump that could have been real, that one is kept as the `earlier`'s own `earlier`.
- Each basis keeps a quote of its own.
"""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine.book.instruments import (
    DAY_CLOSES,
    DAY_OPENS,
    EVENING,
    calendar_of,
    has_daily_limit,
    is_night_trade,
    is_quoted_all_day,
    widest_move,
)
from fundwarden.engine.book.records import Quote
from fundwarden.model.calendar import DAY, Calendar, at
from fundwarden.model.events import Instrument

# An event that is stamped this near its receipt is happening now.
REAL_TIME = timedelta(minutes=10)
# An exchange rate that moves by more than this factor has jumped.
WIDEST_RATE_MOVE = Decimal("1.1")
# A move of this factor is a misplaced point. More ticks from the same feed do not confirm it.
_MISPLACED_POINT = Decimal(8)
_CONFIRMED_AFTER = timedelta(minutes=5)
# After so long with no quote, only a misplaced point is implausible.
_LONG_GAP = 14 * DAY
_LAST_MINUTES = time(14, 55)
_SESSIONS = ((time(9, 30), time(11, 30)), (time(13), DAY_CLOSES))
# One half-day session.
_STALE_AFTER = timedelta(hours=2)


class MarketTime(NamedTuple):
    """What the engine knows of the present, when a quote comes."""

    calendar: Calendar
    # The first trading day that has not closed. None before any book or close.
    day: date | None
    # The time of receipt, while the market data is live.
    received: datetime | None

    def is_ahead(self, stamp: datetime) -> bool:
        """Whether a stamp may be of a time that has not come. It then holds back no later tick."""
        if self.received:
            return stamp > self.received + REAL_TIME
        return self.day is not None and stamp.date() > self.day

    def is_far_ahead(self, stamp: datetime) -> bool:
        """With only stamps to go by, the next trading day may just mean that a close is late."""
        if self.received or self.day is None:
            return self.is_ahead(stamp)
        return stamp.date() > self.calendar.day_after(self.day)


def next_quote(
    now: MarketTime, instrument: Instrument | None, old: Quote | None, new: Quote, widest: Decimal
) -> Quote | None:
    """The quote that stands after `new`. None if `new` changes nothing."""
    if is_night_trade(instrument, new.time) and _is_of_last_night(now, old, new.time):
        new = replace(new, time=_last_night(now.calendar, new.time))
        if old and old.time > new.time and not (now.received or old.earlier):
            # It could also be tonight's, after a feed that stopped and before a late close.
            return replace(old, earlier=new) if old.time.date() == now.day else None
    if old is None:
        return new
    trusted = old.earlier or replace(old, others=())
    if new.time < old.time and not now.is_ahead(old.time):
        return _with_late(old, new, widest)
    if new.time < old.time and _alone(new) == _alone(trusted):
        # A repeat says nothing about the price whose stamp is wrong.
        return None
    is_same_jump = old.jumped and is_near(old.price, new.price, widest)
    if old.jumped and not is_same_jump and is_near(trusted.price, old.price, _MISPLACED_POINT):
        trusted = replace(trusted, earlier=_alone(old))
    if new.time < trusted.time:
        if not now.is_ahead(trusted.time) or new.time.date() < (now.day or date.min):
            return None
        # One of the two stamps is wrong.
        new = replace(new, earlier=trusted)
    elif is_jump(trusted, new, widest) and not _expires_worthless(instrument, new):
        if not _confirms(instrument, old, new, widest) or now.is_far_ahead(new.time):
            new = replace(new, earlier=trusted, jumped=old.jumped if is_same_jump else new.time)
    elif now.is_far_ahead(new.time):
        new = replace(new, earlier=trusted)
    return _with_others(new, old)


def is_near(one: Decimal, other: Decimal, widest: Decimal) -> bool:
    return one <= other * widest and other <= one * widest


def is_jump(trusted: Quote, new: Quote, widest: Decimal) -> bool:
    if not trusted.price:
        # Only what can expire worthless has a price of 0.
        return False
    is_long_after = new.time - trusted.time > _LONG_GAP
    return not is_near(
        trusted.price, new.price, max(widest, _MISPLACED_POINT) if is_long_after else widest
    )


def is_misplaced_point(instrument: Instrument | None, quote: Quote) -> bool:
    """Whether a price in doubt is likely a misplaced point. An option's real moves are as large."""
    is_geared = widest_move(instrument) >= _MISPLACED_POINT
    return not (is_geared or is_near((quote.earlier or quote).price, quote.price, _MISPLACED_POINT))


def confirmed(quote: Quote) -> Quote:
    return replace(quote, earlier=None, jumped=None)


def is_left_behind(
    calendar: Calendar, instrument: Instrument | None, stamp: datetime, now: datetime
) -> bool:
    """Whether a half-day session has passed since a quote or, for a daily one, a trading day.

    An exchange rate has no `instrument`.
    """
    if now - stamp <= _STALE_AFTER:
        return False
    if instrument is None or not is_quoted_all_day(instrument):
        return calendar.day_after(stamp.date()) < now.date()
    calendar = calendar_of(instrument, calendar)
    day, traded = calendar.on_or_after(stamp.date()), timedelta()
    while day <= now.date() and traded <= _STALE_AFTER:
        for opens, closes in _SESSIONS:
            traded += max(min(at(day, closes), now) - max(at(day, opens), stamp), timedelta())
        day = calendar.day_after(day)
    return traded > _STALE_AFTER


def _confirms(instrument: Instrument | None, old: Quote, new: Quote, widest: Decimal) -> bool:
    """Whether the market has gone on trading near a price that jumped. A repeat shows nothing."""
    if not (old.earlier and old.jumped) or new.time < old.jumped + _CONFIRMED_AFTER:
        return False
    was = old.earlier.price
    # A fall past a daily limit is a corporate action that has not been sent.
    is_past_limit = instrument is not None and has_daily_limit(instrument) and new.price < was
    is_possible = is_near(was, new.price, _MISPLACED_POINT) and not is_past_limit
    return is_possible and new.price != old.price and is_near(old.price, new.price, widest)


def _expires_worthless(instrument: Instrument | None, new: Quote) -> bool:
    """Before its last day, an option's 0 may well mean that it has not traded."""
    last_day = instrument.maturity if instrument else None
    return not new.price and (last_day or date.max) <= new.time.date()


def _is_of_last_night(now: MarketTime, old: Quote | None, stamp: datetime) -> bool:
    """Whether a night tick carries the date of its trading day, and not that of its evening."""
    if not now.calendar.is_trading_day(stamp.date()):
        return False
    if now.received:
        return now.is_ahead(stamp)
    if now.day is None or stamp.date() < now.day or stamp.time() < EVENING:
        return False
    return old is None or old.time < at(stamp.date(), _LAST_MINUTES)


def _last_night(calendar: Calendar, stamp: datetime) -> datetime:
    evening = calendar.on_or_before(stamp.date() - DAY)
    return at(evening if stamp.time() >= EVENING else evening + DAY, stamp.time())


def _with_late(old: Quote, late: Quote, widest: Decimal) -> Quote | None:
    """A late quote can still be the last that is trusted, or the latest on its own basis."""
    trusted, standing = old.earlier or _alone(old), old
    is_plausible = not is_jump(trusted, late, widest)
    if old.jumped and is_plausible and trusted.time <= late.time and not _outranks(trusted, late):
        standing = replace(old, earlier=replace(late, earlier=trusted.earlier))
        standing = standing if is_jump(late, old, widest) else confirmed(old)
    if any(x.time > late.time for x in (old, *old.others) if x.basis == late.basis):
        return None if standing is old else standing
    others = tuple(x for x in old.others if x.basis != late.basis)
    if not _outranks(late, old):
        return replace(standing, others=(late, *others))
    late = replace(late, others=(_alone(old), *others))
    return late if is_plausible else replace(late, earlier=trusted, jumped=late.time)


def _with_others(new: Quote, old: Quote) -> Quote:
    """A new quote replaces the one on its own basis, and keeps those on other bases."""
    if old.basis == new.basis and not old.others:
        return new
    earlier = [x for x in (_alone(old), *old.others) if x.basis != new.basis]
    if _outranks(old, new):
        return replace(old, others=(_alone(new), *earlier[1:]))
    return replace(new, others=tuple(earlier))


def _alone(quote: Quote) -> Quote:
    return Quote(quote.price, quote.time, quote.basis)


def _outranks(old: Quote, new: Quote) -> bool:
    """A day's settlement price stands against that day's closing price and last ticks.

    One that is stamped before the day session is the previous day's.
    """
    is_same_day = old.time.date() == new.time.date() and old.time.time() >= DAY_OPENS
    if old.basis != "settlement" or new.basis == "settlement" or not is_same_day:
        return False
    return new.basis is not None or (old.time.time() >= DAY_CLOSES and new.time.time() < EVENING)
