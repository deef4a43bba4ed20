"""What has really moved at the bank, for a fund in custody. No correction can take it back.

A fund that is not in custody has no `Bank`, and its book follows its trades alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal

from fundwarden.engine.book import Book
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Obligation
from fundwarden.engine.state import Table
from fundwarden.model.events import Fill, Settlement
from fundwarden.model.numbers import ZERO

_FIRST_LEGS = ("buy", "sell", "lend", "borrow")


@dataclass
class Bank:
    book: Book
    # The settled obligations that a payment or a settlement event has confirmed.
    confirmed: Table[bool]
    # What each settlement since the last close moved, for a corrected opening book.
    movements: Table[Decimal]
    # Told of a fill that had waited, once it is booked.
    on_fill: Callable[[Fill, Occasion], None] | None = None
    # The instruments whose purchases the present event has undone.
    undone: set[str] = field(default_factory=set)

    def is_confirmed(self, owed: Obligation) -> bool:
        is_known = self.book.fund.awaits_settlement or key_of(owed) in self.confirmed
        return owed.status == "settled" and is_known

    def moved(self, owed: Obligation) -> Decimal:
        """Negative if it left the fund."""
        return owed.paid + (owed.amount if self.is_confirmed(owed) else ZERO)

    def note(self, event: Settlement, before: Obligation, after: Obligation) -> None:
        was, closed = self.moved(before), self.book.account.closed
        # One that the book took as settled on an earlier day is in that close's cash.
        if before.status == "settled" and closed and before.due <= closed:
            was = before.paid + before.amount
        is_news = self._is_news(event, before)
        self.confirmed.put(key_of(after), after.status == "settled" or None)
        self.movements.put(movement_key(event), self.moved(after) - was or None)
        if self.moved(after) == was and not is_news:
            self.movements.put(_idle_key(event), ZERO)

    def would_move_anew(self, event: Settlement, owed: Obligation) -> bool:
        """It moved nothing the first time, so it must not when it is booked again."""
        return _idle_key(event) in self.movements and self._is_news(event, owed)

    def keep(self, moved: Decimal, reference: str) -> None:
        """Money moved that the book has no obligation for, so it is to be returned."""
        self.book.set_account(cash=self.book.account.cash + moved)
        self.refund(reference, -moved)

    def refund(self, reference: str, amount: Decimal) -> None:
        book, key = self.book, f"refund:{reference}"
        old = book.obligations.get(key)
        paid = self.moved(old) if old else ZERO
        amount += old.amount if old and old.status != "settled" else ZERO
        # It is late from the start, so that nothing counts on it.
        owed = Obligation(reference, "refund", amount, book.account.closed or book.today, paid=paid)
        self.confirmed.put(key, None)
        book.put(book.obligations, key, owed if amount else None)

    def less_what_moved(self, owed: Obligation) -> Obligation:
        """A correction owes only what the fill that it replaces had not moved."""
        if owed.reason not in (*_FIRST_LEGS, "maturity"):
            return owed
        name = refund_name(owed.reference, owed.reason)
        back = self.book.obligations.get(f"refund:{name}")
        if back is None or back.status == "settled" or back.amount * owed.amount >= 0:
            return owed
        part = min(abs(back.amount), abs(owed.amount)).copy_sign(owed.amount)
        self.refund(name, part)
        if part != owed.amount:
            return replace(owed, amount=owed.amount - part, paid=owed.paid + part)
        self.confirmed.put(key_of(owed), True)
        return replace(owed, status="settled")

    def _is_news(self, event: Settlement, owed: Obligation) -> bool:
        return self.is_confirmed(owed) != (event.status == "settled")


def key_of(owed: Obligation) -> str:
    return f"{owed.reason}:{owed.reference}"


def movement_key(event: Settlement) -> str:
    return f"{event.id}\t{event.obligation}\t{event.reason}"


def _idle_key(event: Settlement) -> str:
    return f"{movement_key(event)}\tidle"


def refund_name(fill: str, reason: str) -> str:
    """The two legs of a deal are returned apart."""
    return f"{fill}/maturity" if reason == "maturity" else fill


def never_settles_by_itself(owed: Obligation) -> bool:
    """A refund, or more reinvested than is left to pay out."""
    return owed.reason == "refund" or (owed.reason == "distribution" and owed.amount > 0)
