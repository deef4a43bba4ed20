"""Turns a file of any kind of table into the events that the engine does not have yet."""

from collections.abc import Iterator
from pathlib import Path

from fundwarden.engine.wording import amount
from fundwarden.files.event_files import UnreadableFile, read_event_files
from fundwarden.files.journal_files import applied_events
from fundwarden.files.tables import prices, reference, trades
from fundwarden.files.tables.context import Context
from fundwarden.files.tables.mapping import Mapping
from fundwarden.files.tables.opening import Opener
from fundwarden.files.tables.sheets import read_bytes
from fundwarden.files.tables.table import Table, read_tables
from fundwarden.files.tables.valuation import read_valuation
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
    known, source = context.known, table.sheet.source
    events = _READERS.get(table.kind, _opening)(table, context)
    if not events and not any(table.rows()):
        context.note(f"{source}: has a header, but no rows under it")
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


def _opening(table: Table, context: Context) -> list[Event]:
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
    opener = Opener(book, context.fund, known, alone=False)
    events = opener.events()
    if events[-1].id in known.imported:
        return events[-1:]
    if (opened := known.opened.get(context.fund)) and book.date < max(opened, known.closed):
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
