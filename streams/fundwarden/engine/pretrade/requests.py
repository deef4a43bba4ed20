"""Turns orders as they were sent into requests, each at its cost and with its waivers.

`judge` then tests them at every price that could be true, and checks their own terms.
"""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import compress, product
from typing import Any

from fundwarden.engine.booking import waivers
from fundwarden.engine.booking.fills import early_fill_key
from fundwarden.engine.booking.record_lines import lines_at_both_prices
from fundwarden.engine.exposure.totals import RunningTotals
from fundwarden.engine.funds.portfolio import Portfolio
from fundwarden.engine.pretrade import doubts, order_checks
from fundwarden.engine.pretrade.checks import judge_by_lines, judge_order
from fundwarden.engine.pretrade.judgement import Judgement, OrderRequest
from fundwarden.engine.valuation.trades import ticket_for
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.rules import Reading
from fundwarden.model.events import BadEvent, Order, Trade, WaiverRequest
from fundwarden.model.numbers import ZERO

# Of the legs that cannot trade, a basket must pass without all, the purchases, or the sales.
_LEFT_OUT = ({"buy", "sell"}, {"buy"}, {"sell"})
_WAIVED_TERMS = ("id", "time", "fund", "instrument", "side", "quantity")


def judge(
    portfolio: Portfolio, orders: Sequence[Order], *, is_basket: bool = False
) -> tuple[list[OrderRequest], Judgement]:
    """Judge orders as they were sent. Nothing is reserved."""
    requests, judgement = judge_on_the_book(portfolio, orders, is_basket=is_basket)
    judgement.refusals, judgement.cautions = order_checks.check_orders(portfolio, orders)
    return requests, judgement


def judge_on_the_book(
    portfolio: Portfolio, orders: Sequence[Order], *, is_basket: bool = False
) -> tuple[list[OrderRequest], Judgement]:
    """`judge`, without the checks of the orders' own terms."""
    judged: list[list[OrderRequest]] = []

    def at_these_prices() -> Judgement:
        # What a market order costs depends on which price is the true one.
        judged.append(requests := requests_for(portfolio, orders))
        if is_basket:
            return judge_legs(portfolio, orders, requests)
        return judge_order(portfolio, requests[0])

    judgement = doubts.judge_at_any_price(portfolio, orders, at_these_prices)
    if len(judged) == 1:
        return judged[0], judgement
    judgement.impact = None
    return [_largest(each) for each in zip(*judged, strict=True)], judgement


def _largest(requests: Sequence[OrderRequest]) -> OrderRequest:
    """An order reserves the room, and takes the waivers, that it could need at any price."""
    usable = {limit: name for each in requests for limit, name in each.waivers.items()}
    return replace(max(requests, key=lambda x: x.order.price), waivers=usable)


def judge_legs(
    portfolio: Portfolio, legs: Sequence[Order], requests: Sequence[OrderRequest]
) -> Judgement:
    """A leg that cannot trade helps nothing, so the basket must pass without it too."""
    judgement = judge_by_lines(portfolio, requests)
    sides = [None if order_checks.can_trade(portfolio.book, leg) else leg.side for leg in legs]
    # Such a sale could still go through without such a purchase, and the other way round.
    ways = [tuple(x not in left_out for x in sides) for left_out in _LEFT_OUT]
    for kept in dict.fromkeys(ways):
        if any(kept) and not all(kept):
            judgement.add(judge_by_lines(portfolio, list(compress(requests, kept))))
    return judgement


def requests_for(
    portfolio: Portfolio, orders: Sequence[Order], *, are_open: bool = False
) -> list[OrderRequest]:
    """Each order at its cost, with the fills that came before it and the waivers that it can use.

    The legs of a basket compete for each waiver's quantity.
    """
    book, requests, claimed = portfolio.book, [], dict[str, list[Trade]]()
    for sent in orders:
        request = OrderRequest(sent if are_open else order_checks.at_its_cost(book, sent))
        if book.early_fills.rows or book.waivers.rows:
            request = replace(request, early=book.early_fills.get(early_fill_key(sent)) or ZERO)
            request = replace(request, waivers=waivers.usable(book, request.rest, claimed))
        requests.append(request)
    return requests


def readings_if_traded(
    portfolio: Portfolio, asked: WaiverRequest, price: Decimal
) -> dict[str, tuple[Decimal, Decimal]]:
    """The worst count and base that a waiver's whole quantity would give each rule of its limit."""
    book, worst = portfolio.book, dict[str, Reading]()
    terms: dict[str, Any] = {name: getattr(asked, name) for name in _WAIVED_TERMS}
    portfolio.reservations.bring_up_to_date()
    # A request does not say whether a derivative is opened or closed.
    for effect in (None, "open"):
        order = Order.model_construct(None, price=price, effect=effect, **terms)
        ticket = ticket_for(book, order, book.today, filled=True)
        if isinstance(ticket, Missing):
            raise BadEvent("instrument", f"the request cannot be valued without the {ticket}")
        if effect and not ticket.is_derivative:
            break
        priced = lines_at_both_prices(book, [ticket], None)
        for exposure, lines in product(portfolio.exposures, priced):
            change = RunningTotals(portfolio.postings(exposure, lines))
            for rule in (x for x in exposure.rule_set.rules if x.limit == asked.limit):
                groups = exposure.affected_groups(rule, change, with_orders=True)
                for group, settled in product(groups, rule.views):
                    reading = exposure.read(rule, group, settled, plus=change, with_orders=True)
                    key = waivers.reading_key(rule, group)
                    if key not in worst or rule.is_worse(worst[key], reading):
                        worst[key] = reading
    return {key: (x.count, x.base) for key, x in worst.items()}
