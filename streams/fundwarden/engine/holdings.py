"""Counts the holdings whose amounts are in proportion to their quantity and value: nearly all.

They keep no lines. Those that count alike stand in columns, so that a snapshot's differences are
worked out and added up a column at a time.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from operator import itemgetter, mul, sub
from typing import Any, NamedTuple

from fundwarden.engine.book import Book, position_key
from fundwarden.engine.classifier import UNGROUPED, Classifier, Groups
from fundwarden.engine.counts import SCALE, Whole, scaled, unscaled, whole
from fundwarden.engine.exposure import Exposure
from fundwarden.engine.line_facts import Profile
from fundwarden.engine.placements import Layout, Placement, placement_of
from fundwarden.engine.records import Position
from fundwarden.engine.valuation import VALUE, linear_lines
from fundwarden.mandates.conditions import Missing


class _Row(NamedTuple):
    name: str
    position: Position
    quantity: Whole
    # Yuan for one unit, as counted, and scaled.
    worth: Whole
    groups: Groups
    factors: tuple[Whole, ...]

    @property
    def figures(self) -> tuple[Whole, ...]:
        """Scaled."""
        position, quantity = self.position, self.quantity
        cost, premium = (scaled(x) if x else 0 for x in (position.cost, position.premium))
        return quantity * SCALE, quantity * self.worth, cost, premium


_WORTH = _Row._fields.index("worth")


class _Sheet:
    """The rows of one layout, kept by column."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.columns: list[list[Any]] = [[] for _ in _Row._fields]
        # The number of each position's row.
        self.numbers: dict[str, int] = {}

    def append(self, key: str, row: _Row) -> None:
        self.numbers[key] = len(self.numbers)
        for column, cell in zip(self.columns, row, strict=True):
            column.append(cell)

    def row(self, key: str) -> _Row:
        return _Row._make(map(itemgetter(self.numbers[key]), self.columns))

    def replace(self, key: str, row: _Row) -> None:
        number = self.numbers[key]
        for column, cell in zip(self.columns, row, strict=True):
            column[number] = cell

    def remove(self, key: str) -> None:
        """The last row takes its place."""
        last = _Row._make(column[-1] for column in self.columns)
        self.replace(key, last)
        self.numbers[position_key(last.position.side, last.name)] = self.numbers[key]
        del self.numbers[key]
        for column in self.columns:
            column.pop()


class Holdings:
    def __init__(self, book: Book, classifier: Classifier) -> None:
        self._book = book
        self._classifier = classifier
        self._sheets: dict[Layout, _Sheet] = {}
        self._sheet_of: dict[str, _Sheet] = {}
        self._exposures: Sequence[Exposure] = ()
        self._profile: Profile
        self._placements: dict[Hashable, Any] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._sheet_of

    def keys_of(self, name: str) -> list[str]:
        keys = (position_key("long", name), position_key("short", name))
        return [key for key in keys if key in self._sheet_of]

    def count_in(self, exposures: Sequence[Exposure], profile: Profile) -> None:
        """Each holding must then be counted again."""
        if list(exposures) != list(self._exposures):
            for key in list(self._sheet_of):
                self.count(key, None)
        self._exposures, self._profile = exposures, profile
        rule_sets = (exposure.rule_set for exposure in exposures)
        self._placements = self._classifier.shared("holdings", profile.terms, *rule_sets)

    def count(self, key: str, position: Position | None) -> bool:
        """False if it is not of this kind, and so must be counted by its lines."""
        sheet, placed = self._sheet_of.get(key), self._place(position) if position else None
        if sheet:
            old = sheet.row(key)
            if placed and placed[0] is sheet.layout and placed[1][-2:] == old[-2:]:
                sheet.replace(key, placed[1])
                self._add(sheet.layout, old, list(map(sub, placed[1].figures, old.figures)))
                return True
            self._add(sheet.layout, old, [-figure for figure in old.figures])
            self._sheet_of.pop(key).remove(key)
            if not sheet.numbers:
                del self._sheets[sheet.layout]
        if placed:
            layout, row = placed
            if layout not in self._sheets:
                self._sheets[layout] = _Sheet(layout)
            self._sheet_of[key] = self._sheets[layout]
            self._sheets[layout].append(key, row)
            self._add(layout, row, row.figures)
        return placed is not None

    def reprice(self, worths: Mapping[str, Whole]) -> None:
        """`worths` are scaled."""
        if 16 * len(worths) > len(self._sheet_of):
            for sheet in self._sheets.values():
                sheet.columns[_WORTH] = self._reprice(sheet.layout, sheet.columns, worths)
            return
        for key in (key for name in worths for key in self.keys_of(name)):
            sheet = self._sheet_of[key]
            alone = [[cell] for cell in sheet.row(key)]
            (sheet.columns[_WORTH][sheet.numbers[key]],) = self._reprice(
                sheet.layout, alone, worths
            )

    def _reprice(
        self, layout: Layout, columns: Sequence[list[Any]], worths: Mapping[str, Whole]
    ) -> list[Whole]:
        """Gives what each is worth now."""
        names, _, quantities, before, groups, factors = columns
        after = list(map(worths.get, names, before))
        gains = list(map(mul, quantities, map(sub, after, before)))
        gained = unscaled(sum(gains))
        for place, (number, total, by, figure, has_factor) in enumerate(layout.entries):
            if figure != VALUE:
                continue
            amounts = map(mul, gains, map(itemgetter(place), factors)) if has_factor else gains
            if by == UNGROUPED:
                self._exposures[number].add(total, unscaled(sum(amounts)) if has_factor else gained)
            else:
                self._exposures[number].add_each(total, list(map(itemgetter(by), groups)), amounts)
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
        for size, by in placement.layout.sizes:
            if isinstance(market.size(size, groups[by] or ""), Missing):
                return None
        # The one copy of its name that all funds share.
        name = market.instruments[name].instrument
        return placement.layout, _Row(
            name, position, whole(position.quantity), scaled(worth), groups, placement.factors
        )

    def _add(self, layout: Layout, row: _Row, figures: Sequence[Whole]) -> None:
        """Also an amount of zero, since what it is measured against may have changed."""
        exposures, groups = self._exposures, row.groups
        for (number, total, by, figure, has_factor), x in zip(
            layout.entries, row.factors, strict=True
        ):
            amount = figures[figure] * x if has_factor else figures[figure]
            if by == UNGROUPED:
                exposures[number].add(total, unscaled(amount))
            else:
                exposures[number].add_to(total, groups[by], amount)
