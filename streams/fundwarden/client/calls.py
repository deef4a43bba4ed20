"""Each call as bytes to send, and how to tell that a reply is its answer."""

import json
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from numbers import Integral
from typing import Any, Generic, TypeVar

from fundwarden.client.alert_model import Alert
from fundwarden.client.answers import Decision, Estimate
from fundwarden.client.errors import Refused
from fundwarden.model.events import BadEvent, Event
from fundwarden.model.fields import SHANGHAI
from fundwarden.model.parsing import MAX_NESTING, parse_event

T = TypeVar("T")
Terms = Mapping[str, object]


@dataclass(frozen=True)
class Call(Generic[T]):
    path: str
    status: int
    # Raises ValueError unless the reply answers this very event.
    read: Callable[[Event, bytes], T]
    event: Event
    body: bytes

    @property
    def terms(self) -> dict[str, Any]:
        return {name: value for name, value in json.loads(self.body).items() if name != "type"}


def check(terms: Terms) -> Call[Decision]:
    return Call("/v1/orders", 200, _decision, *_encoded("order", terms))


def what_if(terms: Terms) -> Call[Estimate]:
    return Call("/v1/what-if", 200, _estimate, *_encoded("what_if", terms))


def basket(terms: Terms) -> Call[Decision]:
    return Call("/v1/baskets", 200, _decision, *_encoded("basket", terms))


def cancel(terms: Terms) -> Call[None]:
    return Call("/v1/cancels", 204, lambda *_: None, *_encoded("cancel", terms))


def fill(terms: Terms) -> Call[tuple[Alert, ...]]:
    return Call("/v1/events", 200, _alerts, *_encoded("fill", terms))


def _encoded(kind: str, terms: Terms) -> tuple[Event, bytes]:
    given = {name: _exact(value, name) for name, value in terms.items() if value is not None}
    if given.get("type", kind) != kind:
        raise Refused(f"type: must be {kind} here", "type")
    stamp = {"type": kind, "id": uuid.uuid4().hex, "time": datetime.now(SHANGHAI).isoformat()}
    body = json.dumps(stamp | given, ensure_ascii=False).encode(errors="backslashreplace")
    try:
        return parse_event(body), body
    except BadEvent as error:
        raise Refused(str(error), error.field) from None


def _exact(value: object, field: str, depth: int = 0) -> object:
    """As JSON has it, with no digit lost or made up."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Integral):
        # As text if it is long, since Python refuses to write a huge int.
        return int(value) if int(value).bit_length() < 64 else str(Decimal(int(value)))
    if isinstance(value, Decimal):
        return str(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        problem = "is a float, which is not exact: give a Decimal, an int or a str"
    elif depth > MAX_NESTING:
        problem = "is nested too deeply"
    elif isinstance(value, Mapping):
        return {str(key): _exact(x, f"{field}.{key}", depth + 1) for key, x in value.items()}
    elif isinstance(value, Sequence) and not isinstance(value, bytes):
        return [_exact(x, f"{field}.{index}", depth + 1) for index, x in enumerate(value)]
    else:
        problem = f"cannot be of type {type(value).__name__}"
    raise Refused(f"{field}: {problem}", field)


def _decision(event: Event, reply: bytes) -> Decision:
    decision = Decision.model_validate_json(reply)
    _check_answers(decision, event)
    return decision


def _estimate(event: Event, reply: bytes) -> Estimate:
    estimate = Estimate.model_validate_json(reply)
    _check_answers(estimate, event)
    return estimate


def _alerts(_: Event, reply: bytes) -> tuple[Alert, ...]:
    match json.loads(reply):
        case {"outputs": list(outputs)} if all(isinstance(x, dict) for x in outputs):
            return tuple(Alert.model_validate(x) for x in outputs if x.get("type") == "alert")
    raise ValueError("no outputs")


def _check_answers(answer: Decision | Estimate, event: Event) -> None:
    """A cache or a confused proxy could give the acceptance of another order."""
    differs = (getattr(answer, x, None) != getattr(event, x, None) for x in ("fund", "order"))
    if answer.event != event.id or any(differs):
        raise ValueError("about another event")
