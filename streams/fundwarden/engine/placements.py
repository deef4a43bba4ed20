"""Works out once, for all holdings of one likeness, which totals they add to and by what factor."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

from fundwarden.engine.classifier import GROUPINGS, Way
from fundwarden.engine.counts import Whole, whole
from fundwarden.engine.lines import Facts
from fundwarden.engine.valuation import Term
from fundwarden.mandates.language import Size
from fundwarden.mandates.rules import RuleSet

Pattern = Callable[[RuleSet, Facts], tuple[Way, ...] | None]
_BY_UNDERLYING = GROUPINGS.index("underlying")


class Entry(NamedTuple):
    # The number of the exposure, the total, the place of the group, and the figure that is added.
    exposure: int
    total: str
    by: int
    figure: int
    has_factor: bool


@dataclass(frozen=True, eq=False, slots=True)
class Layout:
    """Bonds of different terms share one, and differ only in their factors."""

    entries: tuple[Entry, ...]
    # What must be known of their groups.
    sizes: tuple[tuple[Size, int], ...]


class Placement(NamedTuple):
    layout: Layout
    factors: tuple[Whole, ...]


# One object from day to day, so that a holding whose layout is the same stays where it is.
_layout = cache(Layout)


def placement_of(
    lines: Sequence[tuple[Facts, list[Term]]],
    rule_sets: Sequence[RuleSet],
    pattern: Pattern,
    known: dict[Hashable, Any],
) -> Placement | None:
    """None if a condition lacks a fact. What is equal to something `known` is shared with it."""
    factors: defaultdict[tuple[int, str, int, int], Decimal] = defaultdict(Decimal)
    sizes: dict[tuple[Size, int], None] = {}
    for number, rule_set in enumerate(rule_sets):
        for facts, terms in lines:
            if (ways := pattern(rule_set, facts)) is None:
                return None
            for way in ways:
                if way.size and way.by == _BY_UNDERLYING:
                    # Only a record with lines is counted again when its underlying changes.
                    return None
                sizes |= {(way.size, way.by): None} if way.size else {}
                for term in (term for term in terms if term.amount == way.amount):
                    factors[number, way.total, way.by, term.figure] += way.factor * term.factor
    entries = tuple(Entry(*key, factor != 1) for key, factor in factors.items())
    layout = _layout(entries, tuple(sizes))
    placement = Placement(layout, tuple(map(whole, factors.values())))
    shared: Placement = known.setdefault(placement, placement)
    return shared
