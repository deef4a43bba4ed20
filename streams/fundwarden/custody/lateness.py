"""Finds the settlements that have not been confirmed by their time."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from fundwarden.custody.cases import case
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import at, by, yuan
from fundwarden.custody.ladder import UNIT_FLOWS
from fundwarden.custody.records import Case
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Obligation
from fundwarden.engine.wording import Words
from fundwarden.model.numbers import plain

LATE = "late-settlement"


class Awaited(NamedTuple):
    group: str
    amount: Decimal
    due: datetime
    is_net: bool


def watch(dossier: Dossier, occasion: Occasion) -> None:
    late = (each for each in awaited(dossier) if each.due <= dossier.now)
    found = [_case(dossier, each) for each in late]
    found += [_refund_case(dossier, each) for each in refunds(dossier)]
    dossier.cases.keep(occasion, LATE, found, quietly=True)


def refunds(dossier: Dossier) -> list[Obligation]:
    rows = dossier.book.obligations.rows
    keys = sorted(key for key, owed in rows.items() if owed.reason == "refund")
    return [rows[key] for key in keys if rows[key].status != "settled"]


def awaited(dossier: Dossier) -> Iterator[Awaited]:
    """Subscriptions and redemptions settle as one net a day. What has failed has its own alert."""
    if not dossier.book.fund.awaits_settlement:
        return
    terms, calendar = dossier.terms.unit_flows, dossier.calendar
    nets: defaultdict[date, Decimal] = defaultdict(Decimal)
    waiting: set[date] = set()
    for _, owed in dossier.book.obligations.sorted():
        if owed.status == "failed" or owed.reason == "refund":
            continue
        day = calendar.on_or_after(owed.due)
        if owed.reason in UNIT_FLOWS:
            nets[day] += owed.amount
            waiting.update([day] if owed.status == "pending" else ())
        elif owed.status == "pending":
            yield Awaited(owed.reference, owed.amount, at(day, None), False)
    for day in sorted(waiting):
        clock = terms.in_by if nets[day] > 0 else terms.out_by
        yield Awaited(f"units {day}", nets[day], at(day, clock), True)


def _refund_case(dossier: Dossier, owed: Obligation) -> Case:
    name, size = owed.reference, yuan(abs(owed.amount))
    words = Words(
        f"{name} was changed after its money moved: ", f"{name} 在资金交收后发生变更："
    ) + (
        Words(f"{size} yuan is owed to the fund", f"应收回 {size} 元")
        if owed.amount > 0
        else Words(f"the fund owes {size} yuan", f"应付出 {size} 元")
    )
    clause = dossier.terms.settlement.clause
    return case(LATE, f"refund {name}", words, clause=clause, value=plain(owed.amount))


def _case(dossier: Dossier, late: Awaited) -> Case:
    size, when = yuan(abs(late.amount)), by(late.due)
    side = Words("receivable", "应收") if late.amount > 0 else Words("payable", "应付")
    what = (
        Words(f"The net {side.en} on subscriptions and redemptions", f"申赎净{side.zh}款")
        if late.is_net
        else Words(f"The {side.en} from {late.group}", f"{late.group} 的{side.zh}款")
    )
    words = what + Words(
        f", {size} yuan, did not settle {when.en}", f" {size} 元未在 {when.zh}交收"
    )
    terms = dossier.terms.unit_flows if late.is_net else dossier.terms.settlement
    return case(LATE, late.group, words, clause=terms.clause, value=plain(late.amount))
