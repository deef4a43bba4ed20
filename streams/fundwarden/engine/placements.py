"""Works out once, for all holdings of one likeness, which totals they add to and by what factor."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

from fundwarden.engine.classifier import GROUPINGS, UNGROUPED, Way
from fundwarden.engine.counts import Whole, whole
from fundwarden.engine.lines import Facts
from fundwarden.engine.valuation import COST, PREMIUM, VALUE, Term
from fundwarden.mandates.language import Size
from fundwarden.mandates.rules import RuleSet

Pattern = Callable[[RuleSet, Facts], tuple[Way, ...] | None]
_BY_UNDERLYING = GROUPINGS.index("underlying")


# The number of an exposure, a total, the figure that is added, and the place of its factor if any.
Sum = tuple[int, str, int, int | None]
# The same, and the place of the group.
GroupSum = tuple[int, str, int, int | None, int]


class Layout:
    """Bonds of different terms share one, and differ only in their factors."""

    def __init__(self, entries: tuple[GroupSum, ...], sizes: tuple[tuple[Size, int], ...]) -> None:
        self.all = Entries(entries)
        self.priced = Entries([entry for entry in entries if entry[2] == VALUE])
        self.reads_cost = any(entry[2] in (COST, PREMIUM) for entry in entries)
        # What must be known of their groups.
        self.sizes = sizes


class Entries:
    def __init__(self, entries: Sequence[GroupSum]) -> None:
        self.sums: list[Sum] = [entry[:4] for entry in entries if entry[4] == UNGROUPED]
        self.groups = [entry for entry in entries if entry[4] != UNGROUPED]
        self.factors = {entry[3] for entry in entries if entry[3] is not None}
        self.totals = [
            (number, {entry[1] for entry in entries if entry[0] == number})
            for number in sorted({entry[0] for entry in entries})
        ]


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
                if way.by == UNGROUPED and way.total in rule_set.grouped_totals:
                    return None
                sizes |= {(way.size, way.by): None} if way.size else {}
                for term in (term for term in terms if term.amount == way.amount):
                    factors[number, way.total, way.by, term.figure] += way.factor * term.factor
    distinct = [factor for factor in dict.fromkeys(factors.values()) if factor != 1]
    entries = tuple(
        (number, total, figure, None if factor == 1 else distinct.index(factor), by)
        for (number, total, by, figure), factor in factors.items()
    )
    placement = Placement(_layout(entries, tuple(sizes)), tuple(map(whole, distinct)))
    shared: Placement = known.setdefault(placement, placement)
    return shared
