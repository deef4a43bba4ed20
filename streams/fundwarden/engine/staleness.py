"""Finds the prices and exchange rates that are too old to trust."""

from collections.abc import Iterable
from datetime import date

from fundwarden.engine.market import Market
from fundwarden.mandates.conditions import Missing
from fundwarden.model.calendar import Period


def stale_quotes(
    market: Market, instruments: Iterable[str], today: date, stale_after: Period
) -> dict[Missing, date]:
    """Each with the day it dates from. A suspended security is expected to have none newer."""
    stale = {}
    for name in instruments:
        instrument = market.instruments.get(name)
        if instrument is None or instrument.suspended:
            continue
        quotes = [Missing(name, "price")]
        quotes += (
            [Missing(instrument.currency, "exchange rate")] if instrument.currency != "CNY" else []
        )
        for quote in quotes:
            day = market.quoted_on(quote)
            if day and day < today and market.calendar.add(day, stale_after) < today:
                stale[quote] = day
    return stale
