"""Corporate actions: kept until their ex-date, then applied to the price and to every holder."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

from fundwarden.engine import state as tables
from fundwarden.engine.book import Book, position_key
from fundwarden.engine.bookkeeping import incur
from fundwarden.engine.market import Market
from fundwarden.engine.records import Obligation, Position, Scheduled, Side
from fundwarden.engine.state import State
from fundwarden.mandates.conditions import Missing
from fundwarden.model.events import BadEvent, CorporateAction
from fundwarden.model.numbers import ONE, ZERO

_SIDES: tuple[Side, ...] = ("long", "short")


class Schedule:
    def __init__(self, state: State, market: Market) -> None:
        self._market = market
        self._actions = state.table(tables.ACTIONS)

    def add(self, action: CorporateAction) -> None:
        """Replaces one of the same kind, instrument and day that has not been applied."""
        market = self._market
        for field, name in (("instrument", action.instrument), ("into", action.into)):
            if name and name not in market.instruments:
                raise BadEvent(field, f"{name} is unknown")
        point = market.yuan_per_point(market.instruments[action.instrument])
        if isinstance(point, Missing):
            raise BadEvent("instrument", f"needs the {point}")
        if action.date <= market.closed:
            raise BadEvent("date", "has been closed; correct the holders' books with an opening")
        # Cash first, since it is paid on the units held before a bonus issue of the same day.
        key = f"{action.date}\t{int(_ratio(action) != 1)}\t{action.instrument}\t{action.action}"
        if (old := self._actions.get(key)) and old.applied:
            raise BadEvent("action", f"that day's {action.action} has been applied already")
        self._actions.put(key, Scheduled(action))

    def start(self, day: date) -> list[CorporateAction]:
        """Adjust the prices for the actions that fall due by `day`, and give those."""
        due = []
        for key, scheduled in self._actions.sorted():
            action = scheduled.action
            if action.date <= day and not scheduled.applied:
                self._actions.put(key, Scheduled(action, applied=True))
                if action.into is None:
                    cash, ratio = action.cash or ZERO, _ratio(action)
                    self._market.go_ex(action.instrument, action.date, cash, ratio)
                due.append(action)
        return due

    def applied(self) -> list[CorporateAction]:
        return [scheduled.action for _, scheduled in self._actions.sorted() if scheduled.applied]

    def drop_closed(self) -> None:
        for key, scheduled in self._actions.sorted():
            if scheduled.applied and scheduled.action.date <= self._market.closed:
                self._actions.put(key, None)


def apply_action(book: Book, action: CorporateAction) -> bool:
    """False if the fund is not entitled. A book dated on or after the ex-date has it already."""
    if (book.account.closed or date.max) >= action.date:
        return False
    point = book.market.yuan_per_point(book.market.instruments[action.instrument])
    entitled = {side: _held_at_last_close(book, side, action.instrument) for side in _SIDES}
    if not any(entitled.values()) or isinstance(point, Missing):
        return False
    if action.cash and (net := entitled["long"] - entitled["short"]):
        due = max(action.settles or action.date, action.date)
        incur(book, Obligation(action.id, "corporate_action", net * action.cash * point, due))
    if _ratio(action) != 1 or action.into:
        for side, quantity in entitled.items():
            _convert(book, action, book.position(side, action.instrument), quantity)
        _convert_pledges(book, action)
        for key, dealt in book.fills.sorted():
            # Its quantity is in the old units, so it can no longer be busted.
            if dealt.fill.instrument == action.instrument and dealt.day < book.today:
                book.put(book.fills, key, None)
    return True


def _ratio(action: CorporateAction) -> Decimal:
    # A unit stays 100 yuan of face, so a paydown lessens the units and leaves the price.
    if action.action == "paydown" and action.cash:
        return ONE - action.cash.scaleb(-2)
    return action.ratio or ONE


def _converted(action: CorporateAction, quantity: Decimal) -> Decimal:
    after = quantity * _ratio(action)
    return after if action.action == "paydown" else after // 1


def _held_at_last_close(book: Book, side: Side, instrument: str) -> Decimal:
    today = (d for d in book.fills.rows.values() if d.day == book.today)
    moves = (move for dealt in today if dealt.fill.instrument == instrument for move in dealt.moves)
    traded = sum((quantity for each, quantity, _ in moves if each == side), ZERO)
    adjusted = book.adjusted.get(position_key(side, instrument)) or ZERO
    return max(book.position(side, instrument).quantity - traded - adjusted, ZERO)


def _convert(book: Book, action: CorporateAction, held: Position, entitled: Decimal) -> None:
    after = _converted(action, entitled)
    if action.into is None:
        _adjust(book, held, max(after - entitled, -held.quantity), held.cost)
        return
    _adjust(book, held, -min(entitled, held.quantity), held.cost)
    target = book.position(held.side, action.into)
    cost = None if held.cost is None or target.cost is None else held.cost + target.cost
    _adjust(book, target, after, cost)


def _adjust(book: Book, held: Position, change: Decimal, cost: Decimal | None) -> None:
    if change:
        key = position_key(held.side, held.instrument)
        book.adjusted.put(key, (book.adjusted.get(key) or ZERO) + change)
        book.set_position(replace(held, quantity=held.quantity + change, cost=cost))


def _convert_pledges(book: Book, action: CorporateAction) -> None:
    old, new = action.instrument, action.into or action.instrument
    for key, deal in book.deals.sorted():
        if deal.trade_date >= action.date and not key.startswith("opening:"):
            continue
        items = [
            item.model_copy(
                update={"instrument": new, "quantity": _converted(action, item.quantity)}
            )
            if item.instrument == old
            else item
            for item in deal.collateral
        ]
        deal = replace(deal, collateral=tuple(item for item in items if item.quantity))
        if deal.shares and deal.instrument == old:
            deal = replace(deal, instrument=new, shares=max(_converted(action, deal.shares), ONE))
        book.put(book.deals, key, deal)
