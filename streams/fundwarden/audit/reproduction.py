"""Applies a shard's journal to a new engine, and tells where the outputs are not the same."""

from typing import Any

from fundwarden.engine import memory
from fundwarden.engine.engine import Engine
from fundwarden.engine.intake import TOO_LATE, apply_and_remember, decision_among, reject_as_late
from fundwarden.engine.state import State
from fundwarden.mandates.loader import bundled_mandates
from fundwarden.mandates.shelf import Shelf
from fundwarden.model.calendar import bundled_calendar
from fundwarden.model.events import MODELS, BadEvent, Basket, Event, Order
from fundwarden.model.journal import JournalRecord
from fundwarden.model.outputs import Output


def new_engine(state: State | None = None, mandates: Shelf | None = None) -> Engine:
    return Engine(mandates or bundled_mandates(), bundled_calendar(), state)


def event_of(record: JournalRecord) -> Event | None:
    """Raises BadEvent if what the record holds is no event."""
    if record.event is None:
        return None
    try:
        return MODELS[record.event["type"]].model_validate(record.event)
    except (KeyError, TypeError, ValueError):
        raise BadEvent(None, "its event cannot be read") from None


def reproduce(engine: Engine, record: JournalRecord) -> str | None:
    """How the outputs differ from the record's, if they do."""
    try:
        return _reproduce(engine, record, event_of(record))
    except BadEvent as error:
        return f"it was {record.outcome}, and is now refused: {error}"


def _reproduce(engine: Engine, record: JournalRecord, event: Event | None) -> str | None:
    answered = decision_among(record.outputs)
    now: list[Output]
    if event and record.outcome == "applied":
        now = apply_and_remember(engine, event)
        if answered and answered != decision_among(now):
            # What was answered stands, whatever this release would say.
            memory.remember(engine, event, answered)
    elif isinstance(event, Order | Basket) and record.outcome == "repeated":
        if memory.may_be_forgotten(engine, event):
            # An earlier release remembered it for longer.
            return None
        seen = memory.recall(engine, event)
        now = [seen.decision] if seen and seen.decision else []
    elif isinstance(event, Order | Basket) and _was_late(record):
        now = [reject_as_late(engine, event)]
    elif answered and answered.verdict == "accept":
        return f"it was {record.outcome}, yet holds an acceptance"
    else:
        return None
    return _difference(_figures(record.outputs), _figures(now))


def _was_late(record: JournalRecord) -> bool:
    decision = decision_among(record.outputs)
    return decision is not None and any(v.limit == TOO_LATE for v in decision.violations)


def _figures(outputs: "tuple[Output, ...] | list[Output]") -> list[dict[str, Any]]:
    """Without the messages, whose wording a later release may change."""
    findings = {"__all__": {"message"}}
    wording: Any = {"message": True, "violations": findings, "warnings": findings}
    return [output.model_dump(mode="json", exclude=wording) for output in outputs]


def _difference(was: list[dict[str, Any]], now: list[dict[str, Any]]) -> str | None:
    if len(was) != len(now):
        return f"the journal has {len(was)} outputs, and the replay {len(now)}"
    for old, new in zip(was, now, strict=True):
        for field in ("type", "verdict", *old):
            if old.get(field) != new.get(field):
                return (
                    f"the {old['type']} has {field} {old.get(field)!r} in the journal, "
                    f"and {new.get(field)!r} in the replay"
                )
    return None
