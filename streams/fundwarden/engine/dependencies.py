"""Which of a fund's records depend on each instrument or issuer."""

from collections.abc import Callable, Iterable
from functools import reduce
from itertools import repeat
from operator import or_
from typing import Any

from fundwarden.engine.book import Book, RecordKey
from fundwarden.engine.records import (
    Account,
    Booked,
    Dealt,
    Obligation,
    OpenOrder,
    Position,
    Turnover,
)
from fundwarden.model.events import Fill

_NONE: frozenset[str] = frozenset()


class Holders:
    """The funds of a shard that depend on each source, as one bit a fund."""

    def __init__(self) -> None:
        self._funds: list[str] = []
        self._bits: dict[str, int] = {}

    def enrol(self, fund: str) -> int:
        self._funds.append(fund)
        return 1 << len(self._funds) - 1

    def note(self, source: str, bit: int, depends: bool) -> None:
        others = self._bits.pop(source, 0) & ~bit
        if depends or others:
            self._bits[source] = others | bit if depends else others

    def of(self, sources: Iterable[str]) -> list[str]:
        bits, funds = reduce(or_, map(self._bits.get, sources, repeat(0)), 0), []
        while bits:
            funds.append(self._funds[place := bits.bit_length() - 1])
            bits ^= 1 << place
        return sorted(funds)


class Dependencies:
    def __init__(self, book: Book, holders: Holders, is_held: Callable[[str], object]) -> None:
        """`is_held` tells of the holdings that keep no lines, and so have no entry here."""
        self.dependents: dict[str, set[RecordKey]] = {}
        self._book = book
        self._holders, self._bit = holders, holders.enrol(book.fund.fund)
        self._is_held = is_held
        self._sources: dict[RecordKey, set[str]] = {}

    def __contains__(self, key: RecordKey) -> bool:
        return key in self._sources

    def link(self, key: RecordKey, record: Any) -> None:
        old, sources = self._sources.get(key, _NONE), self._sources_of(record)
        if old == sources:
            return
        for source in old - sources:
            self.dependents[source].remove(key)
            if not self.dependents[source]:
                del self.dependents[source]
                self.note_holder(source)
        for source in sources - old:
            self.dependents.setdefault(source, set()).add(key)
            self._holders.note(source, self._bit, True)
        if sources:
            self._sources[key] = sources
        else:
            del self._sources[key]

    def note_holder(self, source: str) -> None:
        depends = source in self.dependents or bool(self._is_held(source))
        self._holders.note(source, self._bit, depends)

    def _sources_of(self, record: Any) -> set[str]:
        """The instruments and issuers whose data a record's lines depend on."""
        match record:
            case None | Account() | Obligation():
                return set()
            case OpenOrder():
                record = record.rest
            case Turnover():
                return terms_of(self._with_underlying(record.instrument))
            case Dealt() if record.booked_on == self._book.today:
                # Or each fill and price would count all the day's fills in that instrument again.
                sources = self._sources_of(record.fill)
                return sources if record.fill.side in ("lend", "borrow") else terms_of(sources)
            case Booked() if isinstance(record.event, Fill):
                record = record.event
            case Dealt() | Booked():
                return set()
        sources = self._with_underlying(record.instrument)
        if not isinstance(record, Position) and (record.collateral or record.counterparty):
            sources.update(item.instrument for item in record.collateral)
            sources.update([record.counterparty] if record.counterparty else [])
        return sources

    def _with_underlying(self, name: str) -> set[str]:
        instrument = self._book.market.instruments.get(name)
        return {name, instrument.underlying} if instrument and instrument.underlying else {name}


def terms_of(sources: Iterable[str]) -> set[str]:
    """Stands for their reference data alone, without their prices or how much of them is held."""
    return {f"\t{source}" for source in sources}
