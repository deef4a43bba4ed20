"""Turns a file of any kind of table into the events that the engine does not have yet."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fundwarden.engine.wording import amount
from fundwarden.files.event_files import UnreadableFile, read_event_files
from fundwarden.files.journal_files import applied_events
from fundwarden.files.tables import prices, reference, statements, trades
from fundwarden.files.tables.context import Context
from fundwarden.files.tables.mapping import Mapping
from fundwarden.files.tables.opening import Opener
from fundwarden.files.tables.share_classes import Classes, read_classes
from fundwarden.files.tables.sheets import read_bytes
from fundwarden.files.tables.table import Table, read_tables
from fundwarden.files.tables.valuation import Valuation, read_valuation
from fundwarden.mandates.mistakes import printable
from fundwarden.model.events import BadEvent, Event
from fundwarden.model.parsing import parse_event

_READERS = {
    "trades": trades.fills,
    "prices": prices.prices,
    "instruments": reference.instruments,
    "issuers": reference.issuers,
    "lists": reference.lists,
}


def new_events(table: Table, context: Context) -> list[Event]:
    """The context learns them, so that each table builds on those before it."""
    source = table.sheet.source
    events = _READERS.get(table.kind, _valuation)(table, context)
    if not events and not any(table.rows()):
        context.note(f"{source}: has a header, but no rows under it")
    return unknown_among(events, source, context)


def unknown_among(events: list[Event], source: str, context: Context) -> list[Event]:
    known = context.known
    new = [event for event in events if event.id not in known.imported]
    if len(new) < len(events):
        context.note(f"{source}: {len(events) - len(new):,} left out, as imported before")
    for event in new:
        known.learn(event)
    return new


def read_facts(name: str, context: Context) -> Iterator[tuple[Event, str]]:
    """The events of an event file, a journal or a table, each with its source."""
    # A pipe cannot be looked into and then read.
    start = read_bytes(name, 200) if name != "-" and Path(name).is_file() else b""
    if start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] in (b"{", b""):
        for past in applied_events(read_event_files([name])):
            try:
                event = parse_event(past.line.payload)
            except BadEvent as error:
                raise UnreadableFile(f"{past.line.source}: {error}") from None
            context.known.learn(event)
            yield event, past.line.source
        return
    for table in read_tables(name, Mapping(), None, context.note):
        if table.kind in ("valuation", "trades"):
            raise UnreadableFile(f"{table.sheet.source}: is no table of facts; import it first")
        yield from ((event, table.sheet.source) for event in new_events(table, context))


def _valuation(table: Table, context: Context) -> list[Event]:
    known, source = context.known, table.sheet.source
    if not context.fund:
        raise UnreadableFile(f"{source}: needs the fund's name in the engine; give --fund")
    book = read_valuation(table, known, context.day)
    problems = [
        account.row.placed(f"{account.code} {account.name}, {amount(value)} yuan, {reason.en}")
        for account, value, reason in book.unread
    ]
    if not book.reconciles:
        problems += [
            f"{source}: its {x.total} is {amount(x.stated)}, its accounts give {amount(x.counted)}"
            for x in book.comparisons
            if x.stated is not None and x.difference
        ]
    if problems:
        # The engine has no place for an amount that could count against any limit.
        raise UnreadableFile("\n".join([*problems, "say what they are in a --mapping file"]))
    if not context.source:
        return _opening(table, book, context.fund, context)
    for note in book.notes:
        context.note(printable(f"{source}: {note.en}"))
    return statements.of_valuation(book, read_classes(table, book.scale), context.fund, context)


def _opening(table: Table, book: Valuation, fund: str, context: Context) -> list[Event]:
    known, source = context.known, book.source
    opener = Opener(book, fund, known, alone=False)
    # Only a fund in custody can take them; for any other they would make a dead letter.
    classes = read_classes(table, book.scale) if fund in known.in_custody else None
    events = opener.events(_opening_classes(book, classes, fund, context) if classes else ())
    if events[-1].id in known.imported:
        return events[-1:]
    if (opened := known.opened.get(fund)) and book.date < max(opened, known.closed):
        last = max(opened, known.closed)
        raise UnreadableFile(f"{source}: is of {book.date}, before the fund's last close, {last}")
    for note in (*book.notes, *opener.notes):
        context.note(printable(f"{source}: {note.en}"))
    if opener.described:
        context.note(
            f"{source}: describes {len(opener.described):,} instruments from the table alone, "
            "which would replace fuller records; name those with --facts or --kafka"
        )
    return events


def _opening_classes(
    book: Valuation, classes: Classes, fund: str, context: Context
) -> list[dict[str, Any]]:
    named = classes.named
    if len(named) < 2 or statements.is_money_fund(fund, classes, context.known):
        return []
    is_whole = all(min(x.get("units", 0), x.get("nav", 0)) > 0 for x in named.values())
    if not is_whole or book.units not in (None, sum(x["units"] for x in named.values())):
        context.note(
            f"{book.source}: its share classes are left out, since each needs its NAV, "
            "and units that add up to the fund's"
        )
        return []
    return [
        {"share_class": name, "units": x["units"], "nav": x["nav"]} for name, x in named.items()
    ]
