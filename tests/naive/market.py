"""Reference data and prices, as last heard."""

from dataclasses import dataclass, field
from fractions import Fraction

SHARES = {"stock", "depositary_receipt"}
GOVERNMENT_BONDS = {"government_bond", "local_government_bond"}
STATE_PAPER = GOVERNMENT_BONDS | {"central_bank_bill", "policy_bank_bond"}
BONDS = STATE_PAPER | {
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
}
FUTURES = {"index_future", "bond_future", "commodity_future"}
DERIVATIVES = FUTURES | {"option"}
DEALS = {"repo", "deposit"}


@dataclass
class Market:
    issuers: dict = field(default_factory=dict)
    instruments: dict = field(default_factory=dict)
    prices: dict = field(default_factory=dict)
    rates: dict = field(default_factory=lambda: {"CNY": Fraction(1)})

    def kind(self, name):
        return self.instruments[name]["kind"]

    def fact(self, name, fact):
        return self.instruments[name].get(fact)

    def multiplier(self, name):
        return Fraction(self.instruments[name].get("multiplier", 1))

    def worth(self, name, quantity, price=None):
        """In yuan, at the last price unless another is given."""
        price = self.prices[name] if price is None else price
        rate = self.rates[self.instruments[name].get("currency", "CNY")]
        return quantity * price * self.multiplier(name) * rate

    def settlement_lag(self, name):
        if self.kind(name) in DERIVATIVES | {"deposit"}:
            return 0
        return {"interbank": 0, "HKEX": 2}.get(self.fact(name, "market"), 1)

    def is_company_security(self, name):
        if self.kind(name) not in SHARES | (BONDS - STATE_PAPER) | {"warrant", "ncd"}:
            return False
        return self.issuers[self.fact(name, "issuer")]["kind"] not in ("government", "policy_bank")
