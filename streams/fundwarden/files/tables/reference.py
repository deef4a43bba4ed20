"""Tables of instruments, issuers and lists, as events. A blank cell keeps what is known."""

import re
from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, get_args

from fundwarden.files.event_files import UnreadableFile
from fundwarden.files.tables import cells, codes
from fundwarden.files.tables.context import Context, event_of, is_footer
from fundwarden.files.tables.known import stamp, terms_of
from fundwarden.files.tables.table import BadRow, Row, Table
from fundwarden.mandates.mistakes import printable
from fundwarden.model.events import Event
from fundwarden.model.vocabulary import SHARES, IssuerKind, Kind

# For a table with no date. The clock would make each import a new event.
UNDATED = date(2000, 1, 1)
_ISSUER_KINDS = {
    "policy_bank": "政策性|开发性",
    "bank": "银行",
    "government": "政府|财政",
    "private_product": "私募|资管产品|资管计划",
    "financial": "(?<!非)金融|证券|券商|保险|信托|基金",
    "company": "公司|企业",
}
_NUMBERS = (
    "multiplier lot outstanding strike offered notice_days redemption_price conversion_rate "
    "net_assets quarter_net_assets float_shares abs_outstanding"
)


def _several(text: str) -> list[str]:
    return [part.strip() for part in re.split("[,;/|、]", text) if part.strip()]


def _fraction(text: str) -> Decimal:
    return cells.number(text[:-1].strip()) / 100 if text.endswith("%") else cells.number(text)


def _right(text: str) -> str:
    found = re.search("(购|看涨|CALL|^C$)|沽|看跌|PUT|^P$", text.upper())
    if not found:
        raise ValueError("is neither call (认购) nor put (认沽)")
    return "call" if found[1] else "put"


def _issuer_kind(text: str) -> str:
    found = (kind for kind, words in _ISSUER_KINDS.items() if re.search(words, text))
    if (kind := next(found, text.lower())) not in get_args(IssuerKind):
        raise ValueError(f"is none of {', '.join(get_args(IssuerKind))}")
    return kind


def _instrument_kind(text: str) -> str:
    if kind := codes.kind_in(text):
        return kind
    if re.search("认[购沽]|看[涨跌]|CALL|PUT", text.upper()):
        return "option"
    raise ValueError(f"is no kind of instrument, such as {' or '.join(get_args(Kind)[:3:2])}")


_READERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("maturity", "rated_on", "locked_until", "next_reset"), cells.day),
    **dict.fromkeys(("ratings", "underwriters"), _several),
    **dict.fromkeys(("suspended", "defaulted", "outright", "restricted"), cells.flag),
    **dict.fromkeys(("placement_approved", "withdrawable", "deposit_rate_floater"), cells.flag),
    **dict.fromkeys(("name", "issuer", "originator", "form"), str),
    "custodian_qualified": cells.flag,
    "margin_rate": _fraction,
    "currency": codes.currency_named,
    "right": _right,
}


def instruments(table: Table, context: Context) -> list[Event]:
    def read(row: Row) -> tuple[str, dict[str, Any], dict[str, Any]]:
        said = row.read("kind", _instrument_kind)
        listing = context.listing(row, kind=said)
        name, own = listing.instrument, _given(row)
        kind = said or listing.kind or codes.kind_in(row.text("name"))
        market = row.read("market", codes.market_named) or listing.market
        if not (kind and market):
            raise BadRow(f"does not tell the {'market' if kind else 'kind'} of {name}")
        own |= {"instrument": name, "kind": kind, "market": market}
        if underlying := row.text("underlying") or row.text("trading_code")[:6]:
            own["underlying"] = row.need(
                "instrument", lambda _: context.known.listing(underlying, None, None).instrument
            )
        if said == "option" and "right" not in own and re.search("(?i)call|put", row.text("kind")):
            own["right"] = _right(row.text("kind"))
        if known := context.known.instruments.get(name):
            return name, terms_of(known), own
        usual = codes.usual_terms(codes.Listing(name, market, kind), row.text("name"))
        usual |= {"currency": "HKD"} if market == "HKEX" else {}
        return name, usual | {"issuer": name if kind in SHARES else None}, own

    return _records(table, context, "instrument", read)


def issuers(table: Table, context: Context) -> list[Event]:
    def read(row: Row) -> tuple[str, dict[str, Any], dict[str, Any]]:
        name, own = row.need("issuer", str), _given(row)
        if kind := row.read("kind", _issuer_kind):
            own["kind"] = kind
        elif name not in context.known.issuers:
            raise BadRow("has no kind, such as company or bank; a --mapping can give a default")
        return name, terms_of(context.known.issuers.get(name)), own

    return _records(table, context, "issuer", read)


def lists(table: Table, context: Context) -> list[Event]:
    context.check_fund(table)
    found: dict[tuple[datetime, str, str], dict[str, Decimal | None]] = {}

    def read(row: Row) -> None:
        if is_footer(row):
            context.note(row.placed("left out, as no member"))
            return
        if not (name := context.list or row.text("list")):
            raise BadRow("names no list; give --list")
        member = row.need("member", str)
        is_code = re.fullmatch(r"(?i)(SH|SZ|BJ)?[0-9]+(\.0|[. ][A-Z]{2,4})?", member)
        if is_code and member not in context.known.issuers:
            member = context.listing(row, "member").instrument
        key = (_time_of(row, context), context.fund_of(row), name)
        found.setdefault(key, {})[member] = row.number("amount")

    table.each(read)
    events = []
    for (at, fund, name), members in sorted(found.items()):
        amounts = {member: amount for member, amount in members.items() if amount is not None}
        fields = {"fund": fund, "list": name, "members": sorted(members), "amounts": amounts}
        try:
            events.append(event_of("list", at, fields))
        except BadRow as error:
            raise UnreadableFile(printable(f"{table.sheet.source}: {error}")) from None
    return events


def _records(
    table: Table,
    context: Context,
    kind: str,
    read: Callable[[Row], tuple[str, dict[str, Any], dict[str, Any]]],
) -> list[Event]:
    """`read` gives a record's name, the fields beneath the row's, and the row's own."""
    seen: dict[object, tuple[int, dict[str, Any]]] = {}

    def record(row: Row) -> Event | None:
        if is_footer(row):
            context.note(row.placed(f"left out, as no {kind}"))
            return None
        (name, beneath, own), at = read(row), _time_of(row, context)
        number, earlier = seen.setdefault((name, at), (row.line.number, own))
        if earlier != own:
            raise BadRow(f"says other things of {name} than row {number}")
        return event_of(kind, at, beneath | own, [at, own]) if earlier is own else None

    return sorted(table.each(record), key=lambda event: event.time)


def _given(row: Row) -> dict[str, Any]:
    fields = {*row.table.columns, *row.table.mapping.defaults}
    given: dict[str, Any] = {x: row.number(x) for x in _NUMBERS.split() if x in fields}
    given |= {x: row.read(x, parse) for x, parse in _READERS.items() if x in fields}
    return {field: value for field, value in given.items() if value is not None}


def _time_of(row: Row, context: Context) -> datetime:
    """The start of the day, so that it comes before that day's trades and prices."""
    return stamp(context.day_of(row) or UNDATED, time())
