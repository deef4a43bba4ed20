"""Builds the alerts about one fund, or one pool of a manager's funds."""

from collections.abc import Iterator
from datetime import date
from typing import Any, NamedTuple

from fundwarden.engine import state as tables
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Obligation, Waiver, Watch
from fundwarden.engine.state import State, Table
from fundwarden.engine.wording import amount
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.shelf import HOUSE
from fundwarden.model.events import TradingMode
from fundwarden.model.numbers import plain
from fundwarden.model.outputs import Alert, Status

STALE_PRICE, TRADING_MODE = "stale-price", "trading-mode"


class Subject(NamedTuple):
    fund: str | None
    manager: str
    custodian: str | None
    mandate: str
    mandate_version: str

    @property
    def owner(self) -> str:
        """Names its tables. No name holds a tab, so a pool cannot be taken for a fund."""
        if self.fund:
            return f"{self.fund}\t{HOUSE}" if self.mandate == HOUSE else self.fund
        return f"{self.manager}\t{self.custodian or ''}\t{self.mandate}"


class Alerts:
    def __init__(self, state: State, subject: Subject) -> None:
        self._subject = subject
        self._missing = state.table(tables.MISSING, subject.owner)
        self._missing_for_fund = state.table(tables.MISSING, subject.fund or subject.owner)
        self._stale = state.table(tables.STALE, subject.owner)

    def limit(
        self,
        occasion: Occasion,
        watch: Watch,
        status: Status,
        message: str,
        value: str | None = None,
        bound: str | None = None,
        actor: str | None = None,
    ) -> None:
        fields: dict[str, Any] = {"value": value, "bound": bound, "clause": watch.clause}
        fields["actor"] = actor
        if breach := watch.breach:
            fields |= {
                "breach": breach.id,
                "cause": breach.cause,
                "opened": breach.opened,
                "deadline": breach.deadline,
                "provisional": breach.provisional,
            }
            if breach.resolved is None and status != "resolved":
                due = f"cure by {breach.deadline}" if breach.deadline else "no new purchases"
                due += " (provisional)" if breach.provisional else ""
                message += f". {breach.cause.capitalize()} breach: {due}"
        self._emit(occasion, watch.rule, watch.limit, watch.group, status, message, fields)

    def report_missing(self, occasion: Occasion, missing: set[Missing]) -> None:
        """Say once that a fact is lacking, and once that it no longer is."""
        if missing and self._missing_for_fund is not self._missing:
            # House limits need not repeat what the fund's mandate has just reported.
            reported = set(self._missing_for_fund.rows.values())
            missing = missing - (reported - set(self._missing.rows.values()))
        for fact, lacking in _changes(self._missing, missing):
            status: Status = "missing" if lacking else "supplied"
            message = f"{'Missing' if lacking else 'No longer missing'}: {fact}"
            self._emit(occasion, fact.fact, "missing-data", fact.subject, status, message, {})

    def report_stale(self, occasion: Occasion, stale: dict[Missing, date]) -> None:
        for fact, is_stale in _changes(self._stale, set(stale)):
            status: Status = "stale" if is_stale else "fresh"
            message = f"The {fact} " + (
                f"dates from {stale[fact]}" if is_stale else "is no longer stale"
            )
            self._emit(occasion, fact.fact, STALE_PRICE, fact.subject, status, message, {})

    def waiver(self, occasion: Occasion, waiver: Waiver) -> None:
        asked, answer = waiver.request, waiver.answer
        status: Status = (
            "requested" if not answer else "approved" if answer.approved else "declined"
        )
        actor, reason = (answer or asked).actor, (answer or asked).reason
        message = (
            f"Waiver {asked.id} {status} by {actor}: {asked.side} up to {amount(asked.quantity)} "
            f"{asked.instrument} until {asked.expires:%Y-%m-%d %H:%M}{quoted(reason)}"
        )
        self._emit(
            occasion, asked.id, asked.limit, asked.instrument, status, message, {"actor": actor}
        )

    def mode(self, occasion: Occasion, event: TradingMode) -> None:
        message = f"Trading set to {event.mode} by {event.actor}{quoted(event.reason)}"
        self._emit(occasion, "", TRADING_MODE, None, "changed", message, {"actor": event.actor})

    def settlement(self, occasion: Occasion, obligation: Obligation, failed: bool) -> None:
        side = "receivable" if obligation.amount > 0 else "payable"
        message = (
            f"The {side} of {amount(abs(obligation.amount))} yuan due {obligation.due} "
            f"({obligation.reason}) has {'failed' if failed else 'now settled'}"
        )
        status: Status = "failed" if failed else "settled"
        fields = {"value": plain(obligation.amount)}
        self._emit(
            occasion, obligation.reason, "settlement", obligation.reference, status, message, fields
        )

    def _emit(
        self,
        occasion: Occasion,
        about: str,
        limit: str,
        group: str | None,
        status: Status,
        message: str,
        fields: dict[str, Any],
    ) -> None:
        alert = Alert(
            id=occasion.output_id(self._subject.owner, about, group, status),
            time=occasion.event.time,
            event=occasion.event.id,
            limit=limit,
            group=group,
            status=status,
            message=message,
            **self._subject._asdict(),
            **fields,
        )
        occasion.emit(alert)


def quoted(text: str | None) -> str:
    return f' ("{one_line(text)}")' if text else ""


def one_line(text: str) -> str:
    """A person's words, without control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


def _changes(table: Table[Missing], now: set[Missing]) -> Iterator[tuple[Missing, bool]]:
    """Bring the table to `now`, and give each fact that came or went."""
    for fact in sorted(now ^ set(table.rows.values())) if now or table else ():
        table.put(f"{fact.subject}\t{fact.fact}", fact if fact in now else None)
        yield fact, fact in now
