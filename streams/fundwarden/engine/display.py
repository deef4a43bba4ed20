"""Copies the totals to the exposure table, for people who read Redis."""

from collections.abc import Iterable

from fundwarden.engine.casework import Casework
from fundwarden.engine.exposure import Exposure
from fundwarden.engine.state import Table
from fundwarden.engine.tally import Group
from fundwarden.model.numbers import plain

# Of a total with more groups, only those near a bound, or a snapshot would write them all.
_FEW_GROUPS = 32


class Display:
    def __init__(self, table: Table[str], exposure: Exposure, cases: Casework) -> None:
        self._table = table
        self._exposure = exposure
        self._cases = cases
        # None until the table, which may be from an earlier owner, has been written afresh.
        self._moved: set[str] | None = None
        self._shown: dict[str, set[Group]] = {}

    def note(self, totals: Iterable[str]) -> None:
        if self._moved is not None:
            self._moved.update(totals)

    def clear(self) -> None:
        self._table.clear()

    def publish(self, extras: dict[str, str]) -> None:
        now, table = self._exposure.tally.now, self._table
        if self._moved is None:
            table.clear()
        for total in list(now) if self._moved is None else self._moved:
            amounts = now[total]
            if len(amounts) <= 1 and None in amounts and total not in self._shown:
                table.put(total, plain(amounts[None]))
                continue
            groups = set(amounts) if len(amounts) <= _FEW_GROUPS else self._watched(total)
            for group in {None, *groups, *self._shown.pop(total, ())}:
                amount = amounts.get(group) if group in groups else None
                table.put(f"{total}:{group}" if group else total, plain(amount) if amount else None)
            if groups - {None}:
                self._shown[total] = groups
        for key, text in extras.items():
            table.put(key, text or None)
        self._moved = set()

    def _watched(self, total: str) -> set[Group]:
        rules = self._exposure.rule_set.readers.get(total, ())
        return {group for rule in rules for group in self._cases.watched[rule.key]}
