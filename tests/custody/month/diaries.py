"""What each fund does in the month. planted.txt says what the custodian must make of it."""

from decimal import Decimal

from tests.custody.month import slips
from tests.custody.month.accountant import Books
from tests.custody.month.days import on
from tests.custody.month.market import BEIJING, SHANGHAI, SHENZHEN
from tests.custody.month.money_accountant import MoneyBooks


def _pledge(name, quantity):
    return [{"instrument": name, "quantity": quantity}]


def quant(m):
    holdings = dict.fromkeys(SHANGHAI, 400_000)
    books = Books(
        m.month.quotes,
        cash="9000000.37",
        margin=2_000_000,
        holdings=holdings | {"SMALL": 10_000, "HK1": 170_300, "IF": -2, "GOV-IB": 190_000},
        rates={"management": "1.00", "custody": "0.15", "sales": "0.20"},
        april={"management": "79452.05", "custody": "11917.81", "sales": "4767.12"},
    )
    m.launch("quant-hybrid", books, {"A": (56_000_000, 7), "C": (28_700_000, 3)})
    yield "04-30 10:00"
    m.trade("buy", "HK1", 10_100, costs="512.33")
    m.trade("sell", "SH2", 15_000, costs="195.07")
    yield "05-06 10:00"
    m.month.suspend(["SH8"])
    m.have_fees_taken("2026-04")
    m.authorise("clerk", ["expense"], up_to=50_000)
    m.authorise("newcomer", ["expense"], effective=m.month.now, confirmed=None)

    yield "05-07 09:30"
    m.instruct("no-account", "expense", 1000, payee_account=None)
    m.instruct("wrong-words", "expense", "60000.50", amount_in_words="陆万元零伍分")
    m.instruct("wrong-kind", "margin", 2000, sender="clerk")
    m.instruct("too-much", "expense", "50000.01", sender="clerk")
    m.instruct("unconfirmed", "expense", 3000, sender="newcomer")
    m.instruct("unreadable", "expense", "6O000")
    yield "05-07 10:00"
    m.authorise("newcomer", ["expense"], effective="2026-05-06T10:00:00")
    m.pay("confirmed", "expense", 3000, sender="newcomer")
    m.pay("just-enough", "expense", 50_000, sender="clerk")
    m.pay("audit", "expense", "60000.50", amount_in_words="陆万元零伍角")
    m.instruct("audit-again", "expense", "60000.50")
    yield "05-07 10:30"
    m.send("revocation", "revoke-audit", instruction="audit", sender="treasurer")
    yield "05-07 11:00"
    m.pay("over-lunch", "expense", 4000, arrive_by="13:30")
    m.pay("two-hours", "expense", 4100, arrive_by="14:30")
    yield "05-07 15:01"
    m.pay("after-three", "expense", 5000)

    yield "05-08 10:00"
    m.instruct("large", "margin", books.cash - 10_000, pay_on=on("05-11"))
    m.note("large", books.cash - 10_000)
    m.instruct("behind", "expense", 20_000, pay_on=on("05-11"))
    yield "05-08 11:00"
    m.send("revocation", instruction="large", sender="treasurer")
    books.planned[on("05-11")] = 20_000
    m.flow("subscription", 2_000_000, "05-12", "C")
    yield "05-11 09:00"
    m.paid("behind", "expense", 20_000)
    yield "05-12 10:00"
    redeemed = m.flow("redemption", 1_500_000, "05-14", "A")
    m.slip = slips.wrong("price", "SH1", "0.20")
    yield "05-13 10:00"
    m.slip = slips.wrong("quantity", "SH2", 15_000)
    yield "05-14 09:30"
    m.pay("redemptions", "redemption", redeemed)
    m.slip = slips.wrong("price", "SH8", "-2.00")

    yield "05-18 10:00"
    sale = {"instrument": "SMALL", "side": "sell", "quantity": 10_500, "price": 20}
    m.send("fill", "oversale", **sale)
    yield "05-18 10:30"
    m.send("bust", fill="oversale")

    dates = {"date": on("05-19"), "ex_date": on("05-21"), "pays": on("05-25")}
    for time, plan, to_c in [("10:00", "below-par", "0.10"), ("11:00", "dividend", "0.0125")]:
        yield f"05-20 {time}"
        per_unit = {"A": Decimal("0.02"), "C": Decimal(to_c)}
        classes = [{"share_class": name, "per_unit": each} for name, each in per_unit.items()]
        m.month.reviewed.append(m.send("distribution_plan", plan, classes=classes, **dates))
    yield "05-21 17:00"
    distributed = books.distribute("dividend", per_unit, on("05-25"))
    yield "05-25 10:00"
    m.pay("pay-dividend", "distribution", distributed, obligation="dividend")

    yield "05-26 09:15"
    previous_nav = books.nav
    m.note("illiquid", (books.value("SH8") + books.value("SH1")) / previous_nav)
    m.month.suspend(SHANGHAI[:6])
    m.note("suspended", sum(books.value(name) for name in m.month.suspended) / previous_nav)
    yield "05-27 09:15"
    m.month.suspend(SHANGHAI[:6], False)
    yield "06-01 10:00"
    m.have_fees_taken("2026-05")
    yield "06-03 10:00"
    m.overbuy()
    yield "06-04 16:10"
    m.trade("sell", "GOV-IB", 50_000)


def silver(m):
    books = Books(
        m.month.quotes,
        cash="45000000.81",
        margin=15_000_000,
        holdings={"AG": 830, "GOV-IB": 400_000},
        rates={"management": "1.0", "custody": "0.2"},
        april={"management": "79452.05", "custody": "15890.41"},
        places=3,
    )
    m.launch("silver-futures", books, {None: (90_000_000, 1)})
    yield "04-30 10:00"
    m.deal("lend", "REPO-SSE", 15_000_000, "1.735", "05-07")
    terms = {"counterparty": "BANK-B", "collateral": _pledge("NOTE", 220_000)}
    m.deal("lend", "REPO-IB", 20_000_000, "1.62", "05-14", **terms)
    yield "05-06 10:00"
    fee = {"fee": "management", "month": "2026-04"}
    m.note("April fee", books.fees["management", "2026-04"])
    m.instruct("first-day", "fee", books.fees["management", "2026-04"], **fee)
    yield "05-07 10:00"
    m.instruct("a-fen-more", "fee", books.fees["management", "2026-04"] + Decimal("0.01"), **fee)
    m.note("a fen more", books.fees["management", "2026-04"] + Decimal("0.01"))
    m.instruct_fees("2026-04")
    yield "05-11 10:00"
    m.pay("top-up", "margin", 1_000_000, amount_in_words="壹佰万元整")
    m.instruct("next-top-up", "margin", 1_000_000)
    yield "05-11 10:30"
    m.send("release", instruction="next-top-up", actor="supervisor")
    m.paid("next-top-up", "margin", 1_000_000)
    m.trade("sell", "AG", 10, costs="60.25")
    yield "05-20 10:00"
    dates = {"date": on("05-19"), "ex_date": on("05-21"), "pays": on("05-25")}
    for plan, each in [("unrealised", "0.02"), ("realised", "0.01")]:
        classes = [{"per_unit": each, "realised": 900_000}]
        m.month.reviewed.append(m.send("distribution_plan", plan, classes=classes, **dates))
    yield "05-21 17:00"
    books.distribute("realised", {None: Decimal("0.01")}, on("05-25"))
    yield "05-25 10:00"
    m.pay("pay-dividend", "distribution", 900_000, obligation="realised")
    yield "06-01 10:00"
    m.note("May fee", books.fees["custody", "2026-05"])
    m.have_fees_taken("2026-05", "custody")
    yield "06-02 10:00"
    m.instruct_fees("2026-05", "management")
    m.deal("lend", "REPO-IB", 20_000_000, "1.55", "06-09", **terms)
    yield "06-03 10:00"
    m.overbuy()
    yield "06-04 10:10"
    m.trade("sell", "GOV-IB", 100_000)


def index(m):
    books = Books(
        m.month.quotes,
        cash="1500000.55",
        holdings=dict.fromkeys(BEIJING, 1_550_000) | {"GOV-IB": 50_000, "GOV-LONG": 5000},
        rates={"management": "0.5", "custody": "0.10", "sales": "0.3"},
        april={"management": "39726.03", "custody": "7945.21", "sales": "9534.25"},
    )
    fees = {"management-fee": "0.005", "sales-fee": "0.003"}
    classes = {"A": (50_000_000, 6), "C": (33_500_000, 4)}
    history = [{"date": on("03-31"), "nav": 100_000_000}]
    m.launch("bse50-index", books, classes, parameters=fees, history=history)
    yield "05-07 11:00"
    # This agreement counts hours by the clock, so lunch is part of the lead time.
    m.pay("over-lunch", "expense", 4000, arrive_by="13:30")
    yield "05-12 10:00"
    m.have_fees_taken("2026-04")
    m.flow("subscription", 300_000, "05-13", "A")
    m.flow("redemption", 100_000, "05-13", "C")
    yield "05-14 10:00"
    m.misstatement = slips.misstated("positions", "BJ1", -300)
    yield "05-19 10:00"
    m.misstatement = slips.more_cash("1234.56")
    yield "05-20 10:00"
    m.send("cash_entry", amount="1234.56", text="Bank interest")
    books.cash += Decimal("1234.56")
    yield "05-21 10:00"
    m.trade("buy", "BJ2", 5000, costs="31.40")
    m.misstatement = slips.misstated("trades", "BJ2", 500)
    yield "05-22 08:00"
    m.state()
    yield "05-25 10:00"
    pledge = _pledge("GOV-LONG", 4000)
    m.deal("borrow", "REPO-SSE", 400_000, "1.58", "05-27", id="borrowing", collateral=pledge)
    yield "05-26 13:00"
    m.send("deal_change", deal="borrowing", collateral=_pledge("GOV-LONG", 5000))
    yield "05-27 10:00"
    m.slip = slips.fee_left_out("management")
    yield "06-02 10:00"
    m.have_fees_taken("2026-05", "management", "sales")
    m.note("May fee", books.fees["custody", "2026-05"])
    yield "06-03 10:00"
    m.overbuy()
    yield "06-04 11:10"
    m.trade("sell", "GOV-IB", 10_000)
    yield "06-08 10:00"
    m.have_fees_taken("2026-05", "custody")


def conservative(m):
    bonds = {"GOV-IB": 200_000, "GOV-LONG": 250_000, "NOTE": 70_000, "NCD-MAY": 50_000}
    books = Books(
        m.month.quotes,
        cash="20000000.19",
        holdings=dict.fromkeys(SHENZHEN, 380_000) | bonds,
        rates={"management": "0.6", "custody": "0.20", "sales": "0.4"},
        april={"management": "47671.23", "custody": "15890.41", "sales": "6356.16"},
        awaits=True,
    )
    fees = {"management-fee": "0.006", "sales-fee": "0.004"}
    classes = {"A": (70_000_000, 8), "C": (18_000_000, 2)}
    m.launch("conservative-hybrid", books, classes, parameters=fees)
    yield "05-06 10:00"
    m.have_fees_taken("2026-04", "management", "sales")
    m.have_fees_taken("2026-04", "custody", short=100)
    yield "05-07 10:00"
    m.have_fees_taken("2026-04", "custody")
    yield "05-07 11:00"
    m.pay("long-lunch", "expense", 4100, arrive_by="14:30")
    yield "05-08 10:00"
    m.deal("lend", "DEPOSIT", 5_000_000, "1.85", "05-29", id="placing", counterparty="BANK-A")
    m.instruct("unlisted", "deposit", 5_000_000, obligation="placing", payee_bank="BANK-X")
    m.pay("listed", "deposit", 5_000_000, obligation="placing")

    yield "05-11 10:00"
    m.stuck = {"fails", "in-part", "late"}
    for fill in sorted(m.stuck):
        m.trade("sell", "GOV-IB", 10_000, id=fill)
    proceeds = 10_000 * m.month.quotes["GOV-IB"]
    m.note("proceeds", proceeds)
    m.note("rest", proceeds - 400_000)
    yield "05-11 14:00"
    m.send("settlement", obligation="fails", status="failed")
    m.send("settlement", obligation="in-part", status="partial", amount=400_000)
    books.settle("in-part", Decimal(400_000))
    yield "05-12 10:00"
    m.stuck = set()
    yield "05-13 10:00"
    m.flow("subscription", 1_000_000, "05-15", "C")
    m.note("units", m.flow("subscription", 200_000, "05-14", "A", id="slow"))
    m.stuck = {"slow"}
    m.trade("buy", "SZ1", 10_000, costs="52.10")
    yield "05-15 10:00"
    m.stuck = set()

    yield "05-19 10:00"
    pledge = _pledge("GOV-LONG", 50_000)
    m.deal("borrow", "REPO-SSE", 5_000_000, "1.58", "05-26", id="borrowing", collateral=pledge)
    yield "05-20 10:00"
    m.send("deal_change", deal="borrowing", collateral=_pledge("GOV-LONG", 56_000))
    yield "05-28 10:00"
    terms = {"counterparty": "BANK-B", "collateral": _pledge("NOTE", 40_000)}
    m.deal("borrow", "REPO-IB", 3_000_000, "1.66", "06-02", **terms)
    yield "06-02 10:00"
    m.have_fees_taken("2026-05")
    yield "06-03 10:00"
    m.overbuy()
    yield "06-04 12:10"
    m.trade("sell", "GOV-IB", 50_000, id="funding")
    yield "06-04 12:20"
    m.confirm("funding")


def money(m):
    books = MoneyBooks(
        m.month.quotes,
        cash="34000000.42",
        holdings={"POLICY": 450_000, "NCD-JULY": 80_000, "NCD-AUGUST": 50_000, "NCD-MAY": 80_000},
        rates={"management": "0.85", "custody": "0.05", "sales": "0.20"},
        april={"management": "67534.25", "custody": "3972.60", "sales": "15890.41"},
        past_income="0.2466",
    )
    incomes = [{"date": day, "per_10k": each} for day, each in books.incomes.items()]
    m.launch("money-market", books, {None: (100_150_000, 1)}, incomes=incomes)
    m.send("list", list="credit-lines", members=["BANK-B"], amounts={"BANK-B": 50_000_000})

    def carry_over(id, day, wrong_by=0):
        units = books.nav - books.units[None] + wrong_by
        m.month.reviewed.append(m.send("carry_over", id, date=on(day), units=units))
        books.units[None] += units

    yield "04-30 10:00"
    m.deal("lend", "DEPOSIT", 15_000_000, "2.60", "05-15", counterparty="BANK-A")
    m.deal("lend", "REPO-SSE", 12_000_000, "2.9", "05-07")
    yield "05-06 10:00"
    carry_over("april-income", "04-30", wrong_by=100)
    m.instruct_fees("2026-04")
    m.slip = slips.wrong_income
    yield "05-08 10:00"
    m.deal("lend", "REPO-SSE", 12_000_000, "2.2", "05-15")
    m.slip = slips.wrong_yield
    for day in ("05-11", "05-18", "05-19", "05-20"):
        yield f"{day} 18:30"
        m.note(f"shadow {day}", books.deviation())
    yield "05-22 10:00"
    m.deal("lend", "DEPOSIT", 16_000_000, "3.10", "06-02", counterparty="BANK-A")
    m.deal("lend", "REPO-SSE", 18_000_000, "2.8", "06-02")
    m.trade("buy", "NCD-AUGUST", 25_000)
    m.flow("redemption", 2_000_000, "05-25", price=1)
    yield "05-26 18:30"
    m.note("shadow 05-26", books.deviation())
    yield "05-28 10:00"
    m.flow("subscription", 500_000, "05-29", price=1, id="not-stopped")
    yield "06-01 10:00"
    carry_over("may-income", "05-29")
    m.instruct_fees("2026-05")
    yield "06-02 10:00"
    m.deal("lend", "DEPOSIT", 16_000_000, "3.10", "06-10", counterparty="BANK-A")
    m.deal("lend", "REPO-SSE", 18_000_000, "2.8", "06-09")
    yield "06-03 10:00"
    m.overbuy()
    yield "06-04 09:30"
    m.trade("sell", "POLICY", 100_000)


DIARIES = {"Q": quant, "S": silver, "B": index, "C": conservative, "M": money}
