"""Builds the alerts about one fund, or one pool of a manager's funds."""

from typing import Any, NamedTuple

from fundwarden.engine import state as tables
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Obligation, Watch
from fundwarden.engine.state import State
from fundwarden.engine.wording import amount
from fundwarden.mandates.conditions import Missing
from fundwarden.model.numbers import plain
from fundwarden.model.outputs import Alert, Status


class Subject(NamedTuple):
    fund: str | None
    manager: str
    custodian: str | None
    mandate: str

    @property
    def owner(self) -> str:
        """Names its tables. No name holds a tab, so a pool cannot be taken for a fund."""
        return self.fund or f"{self.manager}\t{self.custodian or ''}\t{self.mandate}"


class Alerts:
    def __init__(self, state: State, subject: Subject) -> None:
        self._subject = subject
        self._missing = state.table(tables.MISSING, subject.owner)

    def limit(
        self,
        occasion: Occasion,
        watch: Watch,
        status: Status,
        message: str,
        value: str | None = None,
        bound: str | None = None,
    ) -> None:
        fields: dict[str, Any] = {"value": value, "bound": bound, "clause": watch.clause}
        if breach := watch.breach:
            fields |= {
                "breach": breach.id,
                "cause": breach.cause,
                "opened": breach.opened,
                "deadline": breach.deadline,
                "provisional": breach.provisional,
            }
            if status != "resolved":
                due = f"cure by {breach.deadline}" if breach.deadline else "no new purchases"
                due += " (provisional)" if breach.provisional else ""
                message += f". {breach.cause.capitalize()} breach: {due}"
        self._emit(occasion, watch.rule, watch.limit, watch.group, status, message, fields)

    def report_missing(self, occasion: Occasion, missing: set[Missing]) -> None:
        """Say once that a fact is lacking, and once that it no longer is."""
        if not missing and not self._missing:
            return
        known = set(self._missing.rows.values())
        for fact in sorted(missing ^ known):
            lacking = fact in missing
            self._missing.put(f"{fact.subject}\t{fact.fact}", fact if lacking else None)
            status: Status = "missing" if lacking else "supplied"
            message = f"{'Missing' if lacking else 'No longer missing'}: {fact}"
            self._emit(occasion, fact.fact, "missing-data", fact.subject, status, message, {})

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
        occasion.outputs.append(alert)
