"""Running totals, kept up to date by differences."""

from collections import defaultdict
from collections.abc import Iterable, MutableMapping
from decimal import Decimal
from typing import NamedTuple, TypeVar

from fundwarden.engine.classifier import Route
from fundwarden.engine.counts import Group as Group
from fundwarden.engine.lines import Line, Unknown, sign_of
from fundwarden.mandates.conditions import Missing
from fundwarden.model.numbers import ONE, ZERO

Posting = tuple[tuple[Route, ...], Line]
K = TypeVar("K")
N = TypeVar("N", int, Decimal)


class Gap(NamedTuple):
    """A fact that a total lacks."""

    missing: Missing
    # Which way the total would move once the fact is known.
    direction: int
    # Not even an estimate stands in for the amount.
    blind: bool


def bump(totals: MutableMapping[K, N], key: K, amount: N) -> None:
    """Add, and drop the key at zero, so that totals never depend on how they were reached."""
    old = totals.get(key)
    if total := amount if old is None else old + amount:
        totals[key] = total
    elif old is not None:
        del totals[key]


class Tally:
    """The totals of a book, or the change that a trade makes to them."""

    __slots__ = ("_left_out", "gaps", "now", "pending")

    def __init__(self, postings: Iterable[Posting] = ()) -> None:
        self.now: defaultdict[str, MutableMapping[Group, Decimal]] = defaultdict(dict)
        self.pending: defaultdict[str, MutableMapping[Group, Decimal]] = defaultdict(dict)
        # A gap under the group None could belong to any group.
        self.gaps: dict[str, dict[Group, dict[Gap, int]]] = {}
        self._left_out: dict[tuple[str, Group, int], Decimal] = {}
        if postings:
            self.add(postings, 1)

    def add(self, postings: Iterable[Posting], times: int) -> None:
        """Add lines, or with -1 take them out again."""
        for routes, (_, amounts, pending) in postings:
            totals = self.pending if pending else self.now
            for total, group, name, factor, missing in routes:
                amount = amounts.get(name)
                if not amount:
                    continue
                if isinstance(amount, Unknown):
                    direction = sign_of(factor) * amount.direction
                    gap = Gap(missing or amount.missing, direction, amount.estimate is None)
                    self._add_gap(total, group, gap, times)
                    amount = amount.estimate or ZERO
                elif missing:
                    direction = sign_of(factor * amount)
                    self._add_gap(total, group, Gap(missing, direction, False), times)
                    if not pending:
                        bump(self._left_out, (total, group, direction), times * factor * amount)
                if not missing:
                    amount = amount if factor is ONE else amount * factor
                    bump(totals[total], group, amount if times > 0 else -amount)

    def get(self, total: str, group: Group = None, settled: bool = False) -> Decimal:
        groups = self.now.get(total)
        amount = ZERO if groups is None else groups.get(group, ZERO)
        if settled and (groups := self.pending.get(total)):
            return amount + groups.get(group, ZERO)
        return amount

    def groups(self, total: str) -> set[Group]:
        """The groups in which the total is not zero, or lacks a fact."""
        return {*self.now.get(total, ()), *self.pending.get(total, ()), *self.gaps.get(total, ())}

    def gaps_in(self, total: str, group: Group = None) -> list[Gap]:
        groups = self.gaps.get(total)
        if not groups:
            return []
        return [*groups.get(None, ()), *(groups.get(group, ()) if group is not None else ())]

    def left_out(self, total: str, group: Group, direction: int) -> Decimal:
        """How far the total could move that way, once it is known which lines belong to it."""
        return sum((self._left_out.get((total, g, direction), ZERO) for g in {group, None}), ZERO)

    def missing(self, total: str) -> set[Missing]:
        return {gap.missing for gaps in self.gaps.get(total, {}).values() for gap in gaps}

    def _add_gap(self, total: str, group: Group, gap: Gap, times: int) -> None:
        groups = self.gaps.setdefault(total, {})
        bump(groups.setdefault(group, {}), gap, times)
        if not groups[group]:
            del groups[group]
        if not groups:
            del self.gaps[total]
