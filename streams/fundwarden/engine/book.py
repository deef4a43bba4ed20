"""One fund's records, and the indexes that follow from them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

from fundwarden.engine import state as tables
from fundwarden.engine.market import Market
from fundwarden.engine.records import Account, Deal, Obligation, Position, Side
from fundwarden.engine.state import State, Table
from fundwarden.engine.tally import bump
from fundwarden.model.events import Fund
from fundwarden.model.numbers import ZERO

if TYPE_CHECKING:
    from fundwarden.engine.bank import Bank

V = TypeVar("V")
RecordKey = tuple[Table[Any], str]
_UNOPENED = Account()


# So that all funds share one copy of each key.
@lru_cache(maxsize=2**18)
def position_key(side: Side, instrument: str) -> str:
    return f"{side}:{instrument}"


class Book:
    def __init__(self, state: State, market: Market, fund: Fund) -> None:
        self.fund = fund
        self.market = market
        name = fund.fund
        self.accounts = state.table(tables.ACCOUNT, name)
        self.positions = state.table(tables.POSITIONS, name)
        self.deals = state.table(tables.DEALS, name)
        self.obligations = state.table(tables.OBLIGATIONS, name)
        self.turnover = state.table(tables.TURNOVER, name)
        self.orders = state.table(tables.ORDERS, name)
        self.waiting = state.table(tables.WAITING, name)
        self.early_fills = state.table(tables.EARLY_FILLS, name)
        self.daybook = state.table(tables.DAYBOOK, name)
        self.lists = state.table(tables.LISTS, name)
        self.holders = state.table(tables.HOLDERS, name)
        self.fills = state.table(tables.FILLS, name)
        # How many units today's corporate actions added to each position.
        self.adjusted = state.table(tables.ADJUSTED, name)
        self.history = state.table(tables.HISTORY, name)
        self.closes = state.table(tables.CLOSES, name)
        self.mode = state.table(tables.MODE, name)
        self.waivers = state.table(tables.WAIVERS, name)
        # Only for a fund in custody.
        self.bank: Bank | None = None

        # Pledged or lent.
        self.pledged: dict[str, Decimal] = {}
        self.undelivered: dict[str, Decimal] = {}
        self.cash_due: dict[date, Decimal] = {}
        self._shorts: dict[str, int] = {}
        # Records that changed, and instruments whose holding did, since the totals were updated.
        self.stale: set[RecordKey] = set()
        self.moved: set[str] = set()
        for table, key in self.records():
            self._index(table[key], 1)

    @property
    def account(self) -> Account:
        return self.accounts.get("account") or _UNOPENED

    @property
    def today(self) -> date:
        """What comes after a close belongs to the next trading day."""
        market = self.market
        if market.closing:
            return market.closing
        closed = self.account.closed
        if closed is None or closed < market.closed:
            closed = market.closed
        return self.fund.effective if closed == date.min else market.calendar.day_after(closed)

    def records(self) -> Iterator[RecordKey]:
        """Every record that a mandate can count."""
        valued: tuple[Table[Any], ...] = (
            self.accounts,
            self.positions,
            self.deals,
            self.obligations,
            self.turnover,
            self.orders,
            self.waiting,
            self.fills,
        )
        return ((table, key) for table in valued for key in list(table.rows))

    def put(self, table: Table[V], key: str, record: V | None) -> None:
        if (old := table.get(key)) is not None:
            self._index(old, -1)
        self._index(record, 1)
        table.put(key, record)
        self.stale.add((table, key))

    def clear(self, table: Table[V]) -> None:
        for key in list(table.rows):
            self.put(table, key, None)

    def set_account(self, **changes: Any) -> None:
        self.put(self.accounts, "account", replace(self.account, **changes))

    def position(self, side: Side, instrument: str) -> Position:
        found = self.positions.get(position_key(side, instrument))
        return found or Position(instrument, side, ZERO, ZERO)

    def quantity(self, side: Side, instrument: str) -> Decimal:
        found = self.positions.get(position_key(side, instrument))
        return found.quantity if found else ZERO

    def set_position(self, position: Position) -> None:
        key = position_key(position.side, position.instrument)
        self.put(self.positions, key, position if position.quantity else None)

    def cover(
        self, underlying: str, sold: Mapping[str, Decimal] | None = None
    ) -> tuple[dict[str, Decimal], Decimal]:
        """The short calls that the holding covers, in contracts, and the units that they lock.

        With `sold`, as it would be once those short positions had grown by that much.
        """
        covered: dict[str, Decimal] = {}
        if not (sold or self._shorts):
            return covered, ZERO
        sold = sold or {}
        free = unpledged = self.unpledged(underlying)
        for name in sorted({*self._shorts, *sold}):
            call = self.market.instruments.get(name)
            if call and (call.kind, call.right, call.underlying) == ("option", "call", underlying):
                written = max(self.position("short", name).quantity + sold.get(name, ZERO), ZERO)
                covered[name] = min(written, free // call.multiplier)
                free -= covered[name] * call.multiplier
        return covered, unpledged - free

    def unpledged(self, instrument: str) -> Decimal:
        return max(self.quantity("long", instrument) - self.pledged.get(instrument, ZERO), ZERO)

    def _index(self, record: object, times: int) -> None:
        if isinstance(record, Position):
            self.moved.add(record.instrument)
            if record.side == "short":
                bump(self._shorts, record.instrument, times)
                call = self.market.instruments.get(record.instrument)
                if call and call.underlying:
                    self.moved.add(call.underlying)
        elif isinstance(record, Deal) and record.shares:
            bump(self.pledged, record.instrument, times * record.shares)
            self.moved.add(record.instrument)
        elif isinstance(record, Deal) and record.side == "borrow":
            for item in record.collateral:
                bump(self.pledged, item.instrument, times * item.quantity)
                self.moved.add(item.instrument)
        elif isinstance(record, Obligation) and record.status != "settled":
            failed = record.status == "failed"
            if failed and record.instrument:
                bump(self.undelivered, record.instrument, times * record.quantity)
            if not failed or record.amount < 0:
                bump(self.cash_due, record.due, times * record.amount)
