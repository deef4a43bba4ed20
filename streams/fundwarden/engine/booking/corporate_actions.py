"""Keeps each corporate action until its ex-date, and then adjusts the price for it."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal

from fundwarden.engine.book import state as tables
from fundwarden.engine.book.book import Book
from fundwarden.engine.book.instruments import FACE, behaviour
from fundwarden.engine.book.market import MarketData, ex_price
from fundwarden.engine.book.records import ActionEffects, FillRecord, ScheduledAction
from fundwarden.engine.book.state import State
from fundwarden.engine.booking.bookkeeping import finalise_fills, last_day_kept
from fundwarden.engine.booking.entitlements import (
    changes_units,
    converted,
    converts,
    entitle,
    ratio_of,
)
from fundwarden.engine.booking.paydowns import as_before, face_before_paydowns
from fundwarden.mandates.conditions import Missing
from fundwarden.model.events import BadEvent, CorporateAction
from fundwarden.model.numbers import ONE, ZERO, divide, plain

_TOO_LATE = "correct the holders' books with an opening"


class ActionSchedule:
    """An action stays for some days after it is applied, for the trades that are reported late."""

    def __init__(self, state: State, market: MarketData) -> None:
        self._market = market
        self._actions = state.table(tables.ACTIONS)
        self._gone_ex = {action.instrument for action in self.applied()}

    def add(self, action: CorporateAction) -> ScheduledAction | None:
        """An action replaces one of the same kind, instrument and day.

        If that has been applied on other terms, this returns its correction, and stores nothing.
        """
        market = self._market
        for field, name in (("instrument", action.instrument), ("into", action.into)):
            if not name:
                continue
            if name not in market.instruments:
                raise BadEvent(field, f"{name} is unknown")
            declared = behaviour(market.instruments[name])
            if declared.is_derivative or declared.is_deal:
                raise BadEvent(field, f"{name} is no security; send its new terms as an instrument")
        point = market.yuan_per_point(market.instruments[action.instrument])
        if isinstance(point, Missing):
            raise BadEvent("instrument", f"needs the {point}")
        old = self._namesake(action)
        if old is None and action.date <= market.closed:
            raise BadEvent("date", f"has been closed; {_TOO_LATE}")
        if old and old.action.action != action.action and not old.is_reversed:
            raise BadEvent("action", f"that day has a {old.action.action}; combine their ratios")
        if action.action == "paydown":
            action = self._with_what_it_reduces(action, old)
            if (other := self._actions.get(_key(action))) and other is not old:
                problem = f"that day has a {other.action.action}"
                raise BadEvent("action", f"{problem}; combine their ratios")
        if not (old and old.applied):
            self._actions.put(_key(old.action if old else action), None)
            self._actions.put(_key(action), ScheduledAction(action))
            return None
        right = action.but(id=old.action.id, time=old.action.time)
        names = (*old.also_sent_as, action.id)
        if _terms(right) == _terms(old.action) and not old.is_reversed:
            self._actions.put(_key(right), replace(old, also_sent_as=names))
            return None
        self._check_can_be_undone("action", right)
        return ScheduledAction(right, also_sent_as=names)

    def reverse(self, name: str) -> ScheduledAction | None:
        """Drops an action whose day has not come. For one that is applied, see `add`."""
        known = (x for _, x in self._actions.sorted() if name in (x.action.id, *x.also_sent_as))
        if (old := next(known, None)) is None:
            problem = f"{name} is no corporate action of the last five trading days or to come"
            raise BadEvent(
                "reverses", f"{problem}. Give the fund of any other event, or {_TOO_LATE}"
            )
        if old.is_reversed:
            raise BadEvent("reverses", f"{name} has been reversed already")
        if not old.applied:
            self._actions.put(_key(old.action), None)
            return None
        self._check_can_be_undone("reverses", old.action)
        return ScheduledAction(old.action, also_sent_as=old.also_sent_as, is_reversed=True)

    def replace(self, right: ScheduledAction) -> None:
        self._actions.clear(lambda old: old.action.id == right.action.id)
        self._actions.put(_key(right.action), right)

    def chain(self, first: CorporateAction) -> list[ScheduledAction]:
        """The applied actions from that one's day on, on its instrument and on what that became."""
        names, found = {first.instrument, first.into}, []
        for _, scheduled in self._actions.sorted():
            action = scheduled.action
            if scheduled.applied and action.date >= first.date and action.instrument in names:
                names.add(action.into)
                found.append(scheduled)
        return found

    def start(self, day: date) -> list[CorporateAction]:
        """Adjust the prices for the actions that fall due by `day`, and return those actions."""
        due = []
        for key, scheduled in self._actions.sorted():
            action = scheduled.terms
            if action.date <= day and not scheduled.applied:
                effects = ActionEffects(self._go_ex(action))
                self._actions.put(key, replace(scheduled, applied=True, effects=effects))
                self._gone_ex.add(action.instrument)
                due.append(action)
        return due

    def undo(self, scheduled: ScheduledAction) -> None:
        """Put the price back, and leave the action to be applied again."""
        action, ratio = scheduled.terms, ratio_of(scheduled.terms)
        if scheduled.effects and scheduled.effects.moved_price:
            if action.into:
                self._market.drop_price(action.into, action.date)
            else:
                self._market.undo_ex(action.instrument, action.date, action.cash or ZERO, ratio)
        self._actions.put(_key(scheduled.action), replace(scheduled, applied=False, effects=None))

    def effects_of(self, action: CorporateAction) -> ActionEffects:
        return self._actions[self._key_by_id(action)].effects or ActionEffects()

    def note_effects(self, action: CorporateAction, effects: ActionEffects) -> None:
        key = self._key_by_id(action)
        self._actions.put(key, replace(self._actions[key], effects=effects))

    def applied(self) -> list[CorporateAction]:
        return [scheduled.terms for _, scheduled in self._actions.sorted() if scheduled.applied]

    def applied_after(self, day: date) -> list[ScheduledAction]:
        """Only those that can be undone."""
        return [x for _, x in self._actions.sorted() if x.effects and x.action.date > day]

    def waiting(self) -> set[str]:
        return {x.action.id for x in self._actions.rows.values() if not x.applied}

    def ex_prices(self, prices: Mapping[str, Decimal], stamp: datetime) -> Mapping[str, Decimal]:
        """A closing price can come, or be corrected, after the next day's action has gone ex."""
        if self._gone_ex.isdisjoint(prices):
            return prices
        adjusted = dict(prices)
        for action in self.applied():
            name = action.instrument
            if name in prices and action.into is None and stamp.date() < action.date:
                adjusted[name] = ex_price(adjusted[name], action.cash or ZERO, ratio_of(action))
        return adjusted

    def restate(self, book: Book, record: FillRecord, sign: int) -> None:
        """Give a late fill the actions that it missed. A `sign` of -1 takes them back."""
        name, day, quantity = record.fill.instrument, record.day, sign * record.units
        for action in self.applied() if quantity and name in self._gone_ex else ():
            if action.instrument == name and action.date > day:
                entitle(book, action, quantity)
                if converts(action):
                    finalise_fills(book, name, action.date)
                    name, day = action.into or name, action.date
                    quantity = converted(action, quantity)

    def drop_old(self) -> None:
        calendar, day = self._market.calendar, self._market.latest_close
        self._actions.clear(lambda x: x.applied and last_day_kept(calendar, x.action.date) <= day)
        self._gone_ex = {action.instrument for action in self.applied()}

    def _key_by_id(self, action: CorporateAction) -> str:
        """A reversed action's terms no longer show its key."""
        if (found := self._actions.get(key := _key(action))) and found.action.id == action.id:
            return key
        return next(key for key, x in self._actions.rows.items() if x.action.id == action.id)

    def _namesake(self, action: CorporateAction) -> ScheduledAction | None:
        """A day has one paydown, whether it lowers the units or the face."""
        if action.action != "paydown":
            return self._actions.get(_key(action))
        found = (self._actions.get(_key(action.but(reduces=x))) for x in ("units", "face"))
        return next((x for x in found if x and x.action.action == "paydown"), None)

    def _check_can_be_undone(self, field: str, action: CorporateAction) -> None:
        if not all(scheduled.effects for scheduled in self.chain(action)):
            raise BadEvent(field, f"that day's {action.action} has been applied; {_TOO_LATE}")

    def _with_what_it_reduces(
        self, paydown: CorporateAction, old: ScheduledAction | None
    ) -> CorporateAction:
        """Debt whose face has been lowered, or will have been by then, goes on that way."""
        debt = self._market.instruments[paydown.instrument]
        for each in reversed(self.chain(paydown)) if old and old.applied else ():
            debt = as_before(debt, each.effects.lowered if each.effects else ())
        waiting = (x.action for _, x in self._actions.sorted() if not x.applied)
        others = [
            x
            for x in waiting
            if (x.action, x.instrument) == ("paydown", debt.instrument) and x.date != paydown.date
        ]
        of_face = [x for x in others if x.reduces == "face"]
        if debt.face != FACE or any(x.date < paydown.date for x in of_face):
            if paydown.reduces == "units":
                raise BadEvent("reduces", "must be face, since a unit's will be below 100 by then")
            paydown = paydown.but(reduces="face")
        if paydown.reduces != "face":
            return paydown
        if later := next((x for x in others if x.date > paydown.date and changes_units(x)), None):
            problem = f"cannot be face while the paydown of {later.date} lowers the units"
            raise BadEvent("reduces", f"{problem}; send that one again with face first")
        left = face_before_paydowns(self._market, debt) - sum(
            (x.cash or ZERO for x in of_face), ZERO
        )
        if (paydown.cash or ZERO) > left:
            raise BadEvent("cash", f"is more than the face that a unit has left, {plain(left)}")
        return paydown

    def _go_ex(self, action: CorporateAction) -> bool:
        """Returns whether there is a price to put back, should the action be undone."""
        market, cash, ratio = self._market, action.cash or ZERO, ratio_of(action)
        if action.into:
            return market.pass_price_on(action.instrument, action.into, cash, ratio)
        # The cash is per old unit, but that day's split may already be in the price.
        units = self._actions.get(_key(action.but(action="split", reduces=None)))
        split = ratio_of(units.terms) if units and units.applied and not units.terms.into else ONE
        cash, quote = divide(cash, split or ONE, 18), market.prices.get(action.instrument)
        market.go_ex(action.instrument, action.date, cash, ratio)
        return bool(ratio) and (quote is None or quote.price > cash)


def _key(action: CorporateAction) -> str:
    """Payments sort first, since they are on the units held before that day's one conversion."""
    payment = "" if changes_units(action) else action.action
    return f"{action.date}\t{int(not payment)}\t{action.instrument}\t{payment}"


def _terms(action: CorporateAction) -> tuple[object, ...]:
    units = ratio_of(action), action.into, changes_units(action)
    return action.action, action.cash, action.pay_date, *units
