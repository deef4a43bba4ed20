"""Checks an order's own terms: its price, its size, and whether its instrument can trade.

These need no running totals. A price band rejects. The others warn, unless the mandate or a house
limit says that they reject.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal

from fundwarden.engine.book import clock
from fundwarden.engine.book.book import Book
from fundwarden.engine.book.instruments import (
    behaviour,
    has_ended,
    has_expired,
    smallest_order,
    widest_move,
)
from fundwarden.engine.book.market import quote_on
from fundwarden.engine.book.quotes import is_left_behind
from fundwarden.engine.book.records import Quote
from fundwarden.engine.breaches import wording
from fundwarden.engine.breaches.alerts import STALE_PRICE
from fundwarden.engine.funds.portfolio import Portfolio
from fundwarden.engine.pretrade import findings, sister_trades
from fundwarden.engine.reservations.availability import lots_allowed
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import PriceBand
from fundwarden.model.events import Fill, Instrument, Order, Trade
from fundwarden.model.numbers import ZERO, divide, plain
from fundwarden.model.outputs import Finding
from fundwarden.model.text import Words, amount
from fundwarden.model.vocabulary import DEAL_SIDES

PRICE_BAND, ODD_LOT, SUSPENDED = "price-band", "odd-lot", "suspended"
# A bid at under half the last price, or an offer at over twice, is a token even for an option.
_TOKEN = Decimal(2)
# An order this part of a price jump away from the market may never fill. For a share that is 10%.
_REACH = Decimal("0.2")
_REFERENCES = {"last_price": Words("last price", "最新价"), "valuation": Words("valuation", "估值")}


def check_orders(
    portfolio: Portfolio, orders: Sequence[Order]
) -> tuple[tuple[Finding, ...], tuple[Finding, ...]]:
    """The findings that reject these orders, and those that only warn."""
    book, rejections, warnings = portfolio.book, list[Finding](), list[Finding]()
    now = clock.trusted_time(book, orders[0].time)
    for order in orders:
        if (instrument := book.market.instruments.get(order.instrument)) is None:
            continue
        if portfolio.misspelt:
            rejections += _misspelt_members(portfolio, order, instrument)
        warnings += sister_trades.check_order(portfolio, order, orders)
        if order.side in DEAL_SIDES or _is_bid(order, instrument):
            continue
        rejections += _outside_bands(portfolio, order, instrument)
        warnings += _warnings(book, order, instrument, now)
    if not (rejections or warnings):
        return (), ()
    rejects = {name for terms in portfolio.order_terms for name in terms.reject}
    rejections += (x for x in warnings if x.limit in rejects)
    kept = (x for x in warnings if x.limit not in rejects)
    return tuple(dict.fromkeys(rejections)), tuple(dict.fromkeys(kept))


def check_fill(portfolio: Portfolio, fill: Fill) -> list[Finding]:
    """What would have rejected an order at the fill's price, and with its counterparty."""
    found, instrument = list[Finding](), portfolio.book.market.instruments[fill.instrument]
    if any(sister_trades.CROSS_TRADE in terms.reject for terms in portfolio.order_terms):
        found += sister_trades.cross_trade(portfolio, fill) if fill.counterparty else ()
    if not (fill.side in DEAL_SIDES or _is_bid(fill, instrument)):
        found += _outside_bands(portfolio, fill, instrument)
    return found


def at_its_cost(book: Book, order: Order) -> Order:
    """A market order, and one whose price is a token, is judged at the last price."""
    quote = book.market.last_price(order.instrument)
    if quote is None or order.price == quote.price or order.side in DEAL_SIDES:
        return order
    instrument = book.market.instruments.get(order.instrument)
    if instrument is None or _is_bid(order, instrument):
        return order
    is_at_market = not order.price or _is_beyond(order, quote.price, widest_move(instrument))
    return order.but(price=quote.price) if is_at_market else order


def can_trade(book: Book, order: Order) -> bool:
    """False if an order, as it was sent, may well never be filled."""
    instrument = book.market.instruments.get(order.instrument)
    if instrument is None or order.side in DEAL_SIDES:
        return True
    if instrument.suspended or has_expired(instrument, clock.day_tested(book, order.time)):
        return False
    # A token price may stand for a market order, but it may also be meant, and is out of reach.
    quote = book.market.last_price(order.instrument)
    reach = 1 + (widest_move(instrument) - 1) * _REACH
    return not (quote and _is_beyond(order, quote.price, reach))


def _is_bid(order: Trade, instrument: Instrument) -> bool:
    return order.purpose == "bid" and behaviour(instrument).is_share


def _is_beyond(order: Order, last: Decimal, factor: Decimal) -> bool:
    """Whether the order's price favours the fund by more than this factor."""
    low, high = (order.price, last) if order.side == "buy" else (last, order.price)
    return ZERO < low * min(factor, _TOKEN) < high


def _prices(quote: Quote) -> tuple[Decimal, ...]:
    return (quote.price, *(_prices(quote.earlier) if quote.earlier else ()))


def _outside_bands(portfolio: Portfolio, order: Trade, instrument: Instrument) -> list[Finding]:
    """The narrowest band that the order's price is outside, if any. A market order has no price."""
    quote = portfolio.book.market.last_price(order.instrument)
    if quote is None or not order.price:
        return []
    buys, edges = order.side == "buy", list[tuple[Decimal, Decimal, str]]()
    # Debt that has not been repaid is sold for what it will fetch, whatever its last valuation.
    is_off = order.price != quote.price or quote.earlier is not None
    is_off = is_off and not (instrument.maturity and has_ended(instrument, portfolio.book.today))
    for last in filter(None, _prices(quote)) if is_off else ():
        widest = widest_move(instrument)
        if order.price > last * widest if buys else order.price * widest < last:
            edges.append((last * widest if buys else divide(last, widest, 8), last, "last_price"))
    for band in (x for terms in portfolio.order_terms for x in terms.price_bands):
        if band.kind and instrument.kind not in band.kind:
            continue
        if (references := _references(band, quote)) is None:
            return [findings.missing(Missing(order.instrument, "valuation"), [PRICE_BAND])]
        for last in references:
            edge = last * (1 + band.within if buys else 1 - band.within)
            if order.price > edge if buys else order.price < edge:
                edges.append((edge, last, band.against))
    return [_band_finding(order, *(min if buys else max)(edges))] if edges else []


def _references(band: PriceBand, quote: Quote) -> tuple[Decimal, ...] | None:
    if band.against == "last_price":
        return _prices(quote)
    valuation = quote_on(quote, "third_party")
    return _prices(valuation) if valuation else None


def _band_finding(order: Trade, edge: Decimal, reference: Decimal, against: str) -> Finding:
    price, last, bound, what = (
        plain(order.price),
        plain(reference),
        plain(edge),
        _REFERENCES[against],
    )
    side = Words("at most", "不得高于") if order.side == "buy" else Words("at least", "不得低于")
    words = Words(
        f"Priced at {price} against a {what.en} of {last}; the band allows {side.en} {bound}",
        f"委托价 {price}，{what.zh} {last}，{side.zh} {bound}",
    )
    return Finding(
        limit=PRICE_BAND, group=order.instrument, value=price, bound=bound, **words.fields
    )


def _warnings(book: Book, order: Order, instrument: Instrument, now: datetime) -> Iterator[Finding]:
    name = order.instrument
    if instrument.suspended:
        words = Words(f"{name} is suspended", f"{name} 已停牌")
        yield Finding(limit=SUSPENDED, group=name, **words.fields)
    elif not (instrument.maturity and has_expired(instrument, book.today)):
        yield from _stale(book, Missing(name, "price"), instrument, now)
    if instrument.currency != "CNY":
        yield from _stale(book, Missing(instrument.currency, "exchange rate"), None, now)
    if not is_board_lot(book, order, instrument):
        lot, least = amount(instrument.lot), amount(smallest_order(instrument))
        words = Words(
            f"{amount(order.quantity)} is an odd lot: {name} trades from {least}, by {lot}",
            f"{amount(order.quantity)} 不是整手：{name} 最少申报 {least}，以 {lot} 递增",
        )
        yield Finding(limit=ODD_LOT, group=name, value=plain(order.quantity), **words.fields)
    is_opening = order.effect == "open" and behaviour(instrument).is_future
    if is_opening and lots_allowed(book, instrument) is None:
        yield findings.unknown_position_limit(name)


def is_board_lot(book: Book, order: Order, instrument: Instrument) -> bool:
    """Whether the exchange takes the size. What a holding has beyond whole lots is sold at once."""
    quantity, least = order.quantity, smallest_order(instrument)
    if quantity >= least and not quantity % instrument.lot:
        return True
    held = book.quantity("long", order.instrument) if order.side == "sell" else ZERO
    takes_the_rest = quantity < held and not (held - quantity) % instrument.lot
    return quantity == held or (takes_the_rest and (quantity >= least or least == instrument.lot))


def _stale(
    book: Book, fact: Missing, instrument: Instrument | None, now: datetime
) -> Iterator[Finding]:
    quote = book.market.quote(fact)
    if quote and is_left_behind(book.market.calendar, instrument, quote.time, now):
        words = wording.dated(fact, f"{quote.time:%Y-%m-%d %H:%M}")
        yield Finding(limit=STALE_PRICE, group=fact.subject, **words.fields)


def _misspelt_members(portfolio: Portfolio, order: Order, instrument: Instrument) -> list[Finding]:
    """A list's member that is almost one of the order's names may be meant as that name."""
    parties = (instrument.issuer, *instrument.underwriters, *instrument.all_originators)
    names = (order.instrument, order.counterparty, *parties)
    found = (portfolio.misspelt.get(name) for name in names if name)
    return [findings.missing(fact, []) for fact in found if fact]
