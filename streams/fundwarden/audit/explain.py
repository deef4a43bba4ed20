"""Replays the past up to a decision or breach, and takes the figures behind it."""

from collections.abc import Sequence

from fundwarden.audit.past import replayed
from fundwarden.audit.reproduction import new_engine
from fundwarden.engine.engine import Engine
from fundwarden.engine.explanation import explain_alert, explain_order
from fundwarden.files.journal_files import Past
from fundwarden.model.events import Basket, Cancel, Event, Order, WhatIf
from fundwarden.model.explanation import Account, Explanation
from fundwarden.model.outputs import Alert, Decision


def explain(past: Sequence[Past], wanted: str) -> Explanation | None:
    engine, events = new_engine(), list[Event]()
    found: list[tuple[int, Decision | Alert]] = []
    for _, receipt in replayed(engine, past):
        for output in receipt.outputs if receipt.outcome != "repeated" else ():
            if isinstance(output, Decision | Alert) and _is_named(output, wanted):
                found.append((len(events), output))
        if receipt.outcome == "applied" and receipt.event:
            events.append(receipt.event)
    if not found:
        return None
    # An order may have taken an id for its name.
    found = [each for each in found if wanted != getattr(each[1], "order", None)] or found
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
    engine = new_engine()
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
    # Ids are unique only within a type and fund.
    earlier = (
        event
        for event in reversed(events[: place + 1])
        if event.id == tipped_by
        and not isinstance(event, Order | Basket | Cancel | WhatIf)
        and (alert.fund is None or getattr(event, "fund", alert.fund) == alert.fund)
    )
    return Explanation(
        output=alert, tipped_by=_dumped(next(earlier, events[place])), limits=tuple(limits)
    )


def _dumped(event: Event) -> dict[str, object]:
    return event.model_dump(mode="json", exclude_defaults=True)
