"""Counts the holdings whose amounts are in proportion to their quantity and value: nearly all.

They keep no lines. Those that count alike stand in columns, so that a snapshot's differences are
worked out and added up a column at a time.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import cache, partial
from operator import itemgetter, mul, sub
from typing import Any

from fundwarden.engine.book import Book, position_key
from fundwarden.engine.classifier import Classifier, Groups
from fundwarden.engine.counts import SCALE, STEP, Whole, scaled, whole
from fundwarden.engine.exposure import Exposure
from fundwarden.engine.line_facts import Profile
from fundwarden.engine.placements import Layout, Placement, placement_of
from fundwarden.engine.records import Position
from fundwarden.engine.tally import bump
from fundwarden.engine.valuation import linear_lines
from fundwarden.mandates.conditions import Missing
from fundwarden.model.numbers import ZERO

# The instrument, its groups, its factors, the quantity, and scaled: the yuan for one unit as
# counted, and the cost and premium if they are counted.
_Row = tuple[str, Groups, tuple[Whole, ...], Whole, Whole, tuple[Whole, Whole]]
_WORTH = 4
_NO_COST: tuple[Whole, Whole] = (0, 0)
# One copy of each, since a number above 256 is an object.
_row_number = cache(int)


class _Sheet:
    """The rows of one layout, kept by column."""

    __slots__ = ("columns", "layout", "numbers")

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.columns: list[list[Any]] = [[], [], [], [], [], []]
        # The number of each position's row.
        self.numbers: dict[str, int] = {}

    def append(self, key: str, row: _Row) -> None:
        self.numbers[key] = _row_number(len(self.numbers))
        for column, cell in zip(self.columns, row, strict=True):
            column.append(cell)

    def row(self, key: str) -> _Row:
        row: Any = tuple(map(itemgetter(self.numbers[key]), self.columns))
        return row  # type: ignore[no-any-return]

    def resize(self, key: str, row: _Row) -> None:
        number, (_, _, _, quantities, worths, costs) = self.numbers[key], self.columns
        _, _, _, quantities[number], worths[number], costs[number] = row

    def remove(self, key: str) -> None:
        """The last row takes its place."""
        number, last = self.numbers.pop(key), len(self.numbers)
        for other in _keys_of(self.columns[0][last]):
            if self.numbers.get(other) == last:
                self.numbers[other] = number
        for column in self.columns:
            column[number] = column[last]
            column.pop()


class Holdings:
    def __init__(self, book: Book, classifier: Classifier) -> None:
        self._book = book
        self._classifier = classifier
        self._sheets: dict[Layout, _Sheet] = {}
        self._exposures: Sequence[Exposure] = ()
        self._profile: Profile
        self._placements: dict[Hashable, Any] = {}

    def __contains__(self, key: str) -> bool:
        return self._sheet_with(key) is not None

    def count_in(self, exposures: Sequence[Exposure], profile: Profile) -> None:
        """Each holding must then be counted again."""
        if list(exposures) != list(self._exposures):
            for key in [key for sheet in self._sheets.values() for key in sheet.numbers]:
                self.count(key, None)
        self._exposures, self._profile = exposures, profile
        rule_sets = (exposure.rule_set for exposure in exposures)
        self._placements = self._classifier.shared("holdings", profile.terms, *rule_sets)

    def count(self, key: str, position: Position | None) -> bool:
        """False if it is not of this kind, and so must be counted by its lines."""
        sheet, placed = self._sheet_with(key), self._place(position) if position else None
        if sheet:
            old = sheet.row(key)
            if placed and placed[0] is sheet.layout and placed[1][:3] == old[:3]:
                sheet.resize(key, placed[1])
                self._add(sheet.layout, old, list(map(sub, _figures(placed[1]), _figures(old))))
                return True
            self._add(sheet.layout, old, [-figure for figure in _figures(old)])
            sheet.remove(key)
            if not sheet.numbers:
                del self._sheets[sheet.layout]
        if placed:
            layout, row = placed
            if layout not in self._sheets:
                self._sheets[layout] = _Sheet(layout)
            self._sheets[layout].append(key, row)
            self._add(layout, row, _figures(row))
        return placed is not None

    def reprice(self, worths: Mapping[str, Whole]) -> None:
        """`worths` are scaled."""
        if 16 * len(worths) > len(self._book.positions):
            for sheet in self._sheets.values():
                sheet.columns[_WORTH] = self._reprice(sheet.layout, sheet.columns, worths)
            return
        for key in (key for name in worths for key in _keys_of(name)):
            if found := self._sheet_with(key):
                alone = [[cell] for cell in found.row(key)]
                (worth,) = self._reprice(found.layout, alone, worths)
                found.columns[_WORTH][found.numbers[key]] = worth

    def _sheet_with(self, key: str) -> _Sheet | None:
        """A fund has only a few, and an index of them would take as much room as the rows."""
        for sheet in self._sheets.values():
            if key in sheet.numbers:
                return sheet
        return None

    def _reprice(
        self, layout: Layout, columns: Sequence[list[Any]], worths: Mapping[str, Whole]
    ) -> list[Whole]:
        """Gives what each is worth now."""
        names, groups, factors, quantities, before, _ = columns
        exposures, entries = self._exposures, layout.priced
        after = list(map(worths.get, names, before))
        gains: dict[int | None, list[Whole]] = {
            None: list(map(mul, quantities, map(sub, after, before)))
        }
        for place in range(len(factors[0])):
            gains[place] = list(map(mul, gains[None], map(itemgetter(place), factors)))
        gained = {place: sum(each) * STEP for place, each in gains.items()}
        for number, total, _, factor in entries.sums:
            exposures[number].tally.now[total] += gained[factor]
        for number, total, _, factor, by in entries.groups:
            column = list(map(itemgetter(by), groups))
            exposures[number].counts[total].add_each(column, gains[factor])
            exposures[number].changes.columns[total].append(column)
        for number, totals in entries.totals:
            exposures[number].changes.totals |= totals
        return after

    def _place(self, position: Position) -> tuple[Layout, _Row] | None:
        market, name = self._book.market, position.instrument
        worth, known = market.worth(name), self._classifier.likeness(self._profile, name)
        if worth is None or known is None or name in self._book.pledged:
            return None
        likeness, groups = known
        key = (likeness, position.side)
        if key not in self._placements:
            lines, rule_sets = linear_lines(market, position), [x.rule_set for x in self._exposures]
            pattern = partial(self._classifier.pattern, profile=self._profile, likeness=likeness)
            self._placements[key] = lines and placement_of(
                lines, rule_sets, pattern, self._placements
            )
        placement: Placement | None = self._placements[key]
        if placement is None:
            return None
        layout, costs = placement.layout, _NO_COST
        for size, by in layout.sizes:
            if isinstance(market.sizes[size][groups[by] or ""], Missing):
                return None
        if layout.reads_cost:
            costs = scaled(position.cost or ZERO), scaled(position.premium or ZERO)
        # The one copy of its name that all funds share.
        name = market.instruments.rows[name].instrument
        quantity = whole(position.quantity)
        return layout, (name, groups, placement.factors, quantity, scaled(worth), costs)

    def _add(self, layout: Layout, row: _Row, figures: Sequence[Whole]) -> None:
        """Also an amount of zero, since what it is measured against may have changed."""
        exposures, entries, groups, factors = self._exposures, layout.whole, row[1], row[2]
        for number, total, figure, factor in entries.sums:
            amount = figures[figure] if factor is None else figures[figure] * factors[factor]
            exposures[number].tally.now[total] += amount * STEP
        for number, total, figure, factor, by in entries.groups:
            amount = figures[figure] if factor is None else figures[figure] * factors[factor]
            exposure, group = exposures[number], groups[by] or ""
            bump(exposure.counts[total].scaled, group, amount)
            exposure.changes.groups[total].add(group)
        for number, totals in entries.totals:
            exposures[number].changes.totals |= totals


def _figures(row: _Row) -> tuple[Whole, ...]:
    """Scaled."""
    _, _, _, quantity, worth, (cost, premium) = row
    return quantity * SCALE, quantity * worth, cost, premium


def _keys_of(name: str) -> tuple[str, str]:
    return position_key("long", name), position_key("short", name)
