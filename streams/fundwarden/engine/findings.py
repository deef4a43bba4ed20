"""Puts a judgement into the violations and warnings of a decision."""

from collections.abc import Iterator

from fundwarden.engine import wording
from fundwarden.engine.alerts import TRADING_MODE, quoted
from fundwarden.engine.availability import Shortage
from fundwarden.engine.pretrade import CASH_AVAILABLE, Judgement, Overrun
from fundwarden.mandates.conditions import Missing
from fundwarden.model.numbers import plain
from fundwarden.model.outputs import Finding

POSITION_AVAILABLE, MISSING_DATA = "position-available", "missing-data"


def violations(judgement: Judgement) -> tuple[Finding, ...]:
    stopped = []
    if mode := judgement.stopped_by:
        what = "is halted" if mode.mode == "halted" else "may only reduce its positions"
        message = f"The fund {what}, as set by {mode.actor}{quoted(mode.reason)}"
        stopped.append(Finding(limit=TRADING_MODE, message=message))
    return (
        *stopped,
        *_overrun_findings(judgement.overruns),
        *map(_shortage_finding, judgement.shortages),
        *(_missing_finding(*item) for item in sorted(judgement.missing.items())),
    )


def warnings(judgement: Judgement) -> tuple[Finding, ...]:
    return (
        *_overrun_findings(judgement.warnings),
        *_overrun_findings(judgement.overridden, "overridden"),
    )


def _overrun_findings(overruns: list[Overrun], remark: str = "") -> Iterator[Finding]:
    # Two mandates of one manager can hold the same limit across its funds.
    listed = set()
    for overrun in overruns:
        rule, group = overrun.rule, overrun.group
        if (rule.key, group) in listed:
            continue
        listed.add((rule.key, group))
        notes = (
            ("once settled", overrun.settled),
            ("at the last price", overrun.at_last_price),
            ("after the pre-trade buffer", rule.order_bound != rule.bound),
            ("no more may be added until it is cured", overrun.frozen),
            (remark, remark),
        )
        note = ", ".join(text for text, applies in notes if applies)
        message = wording.describe(
            rule, group, overrun.after, rule.order_bound, yet=not overrun.frozen
        )
        yield Finding(
            limit=rule.limit,
            group=group,
            value=wording.value_of(rule, overrun.after),
            bound=plain(rule.order_bound),
            clause=rule.clause,
            mandate=overrun.subject.mandate,
            mandate_version=overrun.subject.mandate_version,
            message=f"{message} ({note})" if note else message,
        )


def _shortage_finding(shortage: Shortage) -> Finding:
    instrument, needed, available = shortage
    what = f"of {instrument}" if instrument else "yuan"
    return Finding(
        limit=POSITION_AVAILABLE if instrument else CASH_AVAILABLE,
        group=instrument,
        value=plain(needed),
        bound=plain(available),
        message=f"Needs {wording.amount(needed)} {what}; {wording.amount(available)} available",
    )


def _missing_finding(missing: Missing, limits: dict[str, None]) -> Finding:
    needed_by = f", needed by {', '.join(limits)}" if limits else ""
    return Finding(
        limit=MISSING_DATA, group=missing.subject, message=f"Missing: {missing}{needed_by}"
    )
