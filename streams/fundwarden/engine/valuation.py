"""Values the records of a book as lines. Each is linear in quantity, so a change is a line too."""

from decimal import Decimal
from typing import get_args

from fundwarden.engine.conventions import is_centrally_cleared, short_option_margin
from fundwarden.engine.lines import Amounts, Facts, Line, Unknown, sign_of, times
from fundwarden.engine.market import Market
from fundwarden.engine.records import Account, Deal, Obligation, Position, Turnover
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import Amount, Entry
from fundwarden.model.events import Collateral, Instrument
from fundwarden.model.numbers import ZERO
from fundwarden.model.vocabulary import FUTURES

_ALL_AMOUNTS: tuple[Amount, ...] = get_args(Amount)


def asset_line(entry: Entry, amount: Decimal | Unknown, *, pending: bool = False) -> Line:
    return Line(Facts(entry), {"value": amount, "asset": amount}, pending)


def liability_line(entry: Entry, amount: Decimal, *, pending: bool = False) -> Line:
    return Line(Facts(entry), {"value": amount, "liability": amount}, pending)


def account_lines(fund: str, account: Account) -> list[Line]:
    if account.closed is None:
        return []
    previous = Missing(fund, "previous NAV")
    return [
        asset_line("cash", account.cash),
        asset_line("derivatives_account", account.derivatives),
        liability_line("fees_payable", account.fees_payable),
        Line(
            Facts("previous_nav"),
            {
                "value": Unknown(previous, 1)
                if account.previous_nav is None
                else account.previous_nav
            },
        ),
    ]


def obligation_lines(obligation: Obligation) -> list[Line]:
    if obligation.status == "settled":
        return []
    amount = obligation.amount
    if amount < 0:
        now = liability_line("payables", -amount)
        gone = liability_line("payables", amount, pending=True)
    else:
        now = asset_line("receivables", amount)
        gone = asset_line("receivables", -amount, pending=True)
        if obligation.status == "failed":
            return [now]
    return [now, gone, asset_line("cash", amount, pending=True)]


def turnover_line(turnover: Turnover) -> Line:
    facts = Facts("turnover", turnover.instrument, turnover.side)
    return Line(facts, {"quantity": turnover.quantity, "value": turnover.value})


def unknown_line(facts: Facts, missing: Missing, estimate: Decimal | None = None) -> Line:
    return Line(facts, dict.fromkeys(_ALL_AMOUNTS, Unknown(missing, 1, estimate)))


def position_lines(
    market: Market,
    position: Position,
    price: Decimal | Missing,
    pledged: Decimal = ZERO,
    covered: Decimal = ZERO,
) -> list[Line]:
    facts = Facts("holdings", position.instrument, position.side)
    instrument = market.instruments.get(position.instrument)
    if instrument is None:
        return [unknown_line(facts, Missing(position.instrument, "instrument"))]
    quantity, point = position.quantity, market.yuan_per_point(instrument)
    value = times(quantity, price, point)
    cost = times(quantity, price, point) if position.cost is None else times(position.cost, point)
    if isinstance(value, Unknown) and isinstance(cost, Decimal):
        value = value._replace(estimate=cost)
    amounts: Amounts = {"quantity": quantity, "value": value}
    if instrument.kind in FUTURES:
        rate = instrument.margin_rate
        no_rate = Missing(position.instrument, "margin_rate")
        amounts["margin"] = times(quantity, price, point, no_rate if rate is None else rate)
        gain: Decimal | Unknown
        if isinstance(value, Decimal) and isinstance(cost, Decimal):
            gain = value - cost if position.side == "long" else cost - value
        else:
            assert isinstance(value, Unknown)
            gain = value._replace(estimate=None if value.estimate is None else ZERO)
        return [Line(facts, amounts), asset_line("derivatives_account", gain)]
    amounts["asset" if position.side == "long" else "liability"] = value
    if instrument.kind == "option":
        amounts["premium"] = cost if position.premium is None else position.premium
        amounts["underlying_quantity"] = quantity * instrument.multiplier
        strike = instrument.strike or Missing(position.instrument, "strike")
        amounts["notional"] = times(quantity, strike, point)
        if position.side == "short" and quantity != covered:
            margin = _option_margin(market, instrument, price, strike)
            amounts["margin"] = times(quantity - covered, margin, point)
    elif pledged:
        free = max(quantity - pledged, ZERO)
        amounts["unpledged_quantity"] = free
        amounts["unpledged_value"] = times(free, price, point)
    else:
        amounts["unpledged_quantity"], amounts["unpledged_value"] = quantity, value
    return [Line(facts, amounts)]


def deal_lines(market: Market, deal: Deal) -> list[Line]:
    instrument = market.instruments.get(deal.instrument)
    facts = Facts(
        "holdings",
        deal.instrument,
        deal.side,
        deal.counterparty,
        deal.trade_date,
        deal.maturity,
        deal.rollover,
    )
    if instrument is None:
        return [unknown_line(facts, Missing(deal.instrument, "instrument"))]
    value = deal.principal + deal.interest
    amounts: Amounts = {"quantity": deal.principal, "value": value}
    amounts["asset" if deal.side == "lend" else "liability"] = value
    lines = [Line(facts, amounts)]
    if deal.side == "lend" and instrument.kind == "repo" and not is_centrally_cleared(instrument):
        for item in deal.collateral:
            taken = Facts("collateral", item.instrument, "long", deal.counterparty)
            lines.append(Line(taken, {"quantity": item.quantity, "value": _worth(market, item)}))
        if not deal.collateral:
            missing = Missing(deal.instrument, "collateral")
            lines.append(
                unknown_line(Facts("collateral", missing, "long", deal.counterparty), missing)
            )
    return lines


def pledge_line(market: Market, item: Collateral) -> Line:
    """What pledging takes from a holding."""
    amounts: Amounts = {
        "unpledged_quantity": -item.quantity,
        "unpledged_value": _worth(market, item, -1),
    }
    return Line(Facts("holdings", item.instrument, "long"), amounts)


def _worth(market: Market, item: Collateral, sign: int = 1) -> Decimal | Unknown:
    instrument = market.instruments.get(item.instrument)
    quantity = sign * item.quantity
    if instrument is None:
        return Unknown(Missing(item.instrument, "instrument"), sign_of(quantity))
    return times(quantity, market.price(item.instrument), market.yuan_per_point(instrument))


def _option_margin(
    market: Market, option: Instrument, price: Decimal | Missing, strike: Decimal | Missing
) -> Decimal | Missing:
    if option.right is None or option.underlying is None:
        return Missing(option.instrument, "underlying" if option.right else "right")
    spot = market.price(option.underlying)
    if isinstance(strike, Missing):
        return strike
    if isinstance(price, Missing):
        return price
    if isinstance(spot, Missing):
        return spot
    return short_option_margin(option.right, strike, price, spot)
