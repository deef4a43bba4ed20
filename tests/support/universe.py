"""The issuers and instruments of the random sequences, sized for funds of about 100m yuan."""

from datetime import timedelta

COMPANIES = [f"CO{number}" for number in range(1, 11)]
A_SHARES = [f"{company}.A" for company in COMPANIES]
H_SHARES = [f"{company}.H" for company in COMPANIES[3:9]]
ABS = ["ABS1", "ABS2", "ABS3", "ABS4"]
NCDS = ["NCD1", "NCD2", "NCD3"]
BONDS = ["GOV-SHORT", "GOV-TURNING", "GOV-LONG", "POLICY", "CO1.BOND", "CO5.BOND"]
FUTURES = ["IF", "IC", "T"]
OPTIONS = ["CALL1", "CALL2", "PUT"]
DEALS = ["REPO-SSE", "REPO-IB", "REPO-OUTRIGHT", "DEPOSIT"]
ODDITIES = ["ETF", "WARRANT", "RECEIPT", "SILVER"]
UNDERLYING = "CO10.A"
COUNTERPARTIES = ["BANK1", "PRIVATE"]


def issuers():
    plenty = 1_000_000_000
    found = {company: {"kind": "company", "float_shares": plenty} for company in COMPANIES}
    # Small enough for a few funds together to reach the limits across a manager.
    found["CO2"]["float_shares"] = 10_000_000
    found["CO3"]["float_shares"] = 5_000_000
    found |= {f"BANK{number}": {"kind": "bank"} for number in (1, 2, 3)}
    found |= {"STATE": {"kind": "government"}, "POLICY-BANK": {"kind": "policy_bank"}}
    for name, size in ("LESSOR1", 1_500_000), ("LESSOR2", plenty), ("LESSOR3", plenty):
        found[name] = {"kind": "financial", "abs_outstanding": size}
    return found | {"PRIVATE": {"kind": "private_product"}}


def instruments(today):
    """Each instrument's first price, and its fields."""

    def listed(price, kind, market, **fields):
        return price, {"kind": kind, "market": market, "outstanding": 1_000_000_000} | fields

    def bond(kind, issuer, days, market="interbank", **fields):
        maturity = today + timedelta(days=days)
        return listed("100", kind, market, issuer=issuer, maturity=maturity, lot=10, **fields)

    def backed(originator, market, **fields):
        return bond("abs", None, 700, market, originator=originator, ratings=["AAAsf"], **fields)

    def future(price, kind, multiplier, margin_rate, market="CFFEX"):
        return listed(price, kind, market, multiplier=multiplier, margin_rate=margin_rate)

    def option(price, right, strike):
        terms = {"underlying": UNDERLYING, "right": right, "strike": strike, "multiplier": 10_000}
        return listed(price, "option", "SSE", **terms)

    found = {name: listed("10", "stock", "SSE", issuer=name[:-2], lot=100) for name in A_SHARES}
    for name in H_SHARES:
        found[name] = listed("11", "stock", "HKEX", issuer=name[:-2], lot=500, currency="HKD")
    for name, size in ("CO1.A", 18_000_000), ("CO4.A", 9_000_000), ("CO4.H", 8_000_000):
        found[name][1]["outstanding"] = size
    for number, name in enumerate(NCDS, 1):
        found[name] = bond("ncd", f"BANK{number}", 200)
    return found | {
        "GOV-SHORT": bond("government_bond", "STATE", 200, "SSE"),
        # Comes within a year of maturity a few days in.
        "GOV-TURNING": bond("local_government_bond", "STATE", 368),
        "GOV-LONG": bond("government_bond", "STATE", 3000),
        "POLICY": bond("policy_bank_bond", "POLICY-BANK", 900),
        "CO1.BOND": bond("corporate_bond", "CO1", 900, "SZSE", outstanding=500_000),
        "CO5.BOND": bond("medium_term_note", "CO5", 900),
        "ABS1": backed("LESSOR1", "SSE", outstanding=600_000),
        "ABS2": backed("LESSOR1", "interbank", outstanding=900_000),
        "ABS3": backed("LESSOR2", "interbank"),
        "ABS4": backed("LESSOR3", "SZSE"),
        "IF": future("4000", "index_future", 300, "0.12"),
        "IC": future("6000", "index_future", 200, "0.14"),
        "T": future("108", "bond_future", 10_000, "0.02"),
        "SILVER": future("8000", "commodity_future", 15, "0.25", "SHFE"),
        "CALL1": option("6", "call", "4"),
        "CALL2": option("0.3", "call", "11"),
        "PUT": option("0.5", "put", "9.5"),
        "REPO-SSE": listed(None, "repo", "SSE", lot=1000),
        "REPO-IB": listed(None, "repo", "interbank", lot=10_000),
        "REPO-OUTRIGHT": listed(None, "repo", "interbank", lot=10_000, outright=True),
        "DEPOSIT": listed(None, "deposit", "interbank", issuer="BANK1", lot=10_000),
        "ETF": listed("3", "fund", "SSE", lot=100),
        "WARRANT": listed("1", "warrant", "SZSE", issuer="CO6", lot=100),
        "RECEIPT": listed("40", "depositary_receipt", "SSE", issuer="CO7", lot=100),
    }
