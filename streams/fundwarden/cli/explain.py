"""Replays the past up to a decision or breach, and prints the figures behind it."""

import argparse
import json
from collections.abc import Iterator, Sequence
from decimal import Decimal

from fundwarden.cli import options
from fundwarden.cli.replay import fresh_engine, past_events, replayed
from fundwarden.engine.engine import Engine
from fundwarden.engine.explanation import explain_alert, explain_order
from fundwarden.engine.wording import amount
from fundwarden.files.event_files import UnreadableFile
from fundwarden.files.journal_files import Past
from fundwarden.model.events import Basket, Event, Order
from fundwarden.model.explanation import Account, Explanation
from fundwarden.model.outputs import Alert, Decision

_SHOWN_CONTRIBUTIONS = 10


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "id", metavar="ID", help="of a decision, breach or alert; or an order's name"
    )
    options.add_journal(parser)
    parser.add_argument("--format", choices=("text", "json"), default="text")


def run(arguments: argparse.Namespace) -> int:
    explanation = explain(past_events(arguments), arguments.id)
    print(
        explanation.model_dump_json()
        if arguments.format == "json"
        else "\n".join(_lines(explanation))
    )
    return 0


def explain(past: Sequence[Past], wanted: str) -> Explanation:
    engine, events = fresh_engine(), list[Event]()
    found: list[tuple[int, Decision | Alert]] = []
    for _, receipt in replayed(engine, past):
        for output in receipt.outputs if receipt.outcome != "repeated" else ():
            if isinstance(output, Decision | Alert) and _is_named(output, wanted):
                found.append((len(events), output))
        if receipt.outcome == "applied" and receipt.event:
            events.append(receipt.event)
    if not found:
        raise UnreadableFile(f"there is no decision, breach or alert {wanted} in these events")
    place, output = found[-1]
    if isinstance(output, Decision):
        return _decision(events, place, output)
    if output.breach != wanted:
        return _alert(events, place, output)
    resolved = [alert for _, alert in found if getattr(alert, "status", None) == "resolved"]
    place, opened = found[0]
    assert isinstance(opened, Alert)
    as_it_opened = _alert(events, place, opened)
    if resolved:
        return as_it_opened
    return as_it_opened.model_copy(
        update={"output": output, "limits": tuple(explain_alert(engine, output)[0])}
    )


def _is_named(output: Decision | Alert, wanted: str) -> bool:
    return wanted in (output.id, output.order if isinstance(output, Decision) else output.breach)


def _engine_after(events: Sequence[Event]) -> Engine:
    engine = fresh_engine()
    for event in events:
        engine.apply(event)
    return engine


def _decision(events: Sequence[Event], place: int, decision: Decision) -> Explanation:
    # A malformed order was never judged, and has no place among the events.
    event = events[place] if decision.mandate else None
    if not isinstance(event, Order | Basket):
        return Explanation(output=decision, tipped_by=None, limits=())
    limits = explain_order(_engine_after(events[:place]), event)
    return Explanation(output=decision, tipped_by=_dumped(event), limits=tuple(limits))


def _alert(events: Sequence[Event], place: int, alert: Alert) -> Explanation:
    engine = _engine_after(events[:place])
    seen: list[tuple[list[Account], str | None]] = []

    def observe(emitted: Alert) -> None:
        # A close goes on to start the next day, so the figures must be taken as the alert is made.
        if emitted.id == alert.id:
            seen.append(explain_alert(engine, alert))

    engine.apply(events[place], observe)
    ((limits, tipped_by),) = seen
    earlier = (event for event in reversed(events[: place + 1]) if event.id == tipped_by)
    return Explanation(
        output=alert, tipped_by=_dumped(next(earlier, events[place])), limits=tuple(limits)
    )


def _dumped(event: Event) -> dict[str, object]:
    return event.model_dump(mode="json", exclude_defaults=True)


def _lines(explanation: Explanation) -> Iterator[str]:
    output = explanation.output
    if isinstance(output, Decision):
        yield f"Order {output.order} of {output.fund}: {output.verdict}"
        yield from (f"  {finding.limit}: {finding.message}" for finding in output.violations)
        if output.max_quantity:
            yield f"  At most {amount(Decimal(output.max_quantity))} would pass"
    else:
        subject = output.fund or output.manager
        yield f"{output.limit} of {subject}: {output.status} on {output.time:%Y-%m-%d}"
        yield f"  {output.message}"
    if explanation.tipped_by:
        event = json.dumps(explanation.tipped_by, ensure_ascii=False)
        label = "Event" if getattr(output, "verdict", None) == "accept" else "Tipped by"
        yield f"{label}: {event[:400]}{'...' if len(event) > 400 else ''}"
    for account in explanation.limits:
        yield from _account_lines(account)


def _account_lines(account: Account) -> Iterator[str]:
    def row(label: str, figure: str) -> str:
        return f"  {amount(Decimal(figure)):>22}  {label}"

    mandate = f"{account.mandate} version {account.mandate_version}"
    yield f"\n{account.limit}, clause {account.clause} of {mandate}"
    yield f"  {account.message}{' (once settled)' if account.once_settled else ''}"
    yield row("numerator, of which:", account.numerator)
    shown, rest = (
        account.contributions[:_SHOWN_CONTRIBUTIONS],
        account.contributions[_SHOWN_CONTRIBUTIONS:],
    )
    for part in shown:
        yield row(
            f"  {part.fund} {part.source.replace('_', ' ')} {part.name or ''}".rstrip(), part.amount
        )
    if rest:
        yield row(f"  {len(rest)} others", str(sum(Decimal(part.amount) for part in rest)))
    if account.base:
        yield row(f"base: {account.base_title}", account.base)
    if account.excess:
        yield row("past the bound", account.excess)
    for place, remedy in enumerate(account.remedies):
        trade = f"{remedy.side} {amount(Decimal(remedy.quantity))} {remedy.instrument}"
        yield f"  {'or' if place else 'To cure it:'} {trade} at {remedy.price} in {remedy.fund}"
