"""What the readers of trades, prices and reference data share."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from fundwarden.files.event_files import UnreadableFile
from fundwarden.files.tables import cells, codes
from fundwarden.files.tables.known import CLOSE, Known, new_event, stamp
from fundwarden.files.tables.table import BadRow, Row, Table
from fundwarden.model.events import BadEvent, Event

_FOOTER = re.compile(
    r"([合总小]计|汇总|(?i:totals?))($|\W)|制表|打印|复核|数据来源|(备?注|说明):|共[0-9]+|#|[-=_]{4}"
)


@dataclass(frozen=True)
class Context:
    known: Known
    # Tells the user of what was left out or assumed.
    note: Callable[[str], None]
    fund: str | None = None
    day: date | None = None
    list: str | None = None
    # For rows that name no fund, where `fund` would overrule those that do.
    default_fund: str | None = None
    # Whose record the tables are, if they are to be compared with the book and not entered in it.
    source: str | None = None

    def fund_of(self, row: Row) -> str:
        if not (fund := self.fund or row.text("fund") or self.default_fund):
            raise BadRow("names no fund; give --fund")
        return fund

    def check_fund(self, table: Table) -> None:
        """--fund renames the one fund of a table, and must not merge several."""
        named = {row.text("fund") for row in table.rows() if not is_footer(row)} - {""}
        if not (named or self.fund or self.default_fund):
            raise UnreadableFile(f"{table.sheet.source}: names no fund; give --fund")
        if self.fund and len(named) > 1:
            problem = f"is of {len(named)} funds, so leave --fund out"
            raise UnreadableFile(f"{table.sheet.source}: {problem}")

    def day_of(self, row: Row) -> date | None:
        return row.read("date", cells.day) or row.table.date or self.day

    def time_of(self, row: Row) -> datetime:
        """The date's cell may hold the time, and the time's the date. By default the close."""
        clock, dated = row.read("time", cells.clock), row.text("date")
        day = row.read("date", cells.day) or cells.day_within(row.text("time")) or self.day_of(row)
        if day is None or ("date" in row.table.columns and not dated):
            raise BadRow(f"{row.heading('date')} is blank" if day else "has no date; give --date")
        if clock is None and ":" in dated and not dated.endswith((" 0:00", "00:00:00", " 00:00")):
            clock = row.read("date", cells.clock)
        return stamp(day, clock or CLOSE)

    def listing(
        self, row: Row, field: str = "instrument", kind: str | None = None
    ) -> codes.Listing:
        """A code must be one of a market, unless it is the user's own name for something."""
        market = row.read("market", codes.market_named)
        if market is None and row.read("currency", codes.currency_named) == "HKD":
            market = "HKEX"
        listing = row.need(field, lambda text: self.known.listing(text, market, kind))
        if listing.market == "other" or (listing.market is None and listing.instrument.isdigit()):
            raise BadRow(
                f'{row.heading(field)} "{row.text(field)[:60]}" is of no market that is known '
                "here; write it as 600036.SH, or add a column for the market"
            )
        return listing


def event_of(kind: str, at: datetime, fields: dict[str, Any], identity: object = None) -> Event:
    try:
        return new_event(kind, at, fields, identity)
    except BadEvent as error:
        raise BadRow(str(error)) from None


def is_footer(row: Row) -> bool:
    """A total, a signature or a remark under the rows."""
    first = next(filter(None, row.line.cells)).replace(" ", "")
    return bool(_FOOTER.match(first))
