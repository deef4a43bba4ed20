"""What an order or fill does to a book, as records and as lines."""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine import valuation
from fundwarden.engine.book import Book
from fundwarden.engine.conventions import settlement_day
from fundwarden.engine.lines import Line
from fundwarden.engine.market import Market
from fundwarden.engine.records import Deal, Obligation, Position, Side, Turnover
from fundwarden.mandates.conditions import Missing
from fundwarden.model.events import BadEvent, Instrument, Trade
from fundwarden.model.numbers import ZERO, divide
from fundwarden.model.vocabulary import DEALS, DERIVATIVES, FUTURES

_COST_PLACES = 8


class Move(NamedTuple):
    """A change in one position. The quantity is negative when it closes."""

    side: Side
    quantity: Decimal


class Ticket(NamedTuple):
    """A trade whose instrument and exchange rate are known."""

    trade: Trade
    instrument: Instrument
    yuan_per_point: Decimal
    day: date
    moves: tuple[Move, ...]

    @property
    def is_deal(self) -> bool:
        return self.instrument.kind in DEALS

    @property
    def is_derivative(self) -> bool:
        return self.instrument.kind in DERIVATIVES

    @property
    def proceeds(self) -> Decimal:
        """What the fund receives, before fees. A future has no price to pay."""
        trade = self.trade
        if self.instrument.kind in FUTURES:
            return ZERO
        amount = trade.quantity * (1 if self.is_deal else trade.price * self.yuan_per_point)
        return amount if trade.side in ("sell", "borrow") else -amount

    def obligation(self, market: Market, fees: Decimal = ZERO) -> Obligation:
        trade = self.trade
        due = settlement_day(self.instrument, self.day, market.calendar)
        delivery = (trade.instrument, trade.quantity) if trade.side == "buy" else (None, ZERO)
        return Obligation(trade.id, trade.side, self.proceeds - fees, due, "pending", *delivery)

    def deal(self) -> Deal:
        trade = self.trade
        return Deal(
            reference=trade.id,
            instrument=trade.instrument,
            side="lend" if trade.side == "lend" else "borrow",
            principal=trade.quantity,
            rate_percent=trade.price,
            trade_date=self.day,
            maturity=trade.maturity or self.instrument.maturity,
            counterparty=trade.counterparty,
            collateral=trade.collateral,
            rollover=trade.rollover,
        )


def ticket_for(book: Book, trade: Trade, day: date, *, filled: bool) -> Ticket | Missing:
    instrument = book.market.instruments.get(trade.instrument)
    if instrument is None:
        return Missing(trade.instrument, "instrument")
    point = book.market.yuan_per_point(instrument)
    if isinstance(point, Missing):
        return point
    if instrument.kind in DEALS:
        if trade.side not in ("lend", "borrow"):
            raise BadEvent("side", f"must be lend or borrow for a {instrument.kind}")
        if instrument.currency != "CNY":
            raise BadEvent("instrument", f"a {instrument.kind} must be in CNY")
        return Ticket(trade, instrument, point, day, ())
    if trade.side not in ("buy", "sell"):
        raise BadEvent("side", f"must be buy or sell for an instrument of kind {instrument.kind}")
    opens: Side = "long" if trade.side == "buy" else "short"
    closes: Side = "short" if trade.side == "buy" else "long"
    effect = trade.effect if instrument.kind in DERIVATIVES else None
    if effect == "open":
        closing = ZERO
    elif filled:
        # A fill is a fact: what it cannot close, it opens the other way.
        closing = min(trade.quantity, book.position(closes, trade.instrument).quantity)
    elif effect is None and instrument.kind in DERIVATIVES:
        return Missing("the order", "effect")
    elif effect or trade.side == "sell" or book.position("short", trade.instrument).quantity:
        # After an oversale, a purchase can only cover it.
        closing = trade.quantity
    else:
        closing = ZERO
    moves = (Move(closes, -closing), Move(opens, trade.quantity - closing))
    return Ticket(trade, instrument, point, day, tuple(move for move in moves if move.quantity))


def share_of(amount: Decimal, position: Position, quantity: Decimal) -> Decimal:
    """The share of a position's cost or premium that goes with `quantity` of it."""
    if quantity >= position.quantity:
        return amount
    return divide(amount * quantity, position.quantity, _COST_PLACES)


def settles_at_once(book: Book, obligation: Obligation) -> bool:
    return obligation.due <= book.today and not book.fund.awaits_settlement


def cash_lines(book: Book, ticket: Ticket, fees: Decimal = ZERO) -> list[Line]:
    if ticket.is_derivative:
        return [valuation.asset_line("derivatives_account", ticket.proceeds - fees)]
    obligation = ticket.obligation(book.market, fees)
    if settles_at_once(book, obligation):
        return [valuation.asset_line("cash", obligation.amount)]
    return valuation.obligation_lines(obligation)


def trade_lines(book: Book, ticket: Ticket, price: Decimal | Missing) -> list[Line]:
    """The change that a trade makes if it is paid for at its own price and valued at `price`."""
    trade, market = ticket.trade, book.market
    lines = cash_lines(book, ticket)
    if ticket.is_deal:
        lines += valuation.deal_lines(market, ticket.deal())
        if trade.side == "borrow":
            lines += [valuation.pledge_line(market, item) for item in trade.collateral]
    known_price = trade.price if isinstance(price, Missing) else price
    for side, quantity in ticket.moves:
        premium, covered = None, ZERO
        if ticket.instrument.kind == "option":
            premium, covered = _option_terms(book, ticket, Move(side, quantity), known_price)
        change = Position(trade.instrument, side, quantity, quantity * trade.price, premium)
        lines += valuation.position_lines(market, change, price, covered=covered)
        if quantity > 0 and ticket.day == book.today:
            value = quantity * known_price * ticket.yuan_per_point
            lines.append(valuation.turnover_line(Turnover(trade.instrument, side, quantity, value)))
    return lines


def _option_terms(
    book: Book, ticket: Ticket, move: Move, price: Decimal
) -> tuple[Decimal, Decimal]:
    """The premium that a move adds or releases, and the contracts of it that need no margin."""
    option, covered = ticket.instrument, ZERO
    held = book.position(move.side, option.instrument)
    if move.side == "short" and option.right == "call" and option.underlying:
        contracts, locked = book.cover(option.underlying)
        if move.quantity > 0:
            spare = book.unpledged(option.underlying) - locked
            covered = min(move.quantity, spare // option.multiplier)
        else:
            bare = held.quantity - contracts.get(option.instrument, ZERO)
            covered = min(move.quantity + bare, ZERO)
    if move.quantity > 0:
        return move.quantity * price * ticket.yuan_per_point, covered
    return -share_of(held.premium or ZERO, held, -move.quantity), covered
