"""Kinds of issuer, instrument and market, and the rating scale."""

from collections.abc import Iterable
from typing import Literal

IssuerKind = Literal["company", "bank", "financial", "government", "policy_bank", "private_product"]
Market = Literal["SSE", "SZSE", "BSE", "HKEX", "CFFEX", "SHFE", "interbank"]
Kind = Literal[
    "stock",
    "depositary_receipt",
    "government_bond",
    "local_government_bond",
    "central_bank_bill",
    "policy_bank_bond",
    "government_agency_bond",
    "financial_bond",
    "subordinated_bond",
    "enterprise_bond",
    "corporate_bond",
    "medium_term_note",
    "commercial_paper",
    "super_short_commercial_paper",
    "convertible_bond",
    "exchangeable_bond",
    "ncd",
    "abs",
    "warrant",
    "fund",
    "index_future",
    "bond_future",
    "commodity_future",
    "option",
    "credit_derivative",
    "repo",
    "deposit",
]
Right = Literal["call", "put"]
TradeSide = Literal["buy", "sell", "lend", "borrow"]
HoldingSide = Literal["long", "short", "lend", "borrow"]

FUTURES = frozenset({"index_future", "bond_future", "commodity_future"})
DERIVATIVES = FUTURES | {"option"}
DEALS = frozenset({"repo", "deposit"})

_GRADES = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "CC", "C")
# Best first.
RATINGS = (*(grade + notch for grade in _GRADES for notch in ("+", "", "-")), "D")
_SHORT_TERM = frozenset({"A-1+", "A-1", "A-2", "A-3"})


def lowest_rating(ratings: Iterable[str]) -> str | None:
    """The lowest long-term rating. None if there is none, or if one cannot be read."""
    spelt = {rating.upper().replace(" ", "") for rating in ratings}
    grades = {rating.removesuffix("(SF)").removesuffix("SF") for rating in spelt} - _SHORT_TERM
    if not grades or not grades.issubset(RATINGS):
        return None
    return max(grades, key=RATINGS.index)
