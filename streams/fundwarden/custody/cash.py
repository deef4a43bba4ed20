"""Works out how much cash is free for an instruction."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import fen, total
from fundwarden.custody.ladder import Flow
from fundwarden.custody.register import Ahead
from fundwarden.custody.survey import Survey
from fundwarden.model.numbers import ZERO


def free_cash(survey: Survey, pay_on: date, covers: Sequence[str], ahead: Ahead) -> Decimal:
    dossier = survey.dossier
    book, day = dossier.book, max(pay_on, dossier.book.today)
    spoken_for = ahead.covers.union(covers)
    # The book may have taken these as settled at the start of the day, before any money moved.
    free = book.account.cash - ahead.amount - _assumed(dossier, list(spoken_for))
    if pay_on < book.today:
        # The close has started the next day, whose receipts are not yet in the bank.
        rows = book.obligations.rows.items()
        later = [key for key, owed in rows if owed.due > pay_on and key not in spoken_for]
        free -= max(_assumed(dossier, later), ZERO)
    coming = [x for x in survey.coming if x.key not in spoken_for and x.day <= day]
    return fen(free + _expected(dossier, coming, day))


def _assumed(dossier: Dossier, keys: Sequence[str]) -> Decimal:
    found = (owed for key in keys if (owed := dossier.book.obligations.get(key)))
    return total(
        x.amount for x in found if x.status == "settled" and not dossier.bank.is_confirmed(x)
    )


def _expected(dossier: Dossier, coming: Sequence[Flow], day: date) -> Decimal:
    """Money that is to move by itself. A payment today cannot count on any that has not come."""
    if not dossier.book.fund.awaits_settlement:
        return total(flow.amount for flow in coming)
    cleared = total(flow.amount for flow in coming if flow.is_cleared)
    if day == dossier.book.today:
        return min(cleared, ZERO)
    return cleared + total(x.amount for x in coming if not x.is_cleared and x.amount > 0)
