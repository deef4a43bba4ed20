"""Amounts as whole numbers of billionths, which add sooner and take less room than decimals."""

from collections.abc import Iterable, Iterator, MutableMapping
from decimal import Decimal
from typing import Any

from fundwarden.model.numbers import EXACT

Group = str | None
# A figure that is not whole stays a decimal, and the two mix exactly.
Whole = int | Decimal
SCALE = 10**9
_STEP = Decimal("1E-9")


def whole(figure: Decimal) -> Whole:
    number = int(figure)
    return number if number == figure else figure


def scaled(amount: Decimal) -> Whole:
    return whole(EXACT.multiply(amount, SCALE))


def unscaled(amount: Whole) -> Decimal:
    return EXACT.multiply(amount, _STEP)


class Counts(MutableMapping[Group, Decimal]):
    """The groups of one total. As a mapping it has decimals; its own methods take them scaled."""

    __slots__ = ("_scaled",)

    def __init__(self) -> None:
        self._scaled: dict[Group, Whole] = {}

    def __len__(self) -> int:
        return len(self._scaled)

    def __iter__(self) -> Iterator[Group]:
        return iter(self._scaled)

    def __contains__(self, group: object) -> bool:
        return group in self._scaled

    def __getitem__(self, group: Group) -> Decimal:
        return unscaled(self._scaled[group])

    def __setitem__(self, group: Group, amount: Decimal) -> None:
        self._scaled[group] = scaled(amount)

    def __delitem__(self, group: Group) -> None:
        del self._scaled[group]

    def get(self, group: Group, default: Any = None) -> Any:
        found = self._scaled.get(group)
        return default if found is None else EXACT.multiply(found, _STEP)

    def add(self, changes: Iterable[tuple[Group, Whole]]) -> None:
        counts = self._scaled
        for group, amount in changes:
            if count := counts[group] + amount if group in counts else amount:
                counts[group] = count
            else:
                counts.pop(group, None)

    def largest(self) -> Group:
        """Of equals, the first by name. None if there is no group."""
        ranked = ((-count, group) for group, count in self._scaled.items() if group)
        return min(ranked, default=(0, None))[1]

    def split_at(self, level: Decimal) -> tuple[set[Group], Decimal]:
        """The groups above `level`, and the most that any other counts."""
        counts, edge = self._scaled, scaled(level)
        peak = max(counts.values(), default=0)
        if peak <= edge:
            return set(), unscaled(peak)
        # Comparing with a decimal is slow, and is needed only where the whole part cannot tell.
        below = int(edge) - 1
        above = {group for group, x in counts.items() if x > below and x > edge}
        rest = (x for group, x in counts.items() if group not in above)
        return above, unscaled(max(rest, default=0))
