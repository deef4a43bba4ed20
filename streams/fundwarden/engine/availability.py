"""What a fund has to trade with: cash and holdings that nothing else has a claim on."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine.book import Book, position_key
from fundwarden.engine.conventions import sells_from_next_day
from fundwarden.engine.exposure import Effect
from fundwarden.engine.records import Side
from fundwarden.engine.tally import Tally, bump
from fundwarden.engine.trades import Ticket
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.rules import DERIVATIVES_ACCOUNT, MARGIN_DUE
from fundwarden.model.numbers import ZERO

Holding = tuple[Side, str]


class Claim(NamedTuple):
    """What an order would take."""

    cash: Decimal
    due: date
    margin: Decimal
    holdings: dict[Holding, Decimal]


class Shortage(NamedTuple):
    # None for cash.
    instrument: str | None
    needed: Decimal
    available: Decimal


def claim_of(book: Book, ticket: Ticket, effect: Effect) -> Claim:
    holdings: dict[Holding, Decimal] = {}
    for side, quantity in ticket.moves:
        if quantity < 0:
            bump(holdings, (side, ticket.trade.instrument), -quantity)
    if ticket.trade.side == "borrow":
        for item in ticket.trade.collateral:
            bump(holdings, ("long", item.instrument), item.quantity)
    if not ticket.is_derivative:
        obligation = ticket.obligation(book.market)
        return Claim(max(-obligation.amount, ZERO), obligation.due, ZERO, holdings)
    own = _margin_short(effect.own)
    margin = max(own, _margin_short(effect.last)) if own > 0 else ZERO
    return Claim(ZERO, book.today, margin, holdings)


def margin_gaps(tally: Tally) -> list[Missing]:
    """The facts without which margin might be higher than it seems."""
    return [gap.missing for gap in tally.gaps_in(MARGIN_DUE) if gap.direction > 0]


class Availability:
    def __init__(self, book: Book) -> None:
        self._book = book
        self._claims: dict[str, Claim] = {}
        self._cash: dict[date, Decimal] = {}
        self._margin = ZERO
        self._holdings: dict[Holding, Decimal] = {}

    def hold(self, order: str, claim: Claim | None) -> None:
        """Replace the claim of an open order."""
        for times, each in ((-1, self._claims.pop(order, None)), (1, claim)):
            if each:
                bump(self._cash, each.due, times * each.cash)
                self._margin += times * each.margin
                for holding, quantity in each.holdings.items():
                    bump(self._holdings, holding, times * quantity)
        if claim:
            self._claims[order] = claim

    def shortages(self, claim: Claim, tally: Tally) -> Iterator[Shortage]:
        short = _margin_short(tally) + self._margin
        needed = claim.cash + max(short + claim.margin, ZERO) - max(short, ZERO)
        if needed and needed > (cash := self._lowest_cash(claim.due) - max(short, ZERO)):
            yield Shortage(None, needed, max(cash, ZERO))
        for (side, instrument), quantity in claim.holdings.items():
            free = self._free(side, instrument) - self._holdings.get((side, instrument), ZERO)
            if quantity > free:
                yield Shortage(instrument, quantity, max(free, ZERO))

    def _lowest_cash(self, first: date) -> Decimal:
        """The lowest balance on any day from `first`. Money due later cannot pay for today."""
        due, balance, balances = self._book.cash_due, self._book.account.cash, []
        for day in sorted({first, *due, *self._cash}):
            balance += due.get(day, ZERO) - self._cash.get(day, ZERO)
            if day >= first:
                balances.append(balance)
        return min(balances)

    def _free(self, side: Side, name: str) -> Decimal:
        book = self._book
        if side == "short":
            return book.position(side, name).quantity
        instrument, bought = book.market.instruments.get(name), ZERO
        if instrument and (instrument.locked_until or date.min) > book.today:
            return ZERO
        turnover = book.turnover.get(position_key(side, name))
        if instrument and turnover and sells_from_next_day(instrument):
            bought = turnover.quantity
        # Shares bought today can be the very ones that cover a call.
        _, locked = book.cover(name)
        return book.unpledged(name) - max(bought, locked) - book.undelivered.get(name, ZERO)


def _margin_short(tally: Tally) -> Decimal:
    return tally.get(MARGIN_DUE) - tally.get(DERIVATIVES_ACCOUNT)
