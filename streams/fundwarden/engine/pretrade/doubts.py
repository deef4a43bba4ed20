"""Judges an order at every price that could be the true one.

A price that jumped makes no room until it is confirmed, so an order must pass at the earlier price
too. A holding with no price at all stops no order that would pass whatever that price is.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import TypeVar

from fundwarden.engine.book import clock
from fundwarden.engine.book.instruments import behaviour
from fundwarden.engine.book.market import MarketData
from fundwarden.engine.book.records import Quote
from fundwarden.engine.funds.portfolio import Portfolio
from fundwarden.engine.pretrade.judgement import Judgement
from fundwarden.engine.valuation.facts import issuer_of
from fundwarden.mandates.conditions import Missing
from fundwarden.model.events import Order

# With more prices in doubt than this, only the combinations that are likely to be worst are tried.
_FEW = 4
_MOST_UNPRICED = 16
_LOWEST, _HIGHEST = Decimal("1E-9"), Decimal("1E+12")
_Quotes = Mapping[Missing, Quote]
_T = TypeVar("_T")


def judge_at_any_price(
    portfolio: Portfolio, orders: Sequence[Order], judge: Callable[[], Judgement]
) -> Judgement:
    """`judge` tests the orders on the book as it then stands."""
    others = []
    if portfolio.book.market.in_doubt:
        others = at_earlier_prices(
            portfolio, partial(_judge_unpriced, portfolio, orders, judge), orders
        )
    # The present prices come last, since an accepted order reserves what it needs at those.
    judgement = _judge_unpriced(portfolio, orders, judge)
    for other in others:
        judgement.add(other, at_earlier_price=True)
    return judgement


def at_earlier_prices(
    portfolio: Portfolio, read: Callable[[], _T], orders: Sequence[Order] = ()
) -> list[_T]:
    """What `read` gives for each way in which the prices in doubt could be wrong."""
    found = []
    for quotes in _earlier_quotes(portfolio, orders):
        with _supposing(portfolio, quotes):
            found.append(read())
    return found


def _judge_unpriced(
    portfolio: Portfolio, orders: Sequence[Order], judge: Callable[[], Judgement]
) -> Judgement:
    """Each limit is linear in a price, so an order that passes at the extremes passes between."""
    judgement = judge()
    if not judgement.missing or judgement.violations or judgement.shortages:
        return judgement
    book, unpriced = portfolio.book, sorted(judgement.missing)
    traded = {order.instrument for order in orders}
    if len(unpriced) > _MOST_UNPRICED or not all(_is_unpriced(book.market, x) for x in unpriced):
        return judgement
    if any(fact.subject in traded for fact in unpriced):
        return judgement
    now = clock.fund_time(book)
    for high in (*unpriced, None):
        quotes = {x: Quote(_HIGHEST if x == high else _LOWEST, now) for x in unpriced}
        with _supposing(portfolio, quotes):
            supposed = judge()
        if not supposed.passes:
            return judgement
    supposed.impact = None
    return supposed


def _is_unpriced(market: MarketData, missing: Missing) -> bool:
    instrument = market.instruments.get(missing.subject)
    return missing.fact == "price" and not (instrument is None or behaviour(instrument).is_option)


def _earlier_quotes(portfolio: Portfolio, orders: Sequence[Order]) -> Iterator[_Quotes]:
    """Each way in which the prices that bear on the orders could be other than they seem."""
    market = portfolio.book.market
    named = {order.instrument for order in orders}
    named.update(item.instrument for order in orders for item in order.collateral)
    traded = list(filter(None, map(market.instruments.get, named)))
    named.update(x.underlying for x in traded if x.underlying)
    earlier: dict[Missing, Quote] = {}
    between: dict[Missing, Quote] = {}
    for fact in sorted(market.in_doubt):
        sources, quote = market.priced_by(fact), market.quote(fact)
        is_counted = not named.isdisjoint(sources) or _holders(portfolio, sources)
        if is_counted and quote and quote.earlier:
            if quote.earlier.price == quote.price and not quote.earlier.earlier:
                continue
            earlier[fact] = replace(quote, price=quote.earlier.price)
            if jumped := quote.earlier.earlier:
                between[fact] = replace(quote, price=jumped.price)
    facts = frozenset(earlier)
    if len(facts) <= _FEW:
        numbers = range(1, 2 ** len(facts))
        sets = [{x for bit, x in enumerate(earlier) if n >> bit & 1} for n in numbers]
    else:
        issuers = {issuer_of(market, x) for x in traded}
        fell = {x for x in facts if (q := market.quote(x)) and q.price < earlier[x].price}
        own = {x for x in facts if x.subject in named or _issuer(market, x.subject) in issuers}
        sets = [set(facts), fell, set(facts - fell), fell ^ own, set(facts - fell) ^ own]
    for each in filter(None, sets):
        yield {x: earlier[x] for x in sorted(each)}
        if not each.isdisjoint(between):
            yield {x: between.get(x, earlier[x]) for x in sorted(each)}


def _issuer(market: MarketData, name: str) -> str:
    instrument = market.instruments.get(name)
    return (issuer_of(market, instrument) if instrument else None) or name


def _holders(portfolio: Portfolio, sources: set[str]) -> list[Portfolio]:
    """The fund itself, and the sisters whose value counts in a limit that they share with it."""
    shares_value = any(
        x.subject.fund is None and x.exposure.priced_rules for x in portfolio.monitors
    )
    funds = portfolio.sisters if shares_value else [portfolio]
    return [fund for fund in funds if fund.depends_on(sources)]


@contextmanager
def _supposing(portfolio: Portfolio, quotes: _Quotes) -> Iterator[None]:
    """Revalue at other quotes, and then as before. Nothing is stored, and no alert follows."""
    market = portfolio.book.market
    sources = market.priced_by_any(quotes)
    holders = _holders(portfolio, sources)
    reviewed = [x for fund in holders for x in fund.exposures if not x.changes.totals]
    try:
        with market.supposing(quotes):
            for fund in holders:
                fund.update(sources)
            yield
    finally:
        for fund in holders:
            fund.update(sources)
        for exposure in reviewed:
            exposure.changes.clear()
