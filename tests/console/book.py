"""A live book, closed today, in which every name is markup."""

from datetime import datetime, timedelta

from fundwarden.model.calendar import bundled_calendar
from fundwarden.model.fields import SHANGHAI


def hostile(word):
    return f'{word}"><img src=x onerror=alert(1)>&amp;/#?%'


FUND, SHARE, ISSUER = map(hostile, ("fund", "share", "issuer"))
UNOPENED = 55


def events():
    """FUND and SISTER each have a NAV of 100 million, and 12% of THIN between them.

    FUND has 11 million in SHARE. OLD holds something whose price is two months old.
    """
    now = datetime.now(SHANGHAI) - timedelta(minutes=20)
    days = [now.date() - timedelta(n) for n in range(30)]
    closed, opened, *_ = filter(bundled_calendar().is_trading_day, days)
    drafts = []

    def add(event_type, /, **fields):
        time = (now + timedelta(milliseconds=len(drafts))).isoformat()
        drafts.append({"type": event_type, "id": str(len(drafts)), "time": time} | fields)

    def stock(code, issuer, outstanding, **quote):
        add("issuer", issuer=issuer, kind="company", float_shares=10**9)
        terms = {"issuer": issuer, "lot": 100, "outstanding": outstanding, "name": hostile("title")}
        add("instrument", instrument=code, kind="stock", market="SSE", **terms)
        add("price", instrument=code, **quote)

    def fund(code, manager, name=None, cash=None, held=None):
        parties = {"manager": manager, "custodian": hostile("custodian"), "name": name}
        add("fund", fund=code, mandate="conservative-hybrid", effective="2021-06-01", **parties)
        if cash:
            positions = [{"instrument": each, "quantity": size} for each, size in held.items()]
            add("opening", fund=code, date=str(opened), cash=cash, positions=positions)

    stock(SHARE, ISSUER, 10**9, price=20)
    stock("THIN", "Thin", 10**6, price=1)
    stock(hostile("old"), "Old", 10**9, price=1, time=(now - timedelta(60)).isoformat())
    fund(FUND, hostile("manager"), hostile("name"), 88_940_000, {SHARE: 550_000, "THIN": 60_000})
    fund("SISTER", hostile("manager"), None, 99_940_000, {"THIN": 60_000})
    fund("OLD", "Other", None, 10**8, {hostile("old"): 100})
    fund("CALM", "Other", None, 10**8, {})
    add("day_close", date=str(closed))
    for number in range(UNOPENED):
        fund(f"NEW-{number}", f"Manager {number}")
    terms = {"instrument": SHARE, "side": "buy", "quantity": 100, "price": 20}
    add("order", fund=FUND, order=hostile("order"), **terms)
    return drafts
