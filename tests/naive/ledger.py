"""Applies events to the market and the books."""

from dataclasses import dataclass, field
from fractions import Fraction

from tests.naive.book import Book, deal_of, rounded
from tests.naive.days import DAY, day_of, days_in_year
from tests.naive.limits import FEES, fund_readings
from tests.naive.manager_limits import manager_readings
from tests.naive.market import DEALS, FUTURES, Market
from tests.naive.valuation import Valuation

INHERITED = ("effect", "counterparty", "maturity", "collateral", "rollover")


@dataclass
class Fund:
    facts: dict
    book: Book | None = None
    lists: dict = field(default_factory=dict)
    orders: dict = field(default_factory=dict)

    name = property(lambda self: self.facts["fund"])
    mandate = property(lambda self: self.facts["mandate"])
    family = property(lambda self: (self.facts["manager"], self.facts["custodian"]))
    effective = property(lambda self: day_of(self.facts["effective"]))
    open_ended = property(lambda self: self.facts.get("open_ended", True))
    tracks_index = property(lambda self: self.facts.get("tracks_index", False))

    def parameter(self, name):
        value = self.facts.get("parameters", {}).get(name)
        return None if value is None else Fraction(value)


class Ledger:
    def __init__(self):
        self.market = Market()
        self.funds = {}
        # (fund or (manager, custodian, mandate), limit, group) for what the last close found out.
        self.out_at_close = set()

    def apply(self, event):
        """An order changes nothing here: pass an accepted one to `hold`."""
        getattr(self, f"_{event['type']}")(event)

    def hold(self, order):
        self.funds[order["fund"]].orders[order["order"]] = order

    def open_funds(self):
        return [fund for fund in self.funds.values() if fund.book]

    def family(self, family):
        return [fund for fund in self.open_funds() if fund.family == family]

    def family_mandates(self):
        return sorted({(*fund.family, fund.mandate) for fund in self.funds.values()})

    def family_readings(self, manager, custodian, mandate):
        books = [(fund, fund.book) for fund in self.family((manager, custodian))]
        return list(manager_readings(self.market, mandate, books))

    def _issuer(self, event):
        self.market.issuers[event["issuer"]] = event

    def _instrument(self, event):
        self.market.instruments[event["instrument"]] = event

    def _price(self, event):
        self.market.prices[event["instrument"]] = Fraction(event["price"])

    def _fx(self, event):
        self.market.rates[event["currency"]] = Fraction(event["rate"])

    def _fund(self, event):
        self.funds.setdefault(event["fund"], Fund(event)).facts = event

    def _list(self, event):
        self.funds[event["fund"]].lists[event["list"]] = event["members"]

    def _opening(self, event):
        market, closed = self.market, day_of(event["date"])
        book = Book(closed, Fraction(event["cash"]), Fraction(event.get("margin", 0)))
        for row in event["positions"]:
            name, signed = row["instrument"], Fraction(row["quantity"])
            if market.kind(name) in DEALS:
                terms = row | {"side": "lend" if signed > 0 else "borrow", "quantity": abs(signed)}
                book.deals.append(deal_of(market, terms, day_of(row["trade_date"])))
                continue
            key = name, "long" if signed > 0 else "short"
            book.held[key] += abs(signed)
            if market.kind(name) in FUTURES:
                book.derivatives_cash -= market.worth(name, signed)
            elif market.kind(name) == "option":
                price = Fraction(row.get("price", market.prices[name]))
                book.premium[key] += market.worth(name, abs(signed), price)
        book.previous_nav = Valuation(market, book).nav
        book.start_day()
        self.funds[event["fund"]].book = book

    def _order(self, event):
        pass

    def _cancel(self, event):
        self.funds[event["fund"]].orders.pop(event["order"], None)

    def _fill(self, event):
        fund = self.funds[event["fund"]]
        if order := fund.orders.pop(event.get("order"), None):
            event = {key: order[key] for key in INHERITED if key in order} | event
            left = Fraction(order["quantity"]) - Fraction(event["quantity"])
            if left > 0:
                # The first fill has taken all of the collateral.
                self.hold(order | {"quantity": left, "collateral": []})
        fund.book.trade(self.market, event)

    def _subscription(self, event):
        self.funds[event["fund"]].book.expect(Fraction(event["amount"]), day_of(event["settles"]))

    def _redemption(self, event):
        self.funds[event["fund"]].book.expect(-Fraction(event["amount"]), day_of(event["settles"]))

    def _margin_transfer(self, event):
        book = self.funds[event["fund"]].book
        book.cash -= Fraction(event["amount"])
        book.derivatives_cash += Fraction(event["amount"])

    def _day_close(self, event):
        closing, out = day_of(event["date"]), set()
        for fund in self.open_funds():
            book, day = fund.book, fund.book.closed
            while day < closing:
                day += DAY
                for rate in FEES[fund.mandate]:
                    book.fees += rounded(book.previous_nav * Fraction(rate) / days_in_year(day))
            # Catches up with any closes that were skipped.
            book.closed = closing - DAY
            book.start_day()
            valuation = Valuation(self.market, book, accrued_through=closing)
            readings = fund_readings(valuation, fund)
            out |= {(fund.name, item.limit, item.group) for item in readings if item.is_out}
            book.previous_nav, book.closed, fund.orders = valuation.nav, closing, {}
            book.bought_today.clear()
            book.opened_today.clear()
            book.start_day()
        for owner in self.family_mandates():
            readings = self.family_readings(*owner)
            out |= {(owner, item.limit, item.group) for item in readings if item.is_out}
        self.out_at_close = out
