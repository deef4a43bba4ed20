"""The limits on one fund. Each function takes a valuation and the fund, and yields readings."""

from fractions import Fraction

from tests.naive.days import day_of, months_after, trading_days_after
from tests.naive.market import BONDS, DEALS, DERIVATIVES, SHARES
from tests.naive.reading import Reading, at_most, between, forbidden, totals

QUANT, CONSERVATIVE = "quant-hybrid", "conservative-hybrid"
BOTH_ALLOW = BONDS | DEALS | {"stock", "abs", "ncd", "index_future", "bond_future", "option"}
BBB_OR_BETTER = {"AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB"}
STOCK_RANGE = {QUANT: (60, 95), CONSERVATIVE: (None, 50)}


def in_scope(market, fund, name):
    if fund.mandate == QUANT:
        return market.kind(name) in BOTH_ALLOW | {"depositary_receipt", "credit_derivative"}
    return market.kind(name) in BOTH_ALLOW and market.fact(name, "market") != "HKEX"


def scope(v, fund):
    outside = [
        (item.name, item.quantity)
        for item in v.holdings
        if not in_scope(v.market, fund, item.name)
        or (item.side == "short" and item.kind not in DERIVATIVES)
    ]
    return forbidden("scope", totals(outside))


def stock_range(v, fund):
    yield between(*STOCK_RANGE[fund.mandate], "stock-range", v.value(SHARES), v.total_assets)


def hk_connect(v, fund):
    hong_kong = [h for h in v.having(SHARES) if v.market.fact(h.name, "market") == "HKEX"]
    yield at_most(50, "hk-connect", sum(h.value for h in hong_kong), v.value(SHARES))


def cash_floor(v, fund):
    bonds = sum(v.unpledged_value(h) for h in v.having(BONDS) if v.is_short_government_bond(h.name))
    spare = v.spare_margin(with_options=fund.mandate == CONSERVATIVE)
    yield between(5, None, "cash-floor", v.cash + bonds, v.nav, spare_margin=spare)


def single_issuer(v, fund):
    by_issuer = totals(
        (v.market.fact(item.name, "issuer"), item.value)
        for item in v.holdings
        if item.side == "long" and v.market.is_company_security(item.name)
    )
    for issuer, value in by_issuer.items():
        yield at_most(10, "single-issuer", value, v.nav, issuer)


def ncd_total(v, fund):
    yield at_most(20, "ncd-total", v.value({"ncd"}), v.total_assets)


def leverage(v, fund):
    yield at_most(140, "leverage", v.total_assets, v.nav)


def illiquid(v, fund):
    def is_illiquid(item):
        facts = v.market.instruments[item.name]
        locked = day_of(facts.get("locked_until", "2000-01-01")) > v.today
        frozen = item.kind in SHARES and (facts.get("suspended") or locked)
        return frozen or item.kind == "abs" or facts.get("defaulted")

    held = sum(item.value for item in v.holdings if item.side == "long" and is_illiquid(item))
    tenth_day = trading_days_after(v.today, 10)
    lent = sum(value for d, value in v.deals if d.side == "lend" and d.maturity >= tenth_day)
    yield at_most(15, "illiquid", held + lent, v.nav)


def holds(v, *kinds):
    return any(item.quantity for item in v.holdings if item.kind in kinds)


def longer_bonds(v):
    return sum(h.value for h in v.having(BONDS) if not v.is_short_government_bond(h.name))


def index_futures(v, fund):
    long, short = v.value({"index_future"}), v.value({"index_future"}, "short")
    opened, stocks = v.book.opened_today["index_future"], v.value(SHARES)
    yield at_most(10, "index-futures-long", long, v.nav)
    yield at_most(20, "index-futures-short", short, stocks)
    yield at_most(20, "index-futures-turnover", opened, v.book.previous_nav)
    net, applies = stocks + long - short, holds(v, "index_future")
    floor, ceiling = STOCK_RANGE[fund.mandate]
    yield between(floor or 0, ceiling, "net-stock-exposure", net, v.total_assets, applies=applies)


def bond_futures(v, fund):
    long, short = v.value({"bond_future"}), v.value({"bond_future"}, "short")
    opened = v.book.opened_today["bond_future"]
    yield at_most(15, "bond-futures-long", long, v.nav)
    yield at_most(30, "bond-futures-short", short, v.value(BONDS))
    yield at_most(30, "bond-futures-turnover", opened, v.book.previous_nav)
    bounds = [fund.parameter("bond-floor"), fund.parameter("bond-ceiling")]
    if bounds != [None, None]:
        net, applies = longer_bonds(v) + long - short, holds(v, "bond_future")
        yield Reading("net-bond-exposure", None, net, v.total_assets, *bounds, applies=applies)


def futures_plus_securities(v, fund):
    outright = sum(
        value
        for deal, value in v.deals
        if deal.side == "lend" and v.market.fact(deal.instrument, "outright")
    )
    amount = v.value(SHARES | {"abs", "index_future", "bond_future"}) + longer_bonds(v) + outright
    applies = holds(v, "index_future", "bond_future")
    yield at_most(95, "futures-plus-securities", amount, v.nav, applies=applies)


def options(v, fund):
    def face(item):
        strike = Fraction(v.market.fact(item.name, "strike"))
        return v.market.worth(item.name, item.quantity, strike)

    held = [item for item in v.holdings if item.kind == "option"]
    premium = sum(v.book.premium[item.name, item.side] for item in held)
    yield at_most(10, "options-premium", premium, v.nav)
    yield at_most(20, "options-notional", sum(map(face, held)), v.nav)
    for name, units in v.called.items():
        yield at_most(100, "options-cover", units, v.unpledged(name), name, part="calls")
    listed = fund.lists.get("option-cash-equivalents", ())
    equivalents = sum(v.unpledged_value(h) for h in v.having(BONDS) if h.name in listed)
    exercise = sum(map(face, v.written("put")))
    more = {"part": "puts", "applies": exercise > 0, "spare_margin": v.spare_margin(False)}
    yield between(100, None, "options-cover", v.cash + equivalents, exercise, **more)


def interbank_repo(v, fund):
    deals = [
        deal
        for deal in v.book.deals
        if v.market.kind(deal.instrument) == "repo"
        and v.market.fact(deal.instrument, "market") == "interbank"
    ]
    for part, side in ("borrowing", "borrow"), ("lending", "lend"):
        balance = sum(deal.principal for deal in deals if deal.side == side)
        yield at_most(40, "interbank-repo", balance, v.nav, part=part)
    too_long = [deal for deal in deals if deal.maturity > months_after(deal.made, 12)]
    yield from forbidden("repo-term", totals((d.instrument, d.principal) for d in too_long))
    extended = [deal for deal in deals if deal.rollover]
    yield from forbidden("repo-rollover", totals((d.instrument, d.principal) for d in extended))


def repo_collateral(v, fund):
    taken = [
        (name, quantity)
        for deal in v.book.deals
        if deal.side == "lend" and deal.counterparty
        if v.market.issuers[deal.counterparty]["kind"] == "private_product"
        for name, quantity in deal.collateral
        if not in_scope(v.market, fund, name)
    ]
    return forbidden("repo-collateral", totals(taken))


def asset_backed(v, fund):
    held, fact = v.having({"abs"}), v.market.fact
    yield at_most(20, "abs-total", v.value({"abs"}), v.nav)
    for originator, value in totals((fact(h.name, "originator"), h.value) for h in held).items():
        yield at_most(10, "abs-originator", value, v.nav, originator)
    for item in held:
        size = Fraction(fact(item.name, "outstanding"))
        yield at_most(10, "abs-tranche", item.quantity, size, item.name)
        if (
            not {rating.removesuffix("sf") for rating in fact(item.name, "ratings")}
            <= BBB_OR_BETTER
        ):
            yield from forbidden("abs-rating", {item.name: item.quantity})


HYBRID = [
    scope,
    stock_range,
    cash_floor,
    single_issuer,
    leverage,
    illiquid,
    index_futures,
    bond_futures,
    futures_plus_securities,
    options,
    repo_collateral,
    asset_backed,
]
LIMITS = {QUANT: [*HYBRID, hk_connect], CONSERVATIVE: [*HYBRID, ncd_total, interbank_repo]}
FEES = {QUANT: ["0.01", "0.0015"], CONSERVATIVE: ["0.002"]}
ALLOCATION_RANGES = {"stock-range", "net-stock-exposure", "net-bond-exposure"}


def fund_readings(valuation, fund):
    building_up = valuation.today < months_after(fund.effective, 6)
    return [
        reading._replace(floor=None)
        if building_up and reading.limit in ALLOCATION_RANGES
        else reading
        for limit in LIMITS[fund.mandate]
        for reading in limit(valuation, fund)
    ]
