"""Random but plausible trading days. The same seed always gives the same events.

An engine answers each order as it is written, so the desk can resubmit at `max_quantity` and fill
what was accepted. That is what takes the funds right up to their bounds.
"""

import random
from collections import Counter
from datetime import timedelta
from decimal import Decimal

from hypothesis import strategies

from fundwarden.model.calendar import bundled_calendar
from tests.support import universe
from tests.support.world import World

NAV = 100_000_000
HKD = Decimal("0.91")
# Before a weekend, the Spring Festival, a year end and a leap day.
FIRST_CLOSES = ["2026-03-04", "2026-02-11", "2025-12-29", "2024-02-27"]


def random_events(seed, steps=80):
    """About 100 events that set up three funds, then those of `steps` actions. None is refused."""
    desk = _Desk(seed if isinstance(seed, random.Random) else random.Random(seed))
    desk.set_up()
    for _ in range(steps):
        desk.act()
    desk.world.close()
    return desk.world.events


def event_sequences(steps=80):
    return strategies.integers(0, 2**32).map(lambda seed: random_events(seed, steps))


class _Desk:
    def __init__(self, rng):
        self.rng = rng
        self.world = World(rng.choice(FIRST_CLOSES))
        self.issuers = universe.issuers()
        listed = universe.instruments(self.world.today)
        self.instruments = {name: fields for name, (_, fields) in listed.items()}
        self.prices = {name: Decimal(price) for name, (price, _) in listed.items() if price}
        self.instruments["ABS4"]["ratings"] = [rng.choice(["BBB", "BBB-"])]
        self.funds = {}
        self.held = {}
        self.open_orders = []
        self.last_traded = None

    def chance(self, percent):
        return self.rng.randrange(100) < percent

    def set_up(self):
        world, rng = self.world, self.rng
        for name, fields in self.issuers.items():
            world.issuer(name, **fields)
        for name, fields in self.instruments.items():
            world.instrument(name, **fields)
        world.fx("HKD", HKD)
        for name, price in self.prices.items():
            world.price(name, price)
        mandates = ["quant-hybrid", "conservative-hybrid"]
        self.funds = {"Q": {"mandate": mandates[0]}, "C": {"mandate": mandates[1]}}
        self.funds["X"] = {
            "mandate": rng.choice(mandates),
            "manager": rng.choice(["M", "M", "M", "M2"]),
            "custodian": rng.choice(["K", "K", "K", "K2"]),
            "open_ended": self.chance(50),
            "tracks_index": self.chance(25),
            # Its build-up months may end during the sequence.
            "effective": world.today - timedelta(days=rng.choice([30, 180, 2000])),
        }
        for fund, fields in self.funds.items():
            if self.chance(40):
                fields["parameters"] = {"bond-floor": "0.02", "bond-ceiling": "0.3"}
            world.fund(fund=fund, **fields)
            if self.chance(30):
                world.members("option-cash-equivalents", ["GOV-SHORT"], fund)
            self.open_book(fund)

    def open_book(self, fund):
        rng, quant = self.rng, self.funds[fund]["mandate"] == "quant-hybrid"
        names = [*rng.sample(universe.A_SHARES[:-1], 8 if quant else 3), universe.UNDERLYING]
        if quant and self.chance(40):
            twins = [name for name in names if f"{name[:-2]}.H" in universe.H_SHARES][:4]
            names = [f"{name[:-2]}.H" if name in twins else name for name in names]
        percents = {name: rng.randint(6, 9) for name in names}
        fixed_income = [*universe.BONDS[:4], *universe.NCDS, *universe.ABS]
        for name in rng.sample(fixed_income, 3 if quant else 6):
            percents[name] = rng.randint(2, 5) if quant else rng.randint(4, 9)
        held = Counter({name: self.quantity(name, percents[name]) for name in percents})
        if self.chance(40):
            name = rng.choice(universe.FUTURES + universe.OPTIONS)
            held[name] = rng.choice([1, -1]) * self.quantity(name, 4)
        margin = rng.choice([0, 1, 3])
        cash = (100 - sum(percents.values()) - margin) * NAV // 100
        rows = list(held.items())
        if self.chance(30):
            borrowed = rng.randint(10, 38) * NAV // 100
            terms = {"trade_date": self.world.closed, "maturity": self.day(20), "price": "1.9"}
            rows.append({"instrument": "REPO-IB", "quantity": -borrowed, **terms})
            cash += borrowed
        self.held[fund] = held
        self.world.opening(cash, *rows, fund=fund, margin=margin * NAV // 100)

    def act(self):
        actions = {
            self.place_order: 46,
            self.fill_without_order: 7,
            self.work_open_order: 10,
            self.move_price: 14,
            self.change_reference: 6,
            self.move_money: 8,
            self.close: 9,
        }
        self.rng.choices(list(actions), list(actions.values()))[0]()

    def day(self, trading_days):
        return bundled_calendar().add_trading_days(self.world.today, trading_days)

    def quantity(self, name, percent):
        """Whole lots that are worth about that share of a fund."""
        fields = self.instruments[name]
        price = Decimal(fields.get("strike") or self.prices.get(name, 1))
        unit = price * Decimal(fields.get("multiplier", 1)) * (HKD if "currency" in fields else 1)
        lot = fields.get("lot", 1)
        return max(1, int(NAV * percent / 100 / float(unit)) // lot) * lot

    def moved(self, price, *percents):
        moved = price * (100 + self.rng.choice(percents)) / 100
        return max(moved.quantize(Decimal("0.001")), Decimal("0.001"))

    def trade(self):
        rng, fund = self.rng, self.rng.choice(list(self.funds))
        held = [name for name, quantity in self.held[fund].items() if quantity]
        shelves = [held] * 4 + [universe.FUTURES, universe.OPTIONS, universe.DEALS] * 2
        shelves += [universe.A_SHARES, universe.H_SHARES, universe.BONDS, universe.ABS]
        name = rng.choice(rng.choice([*shelves, universe.NCDS, universe.ODDITIES]))
        # Orders only compete for room, or meet today's purchases, if they come back to a name.
        if self.open_orders and self.chance(25):
            earlier = rng.choice(self.open_orders)
            fund, name = earlier["fund"], earlier["instrument"]
        elif self.last_traded and self.chance(20):
            fund, name = self.last_traded
        self.last_traded = fund, name
        if name in universe.DEALS:
            return {"fund": fund, "instrument": name} | self.deal(fund, name)
        has, last = self.held[fund][name], self.prices[name]
        trade = {
            "fund": fund,
            "instrument": name,
            "side": "sell" if self.chance(45 if has else 4) else "buy",
            "quantity": self.quantity(name, rng.choice([0.3, 1, 2, 4, 7, 12])),
            "price": last if self.chance(50) else self.moved(last, -8, -2, -1, 1, 2, 8),
        }
        if name in (*universe.FUTURES, *universe.OPTIONS, "SILVER"):
            trade["side"], trade["effect"] = rng.choice(["buy", "sell"]), "open"
            trade["quantity"] = self.quantity(name, rng.choice([1, 3, 6, 12, 22, 35]))
            if has and self.chance(45):
                trade["side"], trade["effect"] = "sell" if has > 0 else "buy", "close"
        closes = trade.get("effect", "close" if trade["side"] == "sell" else "open") == "close"
        if has and closes and self.chance(85):
            trade["quantity"] = abs(has) if self.chance(30) else min(trade["quantity"], abs(has))
        return trade

    def deal(self, fund, name):
        rng = self.rng
        terms = {
            "side": "lend" if name == "DEPOSIT" else rng.choice(["lend", "borrow"]),
            "quantity": self.quantity(name, rng.choice([2, 5, 9, 18, 45])),
            "price": rng.choice(["1.5", "1.875", "2.31"]),
            "maturity": self.world.today + timedelta(days=rng.choice([1, 1, 2, 7, 14, 30, 370])),
        }
        if name != "REPO-SSE":
            terms["counterparty"] = rng.choice(universe.COUNTERPARTIES)
        if name in ("REPO-IB", "REPO-OUTRIGHT") and self.chance(10):
            terms["rollover"] = True
        if terms["side"] == "borrow":
            owned = [item for item, quantity in self.held[fund].items() if quantity > 0]
            paper = [item for item in owned if item in universe.BONDS + universe.NCDS]
            pledged = rng.choice(paper or ["GOV-LONG"])
            units = max(self.held[fund][pledged] // rng.choice([1, 2, 5]), 10)
            terms["collateral"] = [{"instrument": pledged, "quantity": units}]
        elif name != "DEPOSIT":
            taken = rng.choice(["GOV-LONG", "CO5.BOND", "ETF", "CO4.H"])
            terms["collateral"] = {"instrument": taken, "quantity": 100_000}
        return terms

    def place_order(self):
        trade = self.trade()
        decision = self.world.order(**trade).decision
        if decision.max_quantity not in (None, "0") and self.chance(70):
            trade["quantity"] = int(decision.max_quantity)
            decision = self.world.order(**trade).decision
        trade["order"] = decision.order
        if self.chance(50 if decision.verdict == "accept" else 6):
            self.fill(trade)
        elif decision.verdict == "accept":
            self.open_orders.append(trade)

    def fill(self, trade, **changes):
        trade = trade | changes
        self.world.fill(**trade)
        if trade["side"] in ("buy", "sell"):
            signed = trade["quantity"] if trade["side"] == "buy" else -trade["quantity"]
            self.held[trade["fund"]][trade["instrument"]] += signed

    def fees(self):
        return Decimal(self.rng.randrange(2_000_000)) / 100

    def fill_without_order(self):
        trade = self.trade()
        self.fill(trade, fees=self.fees(), effect=trade.get("effect") if self.chance(70) else None)

    def work_open_order(self):
        if not self.open_orders:
            return
        trade = self.open_orders.pop(self.rng.randrange(len(self.open_orders)))
        part = trade["quantity"] // 2 if self.chance(60) else trade["quantity"]
        if not part or self.chance(30):
            self.world.cancel(trade["order"], trade["fund"])
            return
        # A fill may leave its terms to its order.
        terms = dict.fromkeys(("effect", "counterparty", "maturity", "collateral", "rollover"))
        self.fill(trade, quantity=part, fees=self.fees(), **terms)
        if part < trade["quantity"]:
            self.open_orders.append(trade | {"quantity": trade["quantity"] - part})

    def move_price(self):
        if self.chance(12):
            self.world.fx("HKD", self.moved(HKD, -6, -1, 1, 6))
            return
        name = self.rng.choice(list(self.held[self.rng.choice(list(self.funds))]))
        self.prices[name] = self.moved(self.prices[name], -20, -10, -3, -1, 1, 3, 10, 20)
        self.world.price(name, self.prices[name])

    def change_reference(self):
        rng, world = self.rng, self.world
        share, backed = rng.choice(universe.A_SHARES), rng.choice(universe.ABS)
        rating = rng.choice(["AAsf", "BBB", "BBB-", "BB+sf"])
        if self.chance(15):
            fund = rng.choice(list(self.funds))
            changes = [{"custodian": rng.choice(["K", "K2"])}, {"manager": rng.choice(["M", "M2"])}]
            self.funds[fund] |= rng.choice([*changes, {"tracks_index": self.chance(50)}])
            world.fund(fund=fund, **self.funds[fund])
        elif self.chance(15):
            name = rng.choice(["CO2", "CO3"])
            self.issuers[name]["float_shares"] = rng.choice([2, 4, 8, 20]) * 1_000_000
            world.issuer(name, **self.issuers[name])
        else:
            name, changes = rng.choice(
                [
                    (share, {"suspended": not self.instruments[share].get("suspended")}),
                    (share, {"locked_until": self.day(2)}),
                    (share, {"issuer": rng.choice(universe.COMPANIES)}),
                    (backed, {"ratings": ["AAA", rating], "rated_on": world.today}),
                    ("CO5.BOND", {"defaulted": self.chance(60)}),
                    (rng.choice(universe.FUTURES), {"margin_rate": rng.choice(["0.08", "0.3"])}),
                    (rng.choice(universe.OPTIONS), {"multiplier": rng.choice([10_160, 12_000])}),
                ]
            )
            self.instruments[name] |= changes
            world.instrument(name, **self.instruments[name])

    def move_money(self):
        rng, fund = self.rng, self.rng.choice(list(self.funds))
        amount = rng.randrange(NAV // 200, NAV // 8)
        if self.chance(25):
            self.world.margin_transfer(rng.choice([1, 1, -1]) * amount // 4, fund)
        else:
            flow = rng.choice([self.world.subscription, self.world.redemption])
            flow(amount, self.day(rng.randrange(4)), fund=fund)

    def close(self):
        self.open_orders.clear()
        self.world.close(self.day(self.rng.choice([2, 6]) if self.chance(15) else 0))
