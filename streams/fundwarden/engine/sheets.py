"""One fund's holdings of one layout, kept by column."""

from array import array
from collections.abc import MutableSequence
from functools import cache
from operator import itemgetter
from typing import Any

from fundwarden.engine.classifier import Groups
from fundwarden.engine.counts import Whole
from fundwarden.engine.placements import Layout
from fundwarden.engine.positions import position_key

# The instrument, its groups, its factors, the quantity, and scaled: the yuan for one unit as
# counted, and the cost and premium if they are counted.
Row = tuple[str, Groups, tuple[Whole, ...], Whole, Whole, tuple[Whole, Whole]]
# One copy of each, since a number above 256 is an object.
_row_number = cache(int)


def keys_of(name: str) -> tuple[str, str]:
    return position_key("long", name), position_key("short", name)


class Sheet:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        # The number of each position's row.
        self.numbers: dict[str, int] = {}
        self.names: list[str] = []
        self._groups: list[Groups] = []
        self._factors: list[tuple[Whole, ...]] = []
        # A list, once one does not fit.
        self.quantities: MutableSequence[Any] = array("q")
        self.worths: list[Whole] = []
        self._costs: list[tuple[Whole, Whole]] = []
        # Kept until a row comes or goes.
        self._groups_at: dict[int, list[str]] = {}

    def groups_at(self, place: int) -> list[str]:
        if place not in self._groups_at:
            self._groups_at[place] = list(map(itemgetter(place), self._groups))
        return self._groups_at[place]

    def factors_at(self, place: int) -> list[Whole]:
        return list(map(itemgetter(place), self._factors))

    def row(self, key: str) -> Row:
        row: Any = tuple(map(itemgetter(self.numbers[key]), self._columns()))
        return row  # type: ignore[no-any-return]

    def append(self, key: str, row: Row) -> None:
        self._allow(row[3])
        self.numbers[key] = _row_number(len(self.numbers))
        for column, cell in zip(self._columns(), row, strict=True):
            column.append(cell)
        self._groups_at.clear()

    def resize(self, key: str, quantity: Whole, worth: Whole, costs: tuple[Whole, Whole]) -> None:
        self._allow(quantity)
        number = self.numbers[key]
        self.quantities[number], self.worths[number], self._costs[number] = quantity, worth, costs

    def remove(self, key: str) -> None:
        """The last row takes its place."""
        number, last = self.numbers.pop(key), len(self.numbers)
        for other in keys_of(self.names[last]):
            if self.numbers.get(other) == last:
                self.numbers[other] = number
        for column in self._columns():
            column[number] = column[last]
            column.pop()
        self._groups_at.clear()

    def _columns(self) -> tuple[MutableSequence[Any], ...]:
        return self.names, self._groups, self._factors, self.quantities, self.worths, self._costs

    def _allow(self, quantity: Whole) -> None:
        fits = isinstance(quantity, int) and quantity.bit_length() < 64
        if not fits and isinstance(self.quantities, array):
            self.quantities = list(self.quantities)
