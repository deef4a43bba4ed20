"""A broker's export of trades, as fills."""

import re
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from fundwarden.files.tables import cells, codes
from fundwarden.files.tables.context import Context, event_of, is_footer
from fundwarden.files.tables.table import BadRow, Row, Table
from fundwarden.model.events import Event
from fundwarden.model.numbers import ZERO, divide
from fundwarden.model.vocabulary import DEAL_SIDES, DEBT, FUTURES, SHARES

_NO_TRADE = (
    "撤单|废单|已撤|作废|转账|转证券|转银行|银证|转[入出存取]|存入|取出|红利|红股|股息|派息|兑息|"
    "兑付|利息|结息|配号|指定|登记|托管|购回|到期|续作|质押[入出]库|扣税|组合费|申购|赎回|"
    "(?i:cancel|reject|dividend|transfer|interest)"
)
_SIDES = {
    "lend": "逆回购|融券回购|回购融券|拆出|^LEND$",
    "borrow": "正回购|融资回购|回购融资|拆入|^BORROW$",
    "buy": "买|^(B|BUY|BOUGHT)$",
    "sell": "卖|^(S|SELL|SOLD)$",
}
_FEES = ("commission", "stamp_duty", "transfer_fee", "other_fees")


def fills(table: Table, context: Context) -> list[Event]:
    context.check_fund(table)
    seen: Counter[object] = Counter()

    def read(row: Row) -> Event | None:
        if why := _why_no_trade(row):
            context.note(row.placed(f"left out, as no trade: {why}"))
            return None
        fund, at = context.fund_of(row), context.time_of(row)
        terms = {"fund": fund, "trade_date": at.date()} | _terms(row, context, at.date())
        if at.date() <= context.known.opened.get(fund, date.min) and not context.source:
            opened = context.known.opened[fund]
            context.note(row.placed(f"left out, since the opening book of {opened} includes it"))
            return None
        number = (row.read("trade", codes.digits_kept) or "").lstrip("0")
        facts = (fund, at.date(), *(terms[x] for x in ("instrument", "side", "quantity", "price")))
        key = (*facts, number or at)
        seen[key] += 1
        if number and seen[key] > 1:
            context.note(row.placed(f"left out, since it repeats trade {number}"))
            return None
        # Without a number, the second of two equal trades is the second in every export.
        return event_of("fill", at, terms, [*key, seen[key]])

    return sorted(table.each(read), key=lambda event: event.time)


def _why_no_trade(row: Row) -> str | None:
    words = " ".join(filter(None, map(row.text, ("side", "business", "status"))))
    if is_footer(row) or re.search(_NO_TRADE, words.replace("部撤", "")):
        return words or next(filter(None, row.line.cells))[:60]
    if _side_in(words) and (row.text("instrument") or row.text("quantity")):
        return "nothing was filled" if row.number("quantity") == 0 else None
    if row.text("instrument") and row.number("quantity") and row.number("price"):
        return None
    return words or "it has no security, quantity and price"


def _side_in(words: str) -> str | None:
    parts = words.upper().split()
    return next((x for x, said in _SIDES.items() for part in parts if re.search(said, part)), None)


def _terms(row: Row, context: Context, day: date) -> dict[str, Any]:
    name, _, kind = context.listing(row)
    words = f"{row.text('side')} {row.text('business')}"
    quantity, price = row.number("quantity"), row.number("price")
    if not quantity or price is None:
        raise BadRow(f"{row.heading('price' if quantity else 'quantity')} is blank")
    side = _side_in(words)
    if side is None:
        said = f'{row.heading("side")} "{row.text("side")[:60]}"'
        raise BadRow(f"{said} is neither a purchase nor a sale; add it to `words` in a --mapping")
    if quantity < 0 and side == "buy":
        raise BadRow("is a purchase of a negative quantity")
    quantity, gross = abs(quantity), abs(row.number("amount") or ZERO)
    terms = {"instrument": name, "side": side, "quantity": quantity, "price": price}
    terms |= {"fees": _fees(row, kind), "counterparty": row.text("counterparty") or None}
    if kind == "repo" or side in DEAL_SIDES:
        # On the exchanges the lender sells.
        terms["side"] = {"sell": "lend", "buy": "borrow"}.get(side, side)
        days = codes.repo_days(name)
        maturity = row.read("maturity", cells.day) or (day + timedelta(days) if days else None)
        if maturity is None or (days and not gross):
            raise BadRow("is a repo or deposit, and needs its amount and its maturity")
        return terms | {"quantity": gross or quantity, "maturity": maturity}
    if kind in DEBT or codes.kind_in(row.text("name")) in DEBT:
        terms |= _at_full_price(row, context, quantity, price)
    elif kind in SHARES and gross and not name.endswith(".HK"):
        if abs(quantity * price - gross) > gross / 100:
            raise BadRow(f"quantity times price is not {row.heading('amount')}, {gross:,}")
    elif kind in FUTURES or kind == "option":
        said = f"{row.text('effect')} {words}".upper()
        closes, opens = re.search("平|CLOSE", said), re.search("开|OPEN", said)
        terms["effect"] = "close" if closes else "open" if opens else None
    return terms


def _at_full_price(row: Row, context: Context, quantity: Decimal, price: Decimal) -> dict[str, Any]:
    gross, interest = abs(row.number("amount") or ZERO), row.number("interest")
    if gross and price:
        # Lots of ten, or yuan of face.
        size = gross / (quantity * price)
        quantity *= next((x for x in (10, Decimal("0.01")) if abs(size / x - 1) < 0.1), 1)
    if "全价" not in row.heading("price"):
        if interest is None:
            context.note(row.placed("has no accrued interest, so its price is taken as full"))
        price += divide(abs(interest or ZERO), quantity, 10)
    return {"quantity": quantity, "price": price}


def _fees(row: Row, kind: str | None) -> Decimal:
    """Exports itemise fees differently, so the cash that moved is trusted before the items."""
    if (total := row.number("fees")) is not None:
        return abs(total)
    gross, net = abs(row.number("amount") or ZERO), abs(row.number("net_amount") or ZERO)
    is_plain = kind in SHARES | {"fund"} and row.text("currency") in ("", "CNY", "人民币")
    if is_plain and gross and net and abs(net - gross) < gross / 50 + 10:
        return abs(net - gross)
    return sum((abs(row.number(field) or ZERO) for field in _FEES), ZERO)
