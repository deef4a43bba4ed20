"""One fund's book, and how trades and days change it."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import date
from fractions import Fraction

from tests.naive.days import day_of, trading_day_from, trading_days_after
from tests.naive.market import DEALS, DERIVATIVES, FUTURES


def rounded(amount, places=2):
    units = math.floor(abs(amount) * 10**places + Fraction(1, 2))
    return Fraction(units if amount >= 0 else -units, 10**places)


def pledges_of(trade):
    items = trade.get("collateral", [])
    items = [items] if isinstance(items, dict) else items
    return [(item["instrument"], Fraction(item["quantity"])) for item in items]


@dataclass(frozen=True)
class Deal:
    """A repo or a deposit."""

    instrument: str
    side: str
    principal: Fraction
    rate: Fraction
    year: int
    made: date
    starts: date
    maturity: date
    repaid: date
    counterparty: str | None
    collateral: list
    rollover: bool

    def interest(self, until):
        days = max(0, (min(until, self.repaid) - self.starts).days)
        return rounded(self.principal * self.rate / 100 * days / self.year)


@dataclass
class Book:
    closed: date
    cash: Fraction
    # Futures are booked here as if paid for in full, and valuation adds their worth back.
    # So daily settlement needs no entry.
    derivatives_cash: Fraction
    previous_nav: Fraction = Fraction(0)
    fees: Fraction = Fraction(0)
    held: Counter = field(default_factory=Counter)  # (instrument, long or short): quantity
    premium: Counter = field(default_factory=Counter)  # the same key: yuan
    bought_today: Counter = field(default_factory=Counter)
    opened_today: Counter = field(default_factory=Counter)  # kind of future: yuan
    deals: list = field(default_factory=list)
    pending: list = field(default_factory=list)  # (due day, yuan to come)

    @property
    def today(self):
        return trading_days_after(self.closed, 1)

    def copy(self):
        nested = {key: value.copy() for key, value in vars(self).items() if hasattr(value, "copy")}
        return replace(self, **nested)

    def expect(self, amount, due):
        if due <= self.today:
            self.cash += amount
        else:
            self.pending.append((due, amount))

    def trade(self, market, trade):
        name, fees = trade["instrument"], Fraction(trade.get("fees", 0))
        quantity, price = Fraction(trade["quantity"]), Fraction(trade["price"])
        due = trading_days_after(self.today, market.settlement_lag(name))
        if market.kind(name) in DEALS:
            self.deals.append(deal_of(market, trade, self.today))
            self.expect((quantity if trade["side"] == "borrow" else -quantity) - fees, due)
            return
        buys = trade["side"] == "buy"
        paid = market.worth(name, quantity if buys else -quantity, price) + fees
        if market.kind(name) in DERIVATIVES:
            self.derivatives_cash -= paid
        else:
            self.expect(-paid, due)
        grows, shrinks = (name, "long"), (name, "short")
        if not buys:
            grows, shrinks = shrinks, grows
        opens = trade.get("effect") == "open" and market.kind(name) in DERIVATIVES
        closed = 0 if opens else min(quantity, self.held[shrinks])
        if closed:
            share = closed / self.held[shrinks]
            self.premium[shrinks] -= rounded(self.premium[shrinks] * share, 8)
            self.held[shrinks] -= closed
        self.held[grows] += quantity - closed
        opened = market.worth(name, quantity - closed, price)
        if market.kind(name) == "option":
            self.premium[grows] += opened
        elif market.kind(name) in FUTURES:
            self.opened_today[market.kind(name)] += opened
        elif buys:
            self.bought_today[name] += quantity - closed
        self.held = +self.held

    def start_day(self):
        """Deals end, and what is due settles."""
        pending, self.pending = self.pending, []
        for due, amount in pending:
            self.expect(amount, due)
        for deal in [deal for deal in self.deals if deal.maturity <= self.today]:
            self.deals.remove(deal)
            amount = deal.principal + deal.interest(deal.repaid)
            self.expect(amount if deal.side == "lend" else -amount, deal.repaid)


def deal_of(market, terms, made):
    name, maturity = terms["instrument"], day_of(terms["maturity"])
    lag = market.settlement_lag(name)
    return Deal(
        instrument=name,
        side=terms["side"],
        principal=Fraction(terms["quantity"]),
        rate=Fraction(terms.get("price", 0)),
        year=360 if market.kind(name) == "deposit" else 365,
        made=made,
        starts=trading_days_after(made, lag),
        maturity=maturity,
        repaid=trading_days_after(trading_day_from(maturity), lag),
        counterparty=terms.get("counterparty"),
        collateral=pledges_of(terms),
        rollover=terms.get("rollover", False),
    )
