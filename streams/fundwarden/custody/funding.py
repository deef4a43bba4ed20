"""Warns of overdrafts and overbuying, from the cash ladder."""

from datetime import date, datetime, time
from decimal import Decimal

from fundwarden.custody.cases import case
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import at, fen, total, yuan
from fundwarden.custody.ladder import Rung, balance_on, ladder
from fundwarden.custody.records import Case
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Obligation
from fundwarden.engine.wording import Words
from fundwarden.model.numbers import ZERO, plain

OVERDRAFT, OVERBUY = "overdraft", "overbuy"


def watch(dossier: Dossier, occasion: Occasion, bought: Obligation | None = None) -> None:
    """During the day. `bought` is what a fill has just left the fund to pay."""
    today, cases = dossier.book.today, dossier.cases
    suspect = bought.due if bought and _may_be_short(dossier, bought.due) else None
    if not (suspect or _may_be_short(dossier, today) or cases.of(OVERDRAFT) or cases.of(OVERBUY)):
        return
    rungs = ladder(dossier)
    days = {*_days(dossier, OVERBUY), *([max(suspect, today)] if suspect else ())}
    found = [_overbuy(dossier, day, x) for day in sorted(days) if (x := _short(rungs, day))]
    cases.keep(occasion, OVERBUY, found, quietly=suspect is None)
    _keep_overdrafts(dossier, occasion, rungs, [today])


def look_ahead(dossier: Dossier, occasion: Occasion) -> None:
    """At a close."""
    rungs, today = ladder(dossier), dossier.book.today
    tomorrow, after = (dossier.calendar.add_trading_days(today, n) for n in (1, 2))
    early = _hong_kong_due(dossier, rungs, after)
    _keep_overdrafts(dossier, occasion, rungs, [today, tomorrow, *([after] if early else ())])


def _may_be_short(dossier: Dossier, day: date) -> bool:
    """Quick, since it runs on every fill. It counts on no receipt that is already late."""
    book = dossier.book
    due = (x for when, x in book.cash_due.items() if when <= day and (x < 0 or when >= book.today))
    return book.account.cash + total(due) < 0


def _days(dossier: Dossier, check: str) -> list[date]:
    return [date.fromisoformat(each.group or "") for each in dossier.cases.of(check)]


def _short(rungs: list[Rung], day: date) -> Decimal:
    return max(-fen(balance_on(rungs, day)), ZERO)


def _keep_overdrafts(
    dossier: Dossier, occasion: Occasion, rungs: list[Rung], days: list[date]
) -> None:
    found, known, worst = [], _days(dossier, OVERDRAFT), ZERO
    for day in sorted({*known, *days}):
        short = _short(rungs, day)
        # An earlier day's case already stands for the same money.
        if short > worst or (short and day in known):
            found.append(_overdraft(dossier, day, short, _funded_by(dossier, rungs, day)))
        worst = max(worst, short)
    dossier.cases.keep(occasion, OVERDRAFT, found)


def _funded_by(dossier: Dossier, rungs: list[Rung], day: date) -> datetime:
    terms, book, times = dossier.terms, dossier.book, [dossier.funded_by]
    rung = next((rung for rung in rungs if rung.day == day), rungs[0])
    if terms.unit_flows.out_by and rung.amounts.get("units", ZERO) < 0:
        times.append(terms.unit_flows.out_by)
    charges = total(
        owed.amount
        for owed in book.obligations.rows.values()
        if (owed.reason, owed.market, owed.due) == ("cash_entry", "HKEX", day)
    )
    at_dawn = rung.balance - total(rung.amounts.values())
    if terms.settlement.hong_kong_charges_by and charges < 0 and at_dawn + charges < 0:
        times.append(terms.settlement.hong_kong_charges_by)
    early = _hong_kong_due(dossier, rungs, day)
    return early if early and early > dossier.now else at(day, min(times))


def _hong_kong_due(dossier: Dossier, rungs: list[Rung], day: date) -> datetime | None:
    """Money for Hong Kong trades must be there on the trading day before they settle."""
    clock = dossier.terms.settlement.hong_kong_trades_by
    tomorrow = dossier.calendar.add_trading_days(dossier.book.today, 1)
    pays = any(rung.day == day and rung.amounts.get("hong_kong", ZERO) < 0 for rung in rungs)
    return at(tomorrow, clock) if clock and pays and day > tomorrow else None


def _overdraft(dossier: Dossier, day: date, short: Decimal, due: datetime) -> Case:
    if due.time() == time():
        # The end of the trading day before, which a weekend may follow.
        due = at(dossier.calendar.on_or_before(due.date() - date.resolution), None)
    last_day = (due - datetime.resolution).date()
    words = Words(f"Cash is {yuan(short)} yuan short for {day}", f"{day} 头寸缺口 {yuan(short)} 元")
    return case(
        OVERDRAFT,
        str(day),
        words,
        clause=dossier.terms.settlement.clause,
        value=plain(short),
        deadline=last_day if due > dossier.now else day,
        due=due if due > dossier.now else None,
    )


def _overbuy(dossier: Dossier, day: date, short: Decimal) -> Case:
    words = Words(
        f"Overbought: what settles by {day} is {yuan(short)} yuan more than the cash for it",
        f"超买：截至 {day} 的应付款超出可用资金 {yuan(short)} 元",
    )
    return case(
        OVERBUY, str(day), words, clause=dossier.terms.settlement.clause, value=plain(short)
    )
