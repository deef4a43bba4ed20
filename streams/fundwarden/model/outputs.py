"""What fundwarden publishes. Numbers are decimal strings; ratios are fractions."""

import hashlib
import json
from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Status = Literal[
    "near",
    "exceeded",
    "cleared",
    "opened",
    "escalated",
    "rescheduled",
    "overdue",
    "resolved",
    "missing",
    "supplied",
    "failed",
    "settled",
    "stale",
    "fresh",
    "reminder",
    "report_due",
    "notified",
    "replied",
    "rechecked",
    "reported",
    "requested",
    "approved",
    "declined",
    "changed",
]
Cause = Literal["active", "passive"]


class Published(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Finding(Published):
    """One limit that an order breaks, or is warned about."""

    limit: str
    group: str | None = Field(None, description="What the limit is counted by, such as an issuer")
    value: str | None = Field(None, description="Null if unknown, or over a base of zero")
    bound: str | None = None
    clause: str | None = None
    mandate: str | None = Field(
        None, description="Whose clause it is: the fund's, `house`, or a sister fund's"
    )
    mandate_version: str | None = None
    message: str
    message_zh: str | None = Field(None, description="The same in Chinese, where there is one")


class Decision(Published):
    """The answer to an order."""

    type: Literal["decision"] = "decision"
    id: str
    time: datetime | None = Field(description="Null only if a malformed order had none")
    event: str | None = Field(description="Null only if a malformed order had no id")
    fund: str | None = Field(description="Null only if a malformed order had none")
    order: str | None = Field(description="Null only if a malformed order had none")
    mandate: str | None = Field(None, description="Null if the order was not judged")
    mandate_version: str | None = None
    verdict: Literal["accept", "reject"]
    violations: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()
    max_quantity: str | None = Field(
        None, description="On a rejection: the most whole lots that would pass, in units"
    )
    waivers: tuple[str, ...] = Field((), description="The consents and overrides that it uses")


class Estimate(Published):
    """The answer to a what-if. It allows no trade."""

    type: Literal["estimate"] = "estimate"
    id: str
    time: datetime
    event: str
    fund: str
    mandate: str
    mandate_version: str
    would_pass: bool
    violations: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()
    room: str | None = Field(description="The most whole lots that would pass. Null if unlimited")
    bound_by: tuple[str, ...] = Field((), description="The limits that one lot more would break")


class Alert(Published):
    """A change in the standing of one limit and group."""

    type: Literal["alert"] = "alert"
    id: str
    time: datetime
    event: str
    fund: str | None = Field(description="Null for a limit across a manager's funds")
    manager: str
    custodian: str | None = Field(description="Null for a limit across all custodians")
    mandate: str = Field(description="`house` for a house limit")
    mandate_version: str
    limit: str
    group: str | None
    status: Status
    value: str | None = None
    bound: str | None = None
    clause: str | None = None
    message: str
    message_zh: str | None = Field(None, description="The same in Chinese, where there is one")
    breach: str | None = Field(None, description="The id of the breach on record, if there is one")
    cause: Cause | None = None
    opened: date | None = None
    deadline: date | None = None
    provisional: bool = Field(False, description="The deadline lies past the confirmed calendar")
    actor: str | None = Field(None, description="Who took the step that this reports")


class DeadLetter(Published):
    """An input that was not applied."""

    type: Literal["dead_letter"] = "dead_letter"
    id: str
    time: datetime | None
    event: str | None
    source: str = Field(description="topic:partition:offset, or file:line")
    field: str | None
    reason: str
    payload: str
    encoding: Literal["utf-8", "base64"] = Field(description="How payload spells the bytes")
    truncated: bool = Field(description="Only the first 1,000,000 bytes are here")


Output = Decision | Estimate | Alert | DeadLetter
TaggedOutput = Annotated[Output, Field(discriminator="type")]
OUTPUT_TOPICS = {
    "decision": "decisions",
    "estimate": "estimates",
    "alert": "alerts",
    "dead_letter": "dead-letters",
}


class NoDecision(Published):
    """An order cannot be judged for now. Do not trade it until its decision comes."""

    type: Literal["no_decision"] = "no_decision"
    id: str
    time: datetime
    event: str
    fund: str
    order: str
    reason: Literal["redis-away", "behind"]


def stable_id(*parts: object) -> str:
    """An id that depends on nothing but its parts, so that every replay gives the same."""
    return hashlib.blake2b(json.dumps(parts).encode(), digest_size=16).hexdigest()
