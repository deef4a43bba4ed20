"""A market of round numbers for worked examples. Trading starts on Monday 2 March 2026.

A share costs 10 yuan, a bond 100, and a futures contract is worth 1,000,000.
"""

from datetime import timedelta
from decimal import Decimal
from functools import cache

from fundwarden.mandates.loader import load_mandate
from tests.support.script import FRIDAY
from tests.support.world import World

QUANT, CONSERVATIVE = "quant-hybrid", "conservative-hybrid"
# No limits and no fees, for examples of the book alone.
PLAIN = "plain"
MILLION = 1_000_000
NAV = 100 * MILLION
PLENTY = 1_000_000_000


def _listed(price, kind, market, **fields):
    return price, {"kind": kind, "market": market, "outstanding": PLENTY} | fields


def _bond(kind, issuer, market="interbank", maturity="2031-03-03", **fields):
    return _listed("100", kind, market, issuer=issuer, maturity=maturity, **fields)


def _backed(originator, rating="AAA", **fields):
    return _bond("abs", None, originator=originator, ratings=[rating], **fields)


def _option(price, right, strike, market="SSE"):
    terms = {"right": right, "strike": strike, "multiplier": 10_000, "underlying": "A11"}
    return _listed(price, "option", market, **terms)


ISSUERS = {
    **{f"CO{n}": {"float_shares": PLENTY} for n in range(1, 14)},
    **{f"BANK{n}": {"kind": "bank"} for n in (1, 2, 3)},
    **{f"LESSOR{n}": {"kind": "financial", "abs_outstanding": PLENTY} for n in (1, 2, 3)},
    "SMALL-CO": {"float_shares": PLENTY},
    "TIGHT-CO": {"float_shares": 2 * MILLION},
    "SMALL-LESSOR": {"kind": "financial", "abs_outstanding": 500_000},
    "STATE": {"kind": "government"},
    "POLICY-BANK": {"kind": "policy_bank"},
    "PRIVATE": {"kind": "private_product"},
}
INSTRUMENTS = {
    **{f"A{n}": _listed("10", "stock", "SSE", issuer=f"CO{n}") for n in range(1, 14)},
    **{
        f"H{n}": _listed("12.5", "stock", "HKEX", issuer=f"CO{n}", currency="HKD")
        for n in range(1, 14)
    },
    **{f"NCD{n}": _bond("ncd", f"BANK{n}", maturity="2026-09-01") for n in (1, 2, 3)},
    "RECEIPT11": _listed("10", "depositary_receipt", "SSE", issuer="CO11"),
    "SMALL-A": _listed("10", "stock", "SZSE", issuer="SMALL-CO", outstanding=3 * MILLION),
    "SMALL-H": _listed(
        "12.5", "stock", "HKEX", issuer="SMALL-CO", currency="HKD", outstanding=2 * MILLION
    ),
    "TIGHT": _listed("10", "stock", "BSE", issuer="TIGHT-CO"),
    "GOV-SHORT": _bond("government_bond", "STATE", maturity="2027-03-02"),
    "GOV-LONG": _bond("government_bond", "STATE"),
    "GOV-SSE": _bond("government_bond", "STATE", "SSE"),
    "POLICY": _bond("policy_bank_bond", "POLICY-BANK", maturity="2026-09-01"),
    "BOND11": _bond("corporate_bond", "CO11"),
    "SMALL-BOND": _bond("corporate_bond", "CO12", outstanding=500_000),
    "ABS1": _backed("LESSOR1"),
    "ABS1B": _backed("LESSOR1"),
    "ABS2": _backed("LESSOR2"),
    "ABS3": _backed("LESSOR3"),
    "ABS-BBB": _backed("LESSOR3", "BBBsf"),
    "ABS-BBB-MINUS": _backed("LESSOR3", "BBB-"),
    "SMALL-ABS": _backed("LESSOR3", outstanding=200_000),
    "RARE-ABS1": _backed("SMALL-LESSOR"),
    "RARE-ABS2": _backed("SMALL-LESSOR"),
    "IC": _listed("5000", "index_future", "CFFEX", multiplier=200, margin_rate="0.2"),
    "T": _listed("100", "bond_future", "CFFEX", multiplier=10_000, margin_rate="0.02"),
    "SILVER": _listed("8000", "commodity_future", "SHFE", multiplier=15, margin_rate="0.25"),
    "CALL": _option("0.5", "call", "10"),
    "DEEP-CALL": _option("8", "call", "2"),
    "PUT": _option("0.5", "put", "10"),
    "INDEX-CALL": _option("0.5", "call", "10", "CFFEX"),
    "ETF": _listed("10", "fund", "SSE"),
    "WARRANT": _listed("10", "warrant", "SZSE", issuer="CO11"),
    "REPO-SSE": _listed(None, "repo", "SSE"),
    "REPO-IB": _listed(None, "repo", "interbank"),
    "REPO-OUTRIGHT": _listed(None, "repo", "interbank", outright=True),
    "DEPOSIT": _listed(None, "deposit", "interbank", issuer="BANK1"),
}


def shares(count, millions):
    """A1, A2 and so on, each worth that many million yuan."""
    return {f"A{n}": int(Decimal(millions) * 100_000) for n in range(1, count + 1)}


# 70% and 30% in stocks: comfortably inside every limit.
USUAL_STOCKS = {QUANT: shares(10, 7), CONSERVATIVE: shares(5, 6)}


def worth(holdings, instruments=INSTRUMENTS):
    """What opening positions add to NAV."""
    total = 0
    for name, quantity in holdings.items():
        price, fields = instruments[name]
        if not fields["kind"].endswith("future"):
            rate = Decimal("0.8") if "currency" in fields else 1
            total += quantity * Decimal(price or 1) * fields.get("multiplier", 1) * rate
    return total


@cache
def _plain():
    return load_mandate("{name: plain, title: Plain, cure: {within: none}}", "plain.yaml")


class Standard(World):
    """The standard market, with no fund yet."""

    def __init__(self, closed=FRIDAY, mandates=None):
        super().__init__(closed, {PLAIN: _plain(), **(mandates or {})})
        for name, fields in ISSUERS.items():
            self.issuer(name, **fields)
        self.fx("HKD", "0.8")
        for name, (price, fields) in INSTRUMENTS.items():
            self.instrument(name, **fields)
            if price:
                self.price(name, price)

    def launch(self, mandate, holds=None, *, stocks=None, cash=None, fund="F", **terms):
        """Opens a fund with a NAV of 100m: its usual stocks, `holds`, and the rest in cash.

        If `cash` is given, the rest is in a long government bond.
        """
        held = (USUAL_STOCKS.get(mandate, {}) if stocks is None else stocks) | (holds or {})
        if cash is not None:
            held["GOV-LONG"] = (NAV - cash - worth(held)) / Decimal(100)
        due = {"maturity": self.today + timedelta(days=7)}
        rows = [
            {"instrument": name, "quantity": quantity} | ({} if INSTRUMENTS[name][0] else due)
            for name, quantity in held.items()
        ]
        self.fund(mandate, fund, **terms)
        return self.opening(NAV - worth(held), *rows, fund=fund)

    def amend(self, instrument, **changes):
        """Sends a standard instrument again, with some fields changed or, as None, left out."""
        return self.instrument(instrument, **INSTRUMENTS[instrument][1] | changes)


def launched(mandate, holds=None, *, closed=FRIDAY, mandates=None, **terms):
    """The standard market with one fund, F."""
    world = Standard(closed, mandates)
    world.launch(mandate, holds, **terms)
    return world
