"""Bytes to events, or to an error that names the field."""

import difflib
import json
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fundwarden.model.events import MODELS, TOPIC_OF, BadEvent, Event

MAX_EVENT_BYTES = 1_000_000
_MAX_PROBLEMS = 5


def parse_event(payload: bytes, topic: str | None = None) -> Event:
    """Read one event. With `topic`, refuse a type that belongs on another one."""
    data = parse_object(payload, strict=True)
    name = data.get("type")
    if name is None:
        raise BadEvent("type", "is missing")
    if not isinstance(name, str) or name not in MODELS:
        raise BadEvent("type", f"{_shown(name)} is unknown{suggestion(str(name), MODELS)}")
    if topic is not None and TOPIC_OF[name] != topic:
        raise BadEvent("type", f"{name} belongs on the {TOPIC_OF[name]} topic, not on {topic}")
    model = MODELS[name]
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # An unknown field first: a misspelling also makes the right name go missing.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        problems = [_problem(detail, model.model_fields) for detail in details[:_MAX_PROBLEMS]]
        first = problems[0]
        first.args = ("; ".join(map(str, problems)),)
        raise first from None


def parse_object(payload: bytes, *, strict: bool) -> dict[str, Any]:
    """Read a JSON object without floats. With `strict`, refuse a field that is given twice."""
    if len(payload) > MAX_EVENT_BYTES:
        raise BadEvent(None, f"the event is larger than {MAX_EVENT_BYTES:,} bytes")
    try:
        data = json.loads(
            payload.decode("utf-8-sig"),
            parse_float=_decimal,
            parse_int=Decimal,
            parse_constant=Decimal,
            object_pairs_hook=_distinct if strict else None,
        )
    except UnicodeDecodeError as error:
        raise BadEvent(None, f"not UTF-8: byte {error.start + 1} cannot be decoded") from None
    except json.JSONDecodeError as error:
        raise BadEvent(None, f"not JSON: {error.msg} at character {error.pos + 1}") from None
    except RecursionError:
        raise BadEvent(None, "not usable JSON: it is nested too deeply") from None
    if not isinstance(data, dict):
        raise BadEvent(None, "not a JSON object")
    return data


def suggestion(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word[:100], list(known), n=1)
    return f" (did you mean {close[0]}?)" if close else ""


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:
        # An exponent beyond any Decimal. The field's own check refuses this, by name.
        return Decimal("NaN")


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:
            raise BadEvent(_shown(key), "is given twice")
        data[key] = value
    return data


def _problem(detail: ErrorDetails, fields: Iterable[str]) -> BadEvent:
    field = _shown(".".join(map(str, detail["loc"]))) or None
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, BadEvent):
        return cause
    if detail["type"] == "missing":
        return BadEvent(field, "is missing")
    if detail["type"] == "extra_forbidden":
        hint = suggestion(str(detail["loc"][0]), fields) if len(detail["loc"]) == 1 else ""
        return BadEvent(field, f"is not a known field{hint}")
    problem = str(cause) if cause else detail["msg"].replace("Input should", "must")
    return BadEvent(
        field, f"{problem.replace('valid tuple', 'list')}, got {_shown(detail['input'])}"
    )


def _shown(value: object) -> str:
    """Users' text, cut short and safe to encode."""
    text = "a list or object" if isinstance(value, list | dict) else str(value)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:80])
