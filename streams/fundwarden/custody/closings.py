"""Keeps what we held and traded at each recent close, for others' statements to be held against."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import fen
from fundwarden.custody.records import Closing, Traded
from fundwarden.engine.records import Dealt
from fundwarden.engine.tally import bump


def record(dossier: Dossier, day: date, *, is_opening: bool) -> None:
    book = dossier.book
    quantities: dict[str, Decimal] = {}
    deals: dict[str, Decimal] = {}
    for _, held in book.positions.sorted():
        bump(quantities, held.instrument, held.quantity if held.side == "long" else -held.quantity)
    for _, deal in book.deals.sorted():
        if deal.shares is None:
            bump(deals, deal.instrument, deal.principal if deal.side == "lend" else -deal.principal)
    trades: dict[str, Traded] | None
    if is_opening:
        old = dossier.closings.get(str(day))
        trades = old.trades if old else None
    else:
        trades = {key: _traded(dealt) for key, dealt in book.fills.sorted() if dealt.day == day}
    cash, margin = fen(book.account.cash), fen(book.account.derivatives)
    dossier.closings.put(str(day), Closing(cash, margin, quantities, deals, trades))


def take_late_fills(dossier: Dossier) -> date | None:
    """Gives the first close that changed."""
    days = []
    for key, dealt in dossier.book.fills.sorted():
        closing = dossier.closings.get(str(dealt.day))
        if closing and closing.trades is not None and key not in closing.trades:
            _restate(dossier, dealt.day, key, _traded(dealt), 1)
            days.append(dealt.day)
    return min(days, default=None)


def take_off(dossier: Dossier, fill: str) -> date | None:
    """A fill has been busted or corrected. Gives its day, if that has closed."""
    for name, closing in dossier.closings.sorted():
        for key, traded in (closing.trades or {}).items():
            if key.partition(":")[2] == fill and key not in dossier.book.fills:
                _restate(dossier, day := date.fromisoformat(name), key, traded, -1)
                return day
    return None


def _restate(dossier: Dossier, day: date, key: str, traded: Traded, sign: int) -> None:
    for name, closing in dossier.closings.sorted():
        if name < str(day):
            continue
        quantities, trades = dict(closing.quantities), closing.trades
        bump(quantities, traded.instrument, sign * traded.units)
        if name == str(day) and trades is not None:
            trades = {x: y for x, y in trades.items() if x != key} | (
                {key: traded} if sign > 0 else {}
            )
        dossier.closings.put(name, replace(closing, quantities=quantities, trades=trades))


def _traded(dealt: Dealt) -> Traded:
    fill = dealt.fill
    return Traded(fill.instrument, fill.side, fill.quantity, fill.price, dealt.units)
