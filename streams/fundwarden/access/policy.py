"""What each role may send and read. No refusal here depends on which funds exist."""

import json
from decimal import Decimal

from fundwarden.access.tokens import Role, Token, read_name
from fundwarden.model.events import MODELS, TOPIC_OF, Event, Fund
from fundwarden.model.parsing import parse_object

# Requests a second for each token: several times what a worker can decide.
DEFAULT_RATE = 5000
# They choose which rules apply, so they are not for whoever merely supplies data.
_RULE_MAKING = {"fund", "mandate", "house_limits", "custody"}
# The fields in which an event names whoever sends it.
_SIGNED = ("actor", "sender")


def _types_on(*topics: str) -> set[str]:
    return {kind for kind, topic in TOPIC_OF.items() if topic in topics}


_SENDS: dict[Role, set[str]] = {
    # The reply to a notice is the manager's. A supervisor may record one that came by letter.
    "desk": _types_on("orders", "instructions") | {"reply"},
    "supervisor": _types_on("supervision") | _RULE_MAKING,
    "feed": _types_on("reference", "market-data", "trades", "settlements") - _RULE_MAKING,
    "viewer": set(),
}


class Forbidden(Exception):
    def __init__(self, problem: str, field: str | None = None) -> None:
        super().__init__(f"{field}: {problem}" if field else problem)
        self.field = field


def check_type(token: Token, kind: str | None) -> None:
    """With None, whether it may send anything at all."""
    allowed = _SENDS[token.role]
    if not (kind in allowed if kind else allowed):
        raise Forbidden(f"a {token.role} token may not send {kind or 'events'}")


def check_event(token: Token, event: Event) -> None:
    check_type(token, event.type)
    # A fund event can put its fund into the limits of any manager.
    _check_fund(token, None if isinstance(event, Fund) else getattr(event, "fund", None))


def check_reader(token: Token) -> None:
    if token.role == "feed":
        raise Forbidden("a feed token may not read")


def check_reading(token: Token, fund: str | None) -> None:
    check_reader(token)
    _check_fund(token, fund)


def with_holder(token: Token, payload: bytes) -> bytes:
    """Names the token's holder as the actor or sender, if it has one. Raises BadEvent too."""
    data = parse_object(payload, strict=True)
    kind = data.get("type")
    known = MODELS[kind].model_fields if isinstance(kind, str) and kind in MODELS else {}
    field = next((name for name in _SIGNED if name in known), None)
    if field is None:
        return payload
    if data.get(field) is not None and not _is_holder(token, data[field]):
        raise Forbidden(f"must be this token's holder, {token.name}, or be left out", field)
    fields = (data | {field: token.name}).items()
    return ("{" + ", ".join(f"{json.dumps(k)}: {_exact(v)}" for k, v in fields) + "}").encode()


def _is_holder(token: Token, claimed: object) -> bool:
    try:
        return token.is_held_by(read_name(claimed))
    except ValueError:
        return False


def _exact(value: object) -> str:
    # These events nest no number, so one that is nested is refused however it is spelt.
    return str(value) if isinstance(value, Decimal) else json.dumps(value, default=str)


def _check_fund(token: Token, fund: str | None) -> None:
    if token.covers(fund):
        return
    if fund is None:
        raise Forbidden("this needs a token that covers all funds")
    raise Forbidden("is not one that this token covers", "fund")
