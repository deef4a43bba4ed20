"""A fund's statement, for people."""

from collections.abc import Iterator
from decimal import Decimal

from fundwarden.engine.wording import amount
from fundwarden.model.statement import Statement


def statement_lines(statement: Statement) -> Iterator[str]:
    s = statement
    yield f"{s.fund} of {s.manager}, under {s.mandate} version {s.mandate_version}"
    stamp = f", stamped {s.time:%Y-%m-%d %H:%M:%S}" if s.time else ""
    yield f"Trading day {s.day}, after input {s.sequence}{stamp}"
    yield _row(s.nav, "NAV")
    yield _row(s.cash, "cash")
    if Decimal(s.derivatives_account):
        yield _row(s.derivatives_account, "derivatives account")
    sections = {
        "Positions": [
            _row(x.value, f"{_figure(x.quantity)} {x.instrument} at {_figure(x.price)}")
            for x in s.positions
        ],
        "Repo, deposits and loans": [
            _row(x.principal, f"{x.side} {x.instrument} until {x.maturity or 'called'}")
            for x in s.deals
        ],
        "To settle": [
            _row(x.amount, f"{x.reason} {x.obligation}, due {x.due}, {x.status}")
            for x in s.obligations
        ],
        "Open orders": [
            f"  {x.order}: {x.side} {_figure(x.quantity)} {x.instrument} at {x.price}"
            for x in s.orders
        ],
        "Limits": list(_limit_lines(s)),
        "Breaches": [
            f"  {x.limit}{f' ({x.group})' if x.group else ''}: {x.cause}, opened {x.opened}, "
            f"due {x.deadline or 'never'}{', overdue' if x.overdue else ''}  {x.breach}"
            for x in s.breaches
        ],
    }
    for title, rows in sections.items():
        yield from (f"\n{title}", *rows) if rows else ()


def _limit_lines(statement: Statement) -> Iterator[str]:
    """Of the groups that are inside a limit, only the nearest to its bound."""
    shown = set()
    for use in statement.limits:
        if use.status != "inside" or (use.limit, use.bound) not in shown:
            yield f"  {use.status:<8}{use.limit}: {use.message}"
        shown.add((use.limit, use.bound))


def _row(figure: str | None, label: str) -> str:
    return f"  {_figure(figure):>22}  {label}"


def _figure(text: str | None) -> str:
    return "unknown" if text is None else amount(Decimal(text))
