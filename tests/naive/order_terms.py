"""What an order's own price and size come to."""

from fractions import Fraction

from tests.naive.book import is_bid, is_deal
from tests.naive.derivatives import has_ended
from tests.naive.market import DEBT, DERIVATIVES, SHARES


def has_a_price(market, order):
    """A deal has a rate, and a bid for shares has no market yet."""
    return not (is_deal(order) or is_bid(market, order))


def is_token(market, order):
    return favours_the_fund(market, order, share_of_a_jump=1)


def favours_the_fund(market, order, share_of_a_jump):
    price, name = Fraction(order.get("price", 0)), order["instrument"]
    factor = min(2, 1 + (market.widest_move(name) - 1) * share_of_a_jump)
    last = market.prices[name]
    return 0 < price * factor < last if order["side"] == "buy" else price > last * factor


def at_its_cost(market, order):
    if has_a_price(market, order) and (is_token(market, order) or not order.get("price")):
        return order | {"price": market.prices[order["instrument"]]}
    return order


def is_outside_the_band(market, order, today):
    name, price = order["instrument"], Fraction(order.get("price", 0))
    is_overdue = market.kind(name) in DEBT and has_ended(market, name, today)
    if is_overdue or not (price and has_a_price(market, order)):
        return False
    factor, last = market.widest_move(name), market.prices[name]
    return price > last * factor if order["side"] == "buy" else price * factor < last


def may_never_fill(market, order, today):
    name = order["instrument"]
    has_expired = market.kind(name) in DERIVATIVES and has_ended(market, name, today)
    is_out_of_reach = has_a_price(market, order) and favours_the_fund(market, order, Fraction(1, 5))
    return bool(market.fact(name, "suspended") or has_expired or is_out_of_reach)


def smallest_order(market, name):
    where, lot = market.fact(name, "market"), market.fact(name, "lot") or 1
    by_board = 0
    if market.kind(name) in SHARES:
        by_board = 100 if where == "BSE" else 200 * (where == "SSE" and name[:3] in ("688", "689"))
    return market.fact(name, "min_order") or max(lot, by_board)
