"""The daily report's sections on the custodian's checks, and the notice of a case."""

from datetime import datetime, timedelta

import pytest

from tests.custody.office import MONDAY, MONEY, QUANT, TUESDAY, WEDNESDAY, Office
from tests.reports.helpers import EVENTS, Page, listed
from tests.support.script import Script
from tests.support.standard import MILLION

CLASSES = [
    {"share_class": "A", "units": 6 * MILLION, "nav": 7_300_000},
    {"share_class": "C", "units": 3 * MILLION, "nav": 3_650_000},
]


class Custodied(Office):
    """Only writes its events, for the bundled mandates with their limits and fees."""

    def __init__(self, mandate, cash, *held, **opening):
        Script.__init__(self)
        listed(self.at("08:00"), "A", 10)
        self.fund(mandate)
        self.event("custody", fund="F")
        self.opening(cash, *held, **opening)
        self.authorise("treasury", ["expense", "fee"])
        self.at("09:30")

    send = Script.send
    fund = Script.fund


def report(office, a, c, **fields):
    classes = [{"share_class": "A", "unit_nav": a}, {"share_class": "C", "unit_nav": c}]
    return office.submit("nav_report", classes=classes, **fields)


@pytest.fixture(scope="module")
def monday():
    """10,950,000 yuan, so a day's fees are 300 and 45, and 20 for class C.

    Monday pays February's 945, and takes 1,035 and 60 in fees: A is 7,299,310, or 1.2166 a unit,
    and C is 3,649,595, or 1.2165. Its purchase leaves Tuesday 50,045 short.
    """
    fees = {"fees_payable": 900, "fees": [{"fee": "custody", "month": "2026-02", "amount": 900}]}
    office = Custodied(QUANT, 950_900, ("A", MILLION), classes=CLASSES, **fees)
    office.instruct(945, "fee", id="fee", fee="custody", month="2026-02")
    office.instruct(5, id="stranger", sender="nobody", purpose="<b>=1+1")
    office.instruct("5.001", id="unreadable")
    office.instruct(2 * MILLION, id="large", pay_on=WEDNESDAY)
    office.fill("buy", 100_000, "A", 10)
    office.close()
    theirs = [{"instrument": "A", "quantity": 1_100_000, "price": "10.03", "value": 11_033_000}]
    report(office, "1.2202", "1.2165", nav=10_981_905, positions=theirs)
    office.submit("statement", source="bank", cash=949_956)
    plan = [{"share_class": "A", "per_unit": "0.3"}]
    office.submit("distribution_plan", classes=plan, ex_date=TUESDAY, pays=WEDNESDAY)
    return office.events


def later(events):
    office = Custodied.__new__(Custodied)
    Script.__init__(office, MONDAY)
    office.events = list(events)
    return office.at("10:00")


def case_of(book, check):
    (text,) = (y for x, y in book.rows("Open cases and breaks", "Check", ID) if x == check)
    return text.splitlines()[-1]


ID = "Case, and its id"
GRADES = ("NAV re-check", "Class or day", "Ours", "The manager's", "Grade")


def test_a_day_with_its_later_reviews(reports, monday):
    book = reports.daily(monday)
    causes = book.rows("NAV re-check", "Largest causes, in yuan of their NAV")

    assert book.rows("Payment instructions", "Instruction", "Amount (yuan)", "Ruling") == [
        ("fee", 945, "Paid"),
        ("stranger", 5, "Refused"),
        ("unreadable", None, "Refused"),
        ("large", 2 * MILLION, "Held"),
    ]
    assert book.rows("Cash ladder", "Exchanges", "Balance", "Status")[:2] == [
        (None, 949_955, None),
        (-MILLION, -50_045, "Short"),
    ]
    assert book.rows(*GRADES) == [
        ("A", 1.2166, 1.2202, "To be reported"),
        ("C", 1.2165, 1.2165, "Agreed"),
    ]
    assert causes == [("A price (ours 10, theirs 10.03): 33,000.00",), (None,)]
    assert book.rows("Fees", "Fee", "Month", "Accrued", "Paid") == [
        ("custody", "2026-02", 945, 945),
        ("management", "2026-02", 300, 0),
        ("sales", "2026-02", 20, 0),
        ("custody", "2026-03", 90, 0),
        ("management", "2026-03", 600, 0),
        ("sales", "2026-03", 40, 0),
    ]
    assert book.rows("Distributions", "Allowed", "Planned", "Grade") == [
        (0.2166, 0.3, "Error"),
        (1_299_310, 1_800_000, "Error"),
    ]
    assert book.rows("Reconciliations", "Grade") == [("Error",)]
    sizes = dict(book.rows("Open cases and breaks", "Check", "Size"))
    assert (sizes["Overdraft"], sizes["Cash break"]) == (50_045, 1)
    assert {"Held instruction", "NAV re-check", "Distribution"} < set(sizes)
    assert book.facts["Taken from"] == f"Event files, up to input {len(monday)}"
    assert "Money funds" not in book.sheets


def test_cases_are_not_counted_as_breaches(reports, monday):
    book = reports.daily(monday)
    cases = [x.splitlines()[-1] for (x,) in book.rows("Cases opened or changed", ID)]
    changes = [x.splitlines()[-1] for (x,) in book.rows("Breaches opened or changed", BREACH)]
    standing = [x.splitlines()[-1] for (x,) in book.rows("Open breaches", BREACH)]

    assert cases
    assert standing
    assert set(changes) == set(standing)
    assert not set(cases) & set(changes)
    assert book.rows("Funds", "Open breaches", "Orders") == [(len(standing), 0)]


BREACH = "Breach, and its id"


def test_a_correction_belongs_to_its_own_day_however_late(reports, monday):
    office = later(monday)
    office.event("cash_entry", fund="F", amount=5 * MILLION)
    office.close()
    report(office, "1.2166", "1.2165", date=MONDAY)
    first, second = reports.daily(office.events, "--day", MONDAY), reports.daily(office.events)
    checks = {check for (check,) in first.rows("Open cases and breaks", "Check")}

    assert [row[-1] for row in first.rows(*GRADES)] == ["Agreed", "Agreed"]
    assert "Earlier reviews: To be reported" in first.text
    assert "NAV re-check" not in checks
    # Tuesday's money does not reach back.
    assert "Overdraft" in checks
    assert first.facts["Custody checks"].endswith("agreed: 1 of 1")
    assert [row[-1] for row in second.rows(*GRADES)] == ["Not received"] * 2
    assert second.rows("Reconciliations", "Grade") == []
    assert second.rows("Payment instructions", "Instruction", "Ruling") == [
        ("large", "Cleared for later")
    ]


def test_a_money_fund_before_its_first_close(reports):
    days = (datetime.fromisoformat(MONDAY).date() - timedelta(3 + n) for n in range(7))
    incomes = [{"date": day, "per_10k": 1} for day in days]
    bill = {"instrument": "BILL", "quantity": 10_000, "price": 100}
    office = Custodied(MONEY, 0)
    office.instrument("BILL", "ncd", "interbank", maturity="2026-06-01")
    office.price("BILL", 99)
    office.opening(9 * MILLION, bill, units=10 * MILLION, incomes=incomes)
    office.submit("nav_report", incomes=incomes[:1], seven_day_yield="0.04")
    book = reports.daily(office.events)
    columns = ("NAV at market prices", "Deviation", "Seven-day yield, simple")

    assert book.rows("Money funds", *columns) == [(9_990_000, -0.001, 0.0365)]
    # The opening book's day has no report of its own.
    assert book.rows("NAV re-check", "Figure", "Grade") == [
        ("Income per 10,000 units", "Agreed"),
        ("Seven-day yield", "Error"),
        ("NAV", "Agreed"),
        (None, "No close"),
    ]


def test_the_sections_are_left_out_without_a_fund_in_custody(reports, monday):
    office = later(monday)
    office.fund(QUANT, "G")

    for book in (reports.daily(EVENTS), reports.daily(office.events[-1:] + monday, "--fund", "G")):
        assert len(book.sheets.sheetnames) == 10
        assert "Custody checks" not in book.facts


def test_the_page_in_chinese_keeps_text_as_text(reports, monday):
    page = Page(reports.run(["daily"], monday, "--language", "zh", suffix="html"))

    for text in ("划款指令", "暂缓执行", "头寸缺口 50,045.00 元", "应报备", "1.2166", "<b>=1+1"):
        assert text in page.text


def test_the_notice_of_a_case_from_its_opening_to_its_end(reports, monday, capsys):
    name, office = case_of(reports.daily(monday), "Overdraft"), later(monday)
    fresh = reports.notice(monday, name)
    step = capsys.readouterr().out.splitlines()[-1]
    office.event("notice", fund="F", breach=name, actor="supervisor")
    office.clock("16:01")
    late = reports.notice(office.events, name, "--language", "zh")
    office.event("cash_entry", fund="F", amount=50_045)

    assert fresh.facts["Finding"] == f"Cash is 50,045.00 yuan short for {TUESDAY}"
    assert f"Please put this right by 16:00 on {TUESDAY}." in fresh.text
    assert f'"breach": "{name}", "fund": "F"' in step
    assert "托管业务提示函（逾期未纠正）" in late.text
    assert "前次提示" in late.facts
    assert "Custody notice (resolved)" in reports.notice(office.events, name).text


@pytest.mark.slow
def test_every_case_has_a_notice(reports, monday):
    for check, text in reports.daily(monday).rows("Open cases and breaks", "Check", ID):
        name = text.splitlines()[-1]
        page = Page(reports.run(["notice", name], monday, suffix="html"))

        assert check in page.text
        assert f"Case {name}" in page.text


def test_a_difference_in_what_is_owed_is_named_in_chinese(reports):
    office = Custodied(QUANT, 950_000, ("A", MILLION), classes=CLASSES)
    office.close()
    report(office, "1.2202", "1.2165", receivable=33_000, payable=0)
    book = reports.daily(office.events, "--language", "zh")
    (causes,), _ = book.rows("净值复核", "主要差异及对净值的影响（元）")

    assert "应收应付净额 余额（我方 0，对方 33,000）" in causes
