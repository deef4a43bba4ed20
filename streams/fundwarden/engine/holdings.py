"""Counts the holdings whose amounts are in proportion to their quantity and value: nearly all.

They keep no lines. A new price adds its difference to the totals, and a snapshot adds up the
differences of holdings that count alike before it touches a total.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from fundwarden.engine.book import Book, position_key
from fundwarden.engine.classifier import UNGROUPED, Classifier, Groups
from fundwarden.engine.exposure import Exposure
from fundwarden.engine.line_facts import Profile
from fundwarden.engine.records import Position
from fundwarden.engine.valuation import VALUE, linear_lines
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.language import Size
from fundwarden.model.numbers import ONE, ZERO


@dataclass(frozen=True, eq=False, slots=True)
class Placement:
    """Where holdings of one likeness count. Each entry starts with the number of an exposure."""

    # The total, the place of the group, the figure that is added, and its factor.
    entries: tuple[tuple[int, str, int, int, Decimal], ...]
    # Of those that add the value: the ungrouped, and the grouped.
    whole: tuple[tuple[int, str, Decimal], ...]
    grouped: tuple[tuple[int, str, int, Decimal], ...]
    sizes: tuple[tuple[Size, int], ...]


@dataclass(slots=True)
class _Held:
    name: str
    position: Position
    # Yuan for one unit, as counted.
    worth: Decimal
    placement: Placement
    groups: Groups


class Holdings:
    def __init__(self, book: Book, classifier: Classifier) -> None:
        self._book = book
        self._classifier = classifier
        self._held: dict[str, _Held] = {}
        self._exposures: Sequence[Exposure] = ()
        self._profile: Profile
        self._placements: dict[Hashable, Any] = {}

    def __contains__(self, key: str) -> bool:
        return key in self._held

    def keys_of(self, name: str) -> list[str]:
        keys = (position_key("long", name), position_key("short", name))
        return [key for key in keys if key in self._held]

    def count_in(self, exposures: Sequence[Exposure], profile: Profile) -> None:
        """Each holding must then be counted again."""
        if list(exposures) != list(self._exposures):
            for held in self._held.values():
                self._post(held, -1)
            self._held.clear()
        self._exposures, self._profile = exposures, profile
        rule_sets = (exposure.rule_set for exposure in exposures)
        self._placements = self._classifier.shared("holdings", profile.terms, *rule_sets)

    def count(self, key: str, position: Position | None) -> bool:
        """False if it is not of this kind, and so must be counted by its lines."""
        old, new = self._held.pop(key, None), self._place(position) if position else None
        if new:
            self._held[key] = new
        if old and new and old.placement is new.placement and old.groups == new.groups:
            changes = zip(_figures(new), _figures(old), strict=True)
            self._add(new, [after - before for after, before in changes])
            return True
        for held, times in ((old, -1), (new, 1)):
            if held:
                self._post(held, times)
        return new is not None

    def reprice(self, worths: Mapping[str, Decimal | None]) -> None:
        gains: defaultdict[Placement, Decimal] = defaultdict(Decimal)
        exposures = self._exposures
        for held in self._among(worths):
            worth = worths.get(held.name)
            if worth is None or worth == held.worth:
                continue
            gain, placement = held.position.quantity * (worth - held.worth), held.placement
            held.worth = worth
            gains[placement] += gain
            for number, total, by, factor in placement.grouped:
                exposures[number].add(
                    total, held.groups[by], gain if factor is ONE else gain * factor
                )
        sums: defaultdict[tuple[int, str], Decimal] = defaultdict(Decimal)
        for placement, gain in gains.items():
            for number, total, factor in placement.whole:
                sums[number, total] += gain if factor is ONE else gain * factor
        for (number, total), gain in sums.items():
            exposures[number].add(total, None, gain)

    def _among(self, names: Mapping[str, object]) -> Iterable[_Held]:
        if 4 * len(names) > len(self._held):
            return self._held.values()
        return [self._held[key] for name in names for key in self.keys_of(name)]

    def _place(self, position: Position) -> _Held | None:
        market, name = self._book.market, position.instrument
        worth, known = market.worth(name), self._classifier.likeness(self._profile, name)
        if worth is None or known is None or name in self._book.pledged:
            return None
        likeness, groups = known
        key = (likeness, position.side)
        if key not in self._placements:
            self._placements[key] = self._placement(position, likeness)
        placement: Placement | None = self._placements[key]
        for size, by in placement.sizes if placement else ():
            if isinstance(market.size(size, groups[by] or ""), Missing):
                return None
        return (
            _Held(market.instruments[name].instrument, position, worth, placement, groups)
            if placement
            else None
        )

    def _placement(self, position: Position, likeness: Hashable) -> Placement | None:
        lines = linear_lines(self._book.market, position)
        if lines is None:
            return None
        factors: defaultdict[tuple[int, str, int, int], Decimal] = defaultdict(Decimal)
        sizes: dict[tuple[Size, int], None] = {}
        for number, exposure in enumerate(self._exposures):
            for facts, terms in lines:
                ways = self._classifier.pattern(
                    exposure.rule_set, self._profile, facts, likeness if facts.instrument else None
                )
                if ways is None:
                    return None
                for way in ways:
                    sizes |= {(way.size, way.by): None} if way.size else {}
                    for term in (term for term in terms if term.amount == way.amount):
                        factors[number, way.total, way.by, term.figure] += way.factor * term.factor
        entries = tuple((*key, ONE if x == 1 else x) for key, x in factors.items())
        by_value = [(n, total, by, x) for n, total, by, figure, x in entries if figure == VALUE]
        return Placement(
            entries,
            tuple((number, total, x) for number, total, by, x in by_value if by == UNGROUPED),
            tuple(entry for entry in by_value if entry[2] != UNGROUPED),
            tuple(sizes),
        )

    def _post(self, held: _Held, times: int) -> None:
        figures = _figures(held)
        self._add(held, figures if times > 0 else [-figure for figure in figures])

    def _add(self, held: _Held, figures: Sequence[Decimal]) -> None:
        exposures, groups = self._exposures, held.groups
        for number, total, by, figure, factor in held.placement.entries:
            amount = figures[figure]
            exposures[number].add(total, groups[by], amount if factor is ONE else amount * factor)


def _figures(held: _Held) -> tuple[Decimal, ...]:
    position = held.position
    quantity = position.quantity
    return quantity, quantity * held.worth, position.cost or ZERO, position.premium or ZERO
