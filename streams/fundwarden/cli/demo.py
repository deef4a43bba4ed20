"""Four made-up trading days of two funds. The seed moves the prices and the everyday trades."""

import json
import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from fundwarden.files.event_files import Input

_COMPANIES = (
    "AURORA", "BAMBOO", "CEDAR", "DELTA", "EMBER", "FJORD", "GINKGO", "HARBOR", "IRIS", "JADE",
)  # fmt: skip
_STAR = _COMPANIES[0]
_FEN = Decimal("0.01")


def demo_inputs(seed: int) -> Iterator[Input]:
    story = _Story(random.Random(seed))
    story.tell()
    for number, event in enumerate(story.events, 1):
        yield Input(json.dumps(event, default=str).encode(), f"demo:{number}")


class _Story:
    def __init__(self, dice: random.Random) -> None:
        self.events: list[dict[str, Any]] = []
        self._dice = dice
        self._now = datetime.fromisoformat("2026-12-18T16:00:00+08:00")
        self._prices = dict.fromkeys(_COMPANIES, Decimal(20))
        self._orders = 0

    def tell(self) -> None:
        self._reference_data()
        self._funds()

        self._open_day("2026-12-21")
        self._trade("QUANT", "buy", 90, "IF2703", 4000, effect="open", fill=False)
        self._trade("QUANT", "buy", 40, "IF2703", 4000, effect="open")
        self._trade("QUANT", "sell", 50, "ETF-C-3.0", "0.12", effect="open", fill=False)
        pledge = [{"instrument": "CGB-2034", "quantity": 4_700_000}]
        repo = {"counterparty": "RIVER-BANK", "maturity": "2026-12-28", "collateral": pledge}
        self._trade("STEADY", "borrow", 420_000_000, "R007", "1.8", fill=False, **repo)
        self._trade("STEADY", "buy", 50_000, "LEASE-ABS-B", 100, fill=False)
        self._trade("STEADY", "buy", 300_000, "LEASE-ABS-A", 100)
        self._close_day()

        self._open_day("2026-12-22")
        self._rally("21.00", "21.90")
        self._close_day()

        self._open_day("2026-12-23")
        self._rally("22.80", "24.00")
        self._trade("QUANT", "buy", 10_000, _STAR, 24, fill=False)
        self._close_day()
        self._emit("calendar", first="2027-01-01", last="2027-01-31", holidays=["2027-01-01"])

        self._open_day("2026-12-24")
        self._trade("QUANT", "sell", 800_000, _STAR, 24)
        self._close_day()

    def _reference_data(self) -> None:
        for company in _COMPANIES:
            self._emit("issuer", issuer=f"{company} Co", kind="company", float_shares=2 * 10**9)
            shares = {"issuer": f"{company} Co", "lot": 100, "outstanding": 3 * 10**9}
            self._list(company, "stock", "SSE", 20, **shares)
        self._emit("issuer", issuer="RIVER-BANK", kind="bank")
        self._emit("issuer", issuer="Lotus Leasing", kind="financial", abs_outstanding=10**8)
        self._list("CGB-2034", "government_bond", "interbank", 100, maturity="2034-05-15")
        self._list("IF2703", "index_future", "CFFEX", 4000, multiplier=300, margin_rate="0.12")
        self._list("ETF", "fund", "SSE", "2.9")
        call = {"right": "call", "strike": 3, "underlying": "ETF", "multiplier": 10_000}
        self._list("ETF-C-3.0", "option", "SSE", "0.12", **call)
        self._emit("instrument", instrument="R007", kind="repo", market="interbank")
        for tranche, rating in (("A", "AAAsf"), ("B", "BB+sf")):
            terms = {"originator": "Lotus Leasing", "outstanding": 10**7, "ratings": [rating]}
            self._list(f"LEASE-ABS-{tranche}", "abs", "interbank", 100, **terms)

    def _funds(self) -> None:
        """Each has a NAV of one billion yuan. QUANT has 8.8% of it in the share that will rally."""
        quant = dict.fromkeys(_COMPANIES, 3_400_000) | {_STAR: 4_400_000, "CGB-2034": 500_000}
        steady = dict.fromkeys(_COMPANIES, 1_500_000) | {"CGB-2034": 5_000_000}
        for fund, mandate, cash, holdings in (
            ("QUANT", "quant-hybrid", 200_000_000, quant),
            ("STEADY", "conservative-hybrid", 150_000_000, steady),
        ):
            parties = {"manager": "Pine AM", "custodian": "Lake Bank"}
            self._emit("fund", fund=fund, mandate=mandate, effective="2021-06-01", **parties)
            positions = [{"instrument": name, "quantity": q} for name, q in holdings.items()]
            book = {"cash": cash, "margin": 50_000_000, "positions": positions}
            self._emit("opening", fund=fund, date="2026-12-18", **book)

    def _open_day(self, day: str) -> None:
        self._now = datetime.fromisoformat(f"{day}T09:30:00+08:00")
        for company in _COMPANIES[1:]:
            move = Decimal(self._dice.randint(-80, 80)) / 10_000
            self._quote(company, (self._prices[company] * (1 + move)).quantize(_FEN))
        for fund in ("QUANT", "STEADY"):
            company, side = self._dice.choice(_COMPANIES[1:]), self._dice.choice(("buy", "sell"))
            self._trade(
                fund, side, self._dice.randint(1, 9) * 10_000, company, self._prices[company]
            )

    def _rally(self, *prices: str) -> None:
        for price in prices:
            self._now += timedelta(minutes=25)
            self._quote(_STAR, Decimal(price))

    def _close_day(self) -> None:
        self._now = self._now.replace(hour=15, minute=30)
        self._emit("day_close", date=self._now.date())

    def _trade(
        self,
        fund: str,
        side: str,
        quantity: int,
        instrument: str,
        price: object,
        fill: bool = True,
        **terms: Any,
    ) -> None:
        self._now += timedelta(minutes=self._dice.randint(3, 12))
        self._orders += 1
        terms |= {"fund": fund, "order": f"O{self._orders}", "instrument": instrument}
        for kind in ("order", "fill") if fill else ("order",):
            self._emit(kind, side=side, quantity=quantity, price=price, **terms)

    def _list(self, name: str, kind: str, market: str, price: object, **terms: Any) -> None:
        self._emit("instrument", instrument=name, kind=kind, market=market, **terms)
        self._emit("price", instrument=name, price=price)

    def _quote(self, company: str, price: Decimal) -> None:
        self._prices[company] = price
        self._emit("price", instrument=company, price=price)

    def _emit(self, event_type: str, /, **fields: Any) -> None:
        self._now += timedelta(seconds=1)
        header = {
            "type": event_type,
            "id": f"d{len(self.events) + 1}",
            "time": self._now.isoformat(),
        }
        self.events.append(header | fields)
