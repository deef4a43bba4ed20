"""The limits across the funds that one manager keeps at one custodian."""

from fractions import Fraction

from tests.naive.limits import QUANT
from tests.naive.market import SHARES
from tests.naive.reading import at_most, totals


def manager_readings(market, mandate, books):
    """`books` pairs each fund with its book."""

    def held(counts):
        return [
            (name, quantity)
            for fund, book in books
            if counts(fund)
            for (name, side), quantity in book.held.items()
            if side == "long"
        ]

    def security(name):
        joined = mandate == QUANT and market.kind(name) in SHARES
        return market.fact(name, "issuer") if joined else name

    stakes = totals(
        (security(name), quantity)
        for name, quantity in held(lambda fund: not fund.tracks_index)
        if market.is_company_security(name)
    )
    for group, quantity in stakes.items():
        lines = [name for name in market.instruments if security(name) == group]
        size = sum(Fraction(market.fact(name, "outstanding")) for name in lines)
        part = ("shares" if group in market.issuers else "others") if mandate == QUANT else None
        yield at_most(10, "manager-security", quantity, size, group, part=part)

    for limit, ceiling, counts in (
        ("manager-float-open", 15, lambda fund: fund.open_ended and not fund.tracks_index),
        ("manager-float-all", 30, lambda fund: not (fund.open_ended and fund.tracks_index)),
    ):
        shares = [(n, q) for n, q in held(counts) if market.kind(n) in SHARES]
        for issuer, quantity in totals((market.fact(n, "issuer"), q) for n, q in shares).items():
            size = Fraction(market.issuers[issuer]["float_shares"])
            yield at_most(ceiling, limit, quantity, size, issuer)

    backed = [(n, q) for n, q in held(lambda fund: True) if market.kind(n) == "abs"]
    for originator, quantity in totals(
        (market.fact(n, "originator"), q) for n, q in backed
    ).items():
        size = Fraction(market.issuers[originator]["abs_outstanding"])
        yield at_most(10, "manager-abs-originator", quantity, size, originator)
