from datetime import date

import holidays
import pytest

from fundwarden.model.calendar import Period, bundled_calendar
from fundwarden.model.vocabulary import lowest_rating


def test_the_bundled_holidays_are_those_of_their_source():
    source = holidays.financial_holidays("XSHG", years=range(2015, 2031))

    assert bundled_calendar().holidays == {day for day in source if day.weekday() < 5}


@pytest.mark.parametrize(
    ("start", "period", "end"),
    [
        # Over National Day. Sunday 29 September was a working day, but not a trading day.
        (date(2024, 9, 26), Period(3, "trading days"), date(2024, 10, 8)),
        (date(2026, 12, 31), Period(1, "trading days"), date(2027, 1, 4)),
        (date(2040, 1, 6), Period(1, "trading days"), date(2040, 1, 9)),
        (date(2026, 11, 30), Period(3, "months"), date(2027, 2, 28)),
        (date(2026, 3, 2), Period(397, "days"), date(2027, 4, 3)),
    ],
)
def test_periods(start, period, end):
    assert bundled_calendar().add(start, period) == end


def test_only_a_range_that_touches_the_confirmed_one_extends_it():
    june = bundled_calendar().confirm(date(2027, 6, 1), date(2027, 6, 30), frozenset())
    january = bundled_calendar().confirm(date(2027, 1, 1), date(2027, 1, 31), frozenset())

    assert june.confirmed_through == date(2026, 12, 31)
    assert january.confirmed_through == date(2027, 1, 31)
    assert january.is_trading_day(date(2027, 1, 1))


@pytest.mark.parametrize(
    ("ratings", "lowest"),
    [
        (["AAAsf", "BBB-sf", "BBB"], "BBB-"),
        (["AA+(sf)", "A-1"], "AA+"),
        (["A-1"], None),
        (["AAA", "NR"], None),
        ([], None),
    ],
)
def test_the_lowest_rating_counts_and_an_unreadable_one_is_unknown(ratings, lowest):
    assert lowest_rating(ratings) == lowest
