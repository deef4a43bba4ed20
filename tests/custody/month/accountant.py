"""The manager's accountant. It works from the agreements and the manual, and not from our code."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from tests.custody.month import market
from tests.custody.month.days import OPENING, after, between
from tests.custody.month.market import COUPONS, TERMS, is_future, rounded

SETTLES_AFTER = {"SSE": 1, "SZSE": 1, "BSE": 1, "HKEX": 2, "interbank": 0}


@dataclass
class Due:
    """A receivable, or if negative a payable."""

    name: str
    amount: Decimal
    day: date


@dataclass
class Deal:
    """A repo or deposit. Its principal is negative if it is borrowed."""

    name: str
    principal: Decimal
    percent: Decimal
    year: int
    starts: date
    matures: date
    repaid: date

    def worth(self, night):
        days = min(max((night - self.starts).days + 1, 0), (self.repaid - self.starts).days)
        return self.principal + rounded(self.principal * self.percent / 100 * days / self.year)


class Books:
    def __init__(self, quotes, *, cash, holdings, rates, april, margin=0, places=4, awaits=False):
        self.quotes, self.places, self.awaits = quotes, places, awaits
        self.cash, self.margin, self.holdings = Decimal(cash), Decimal(margin), Counter(holdings)
        self.rates = {fee: Decimal(percent) / 100 for fee, percent in rates.items()}
        self.fees = Counter({(fee, "2026-04"): Decimal(owed) for fee, owed in april.items()})
        self.marks = {name: quotes[name] for name in holdings if is_future(name)}
        self.dues, self.deals = [], []
        # Expenses to be paid on a later day, which are not booked until then.
        self.planned = {}
        self.day = OPENING

    def start(self, classes):
        """`classes` has each one's units and its part of the NAV."""
        self.nav = self.net_assets()
        self.units = {name: Decimal(units) for name, (units, _) in classes.items()}
        self.navs = self._share(self.nav, {name: part for name, (_, part) in classes.items()})

    def value(self, name):
        rate = self.quotes["HKD"] if "currency" in TERMS[name] else 1
        size = self.holdings[name] * TERMS[name].get("multiplier", 1)
        return rounded(size * self.quotes[name] * rate)

    def held(self):
        return [name for name, quantity in self.holdings.items() if quantity]

    def net_assets(self):
        securities = sum(self.value(name) for name in self.held() if not is_future(name))
        deals = sum(deal.worth(self.day) for deal in self.deals)
        dues = sum(due.amount for due in self.dues)
        return self.cash + self.margin + securities + deals + dues - self.fees.total()

    def unit_nav(self, name):
        return rounded(self.navs[name] / self.units[name], self.places)

    def cash_on(self, day):
        return self.cash + sum(due.amount for due in self.dues if due.day <= day)

    def begin(self, day):
        self.flows, self.borne = Counter(), Counter()
        for holiday in between(self.day, day):
            self.pass_holiday(holiday)
        self.day = day
        for name in self.held():
            if coupon := COUPONS.get(name, {}).get(day):
                self.owe(f"coupon {name} {day}", rounded(self.holdings[name] * coupon), day)
            if market.maturity(name) == day:
                self.owe(name, Decimal(self.holdings.pop(name) * 100), day)
        for deal in [deal for deal in self.deals if deal.matures <= day]:
            self.deals.remove(deal)
            self.owe(deal.name, deal.worth(deal.repaid), deal.repaid)
        if not self.awaits:
            for due in self.falling_due():
                self.settle(due.name)

    def falling_due(self):
        return [due for due in self.dues if due.day <= self.day]

    def owe(self, name, amount, day):
        if day <= self.day and not self.awaits:
            self.cash += amount
        else:
            self.dues.append(Due(name, amount, day))

    def settle(self, name, part=None):
        due = next(due for due in self.dues if due.name == name)
        amount = due.amount if part is None else part
        self.cash += amount
        due.amount -= amount
        if not due.amount:
            self.dues.remove(due)

    def trade(self, fill, name, quantity, price, costs):
        """A sale has a negative quantity."""
        self.holdings[name] += quantity
        if is_future(name):
            self.margin += (self.marks[name] - price) * quantity * TERMS[name]["multiplier"] - costs
            return
        rate = self.quotes["HKD"] if "currency" in TERMS[name] else 1
        settles = after(self.day, SETTLES_AFTER[TERMS[name]["market"]])
        self.owe(fill, -rounded(quantity * price * rate) - costs, settles)

    def deal(self, fill, name, principal, percent, matures):
        lag = SETTLES_AFTER[TERMS[name]["market"]]
        year = 360 if TERMS[name]["kind"] == "deposit" else 365
        starts, repaid = after(self.day, lag), after(matures, lag)
        self.deals.append(Deal(fill, principal, percent, year, starts, matures, repaid))
        self.owe(fill, -principal, starts)

    def flow(self, name, share_class, units, amount, settles):
        """A redemption has negative units and amount."""
        self.units[share_class] += units
        self.flows[share_class] += amount
        self.owe(name, amount, settles)

    def distribute(self, plan, per_unit, pays):
        amounts = {name: rounded(self.units[name] * each) for name, each in per_unit.items()}
        self.borne.update(amounts)
        self.owe(plan, -sum(amounts.values()), pays)
        return sum(amounts.values())

    def pay_fee(self, fee, month, amount):
        self.cash -= amount
        self.fees[fee, month] -= amount

    def pass_holiday(self, day):
        self.accrue(day, self.rates)

    def accrue(self, day, rates):
        """H = E * rate / days in the year. A sales fee is class C's, if there is one."""
        total = 0
        for fee, rate in rates.items():
            share_class = "C" if fee == "sales" and "C" in self.navs else None
            amount = rounded((self.navs[share_class] if share_class else self.nav) * rate / 365)
            self.fees[fee, f"{day:%Y-%m}"] += amount
            if share_class:
                self.borne[share_class] += amount
            total += amount
        return total

    def close(self):
        for name, mark in self.marks.items():
            size = self.holdings[name] * TERMS[name]["multiplier"]
            self.margin += (self.quotes[name] - mark) * size
            self.marks[name] = self.quotes[name]
        self.accrue(self.day, self.rates)
        self.nav = self.net_assets()
        weights = {name: nav + self.flows[name] for name, nav in self.navs.items()}
        shares = self._share(self.nav + self.borne.total(), weights)
        self.navs = {name: share - self.borne[name] for name, share in shares.items()}

    @staticmethod
    def _share(amount, weights):
        whole = sum(weights.values())
        shares = {name: rounded(amount * weight / whole) for name, weight in weights.items()}
        shares[max(weights, key=weights.get)] += amount - sum(shares.values())
        return shares

    def accounts(self):
        """The figures that a report does not show. A late receipt is not counted on."""
        to_come = [(due.day, due.amount) for due in self.dues if due.day > self.day]
        to_come += [(day, -amount) for day, amount in self.planned.items() if day > self.day]
        to_come += [(deal.repaid, deal.worth(deal.repaid)) for deal in self.deals]
        to_come += [
            (matures, self.holdings[name] * 100)
            for name in self.held()
            if not is_future(name) and (matures := market.maturity(name))
        ]
        week = [after(self.day, n) for n in range(1, 7)]
        # A coupon is the fund's only from the close before its day.
        coupons = (self.holdings[name] * each.get(week[0], 0) for name, each in COUPONS.items())
        to_come.append((week[0], sum(coupons)))
        return {
            "nav": self.nav,
            "classes": {name: (self.units[name], nav) for name, nav in self.navs.items()},
            "fees": {key: owed for key, owed in self.fees.items() if owed},
            "ladder": [self.cash + sum(x for when, x in to_come if when <= day) for day in week],
        }

    def report(self):
        fees = Counter()
        for (fee, _), amount in self.fees.items():
            fees[fee] += amount
        return {
            "nav": self.nav,
            "classes": [
                {"share_class": name, "unit_nav": self.unit_nav(name), "units": units}
                for name, units in self.units.items()
            ],
            "positions": [self.row(name) for name in self.held()],
            "cash": self.cash,
            "margin": self.margin,
            "deals": sum(deal.worth(self.day) for deal in self.deals),
            "receivable": sum(due.amount for due in self.dues if due.amount > 0),
            "payable": -sum(due.amount for due in self.dues if due.amount < 0),
            "fees": dict(fees),
        }

    def row(self, name):
        held = {"instrument": name, "quantity": self.holdings[name]}
        return held | {"price": self.quotes[name], "value": self.value(name)}
