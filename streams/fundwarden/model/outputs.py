"""What fundwarden publishes. Numbers are decimal strings; ratios are fractions."""

import hashlib
import json
from base64 import b64decode
from collections.abc import Iterable
from datetime import date, datetime
from json.encoder import encode_basestring_ascii
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from fundwarden.model.lean import Lean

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
    "partial",
    "refused",
    "would_reject",
    "flagged",
    "voided",
]
# The `limit` of the alert that says who took a mistake back.
CORRECTION = "correction"
# The statuses that end a breach or a case.
ENDINGS = ("resolved", "voided")
Cause = Literal["active", "passive"]
Verdict = Literal["execute", "hold", "refuse", "revoked"]
# The results are in order, from the best to the worst.
Result = Literal["agreed", "unknown", "error", "report", "announce"]


class Published(BaseModel):
    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)


class Finding(Published):
    """One limit that an order breaks, or is warned about."""

    limit: str
    group: str | None = Field(None, description="What the limit is counted by, such as an issuer")
    value: str | None = Field(None, description="Null if unknown, or if the base is zero")
    bound: str | None = None
    clause: str | None = None
    mandate: str | None = Field(
        None, description="The clause's mandate: the fund's, `house`, or a sister fund's"
    )
    mandate_version: str | None = None
    message: str
    message_zh: str | None = Field(None, description="In Chinese, if available")


class Decision(Published, Lean):
    """The answer to an order."""

    type: Literal["decision"] = "decision"
    id: str
    time: datetime | None = Field(description="Null only for a malformed input")
    event: str | None = Field(description="Null only for a malformed input")
    fund: str | None = Field(description="Null only for a malformed input")
    order: str | None = Field(description="Null only for a malformed input")
    mandate: str | None = Field(None, description="Null if the order was not judged")
    mandate_version: str | None = None
    verdict: Literal["accept", "reject"]
    violations: tuple[Finding, ...] = ()
    warnings: tuple[Finding, ...] = ()
    max_quantity: str | None = Field(
        None, description="On a rejection: the most whole lots that would pass, in units"
    )
    waivers: tuple[str, ...] = Field((), description="The consents and overrides that it uses")
    not_monitored: tuple[str, ...] = Field(
        (), description="The limits that it touches, but that wait for a list or a parameter"
    )


class Estimate(Published):
    """The answer to a what-if. It does not authorise a trade."""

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
    not_monitored: tuple[str, ...] = ()


class Alert(Published):
    """A change in the status of one limit or custody check, for one group."""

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
    message_zh: str | None = Field(None, description="In Chinese, if available")
    breach: str | None = Field(None, description="The id of the breach or case on record, if any")
    cause: Cause | None = Field(None, description="Null for a case of the custodian's checks")
    opened: date | None = None
    deadline: date | None = None
    provisional: bool = Field(False, description="The deadline lies past the confirmed calendar")
    actor: str | None = Field(None, description="Who took the step that this reports")
    due: datetime | None = Field(None, description="The deadline, where it has a time of day")
    order: str | None = Field(None, description="The open order that would now be rejected")


def ending_of(alerts: Iterable[Alert]) -> Alert | None:
    """The alert that ended a breach or a case. None if it is open, or open again."""
    last = [alert for alert in alerts if alert.status in ("opened", *ENDINGS)][-1:]
    return next((alert for alert in last if alert.status != "opened"), None)


class Ground(Published):
    """Why an instruction is held, refused or late."""

    check: str
    field: str | None = Field(None, description="The element at fault")
    clause: str | None = None
    message: str
    message_zh: str | None = None


class Ruling(Published):
    """The answer to a payment instruction, and each later change of it."""

    type: Literal["ruling"] = "ruling"
    id: str
    time: datetime | None = Field(description="Null only for a malformed input")
    event: str | None = Field(description="Null only for a malformed input")
    fund: str | None = Field(description="Null only for a malformed input")
    instruction: str | None = Field(description="Its id. Null if the id is at fault")
    verdict: Verdict
    pay_now: bool = Field(False, description="Pay it now. True in at most one of its rulings")
    best_effort: bool = Field(False, description="It came too late to be sure of arriving in time")
    amount: str | None = None
    pay_on: date | None = None
    reasons: tuple[Ground, ...] = ()
    warnings: tuple[Ground, ...] = ()


class Figure(Published):
    """One of another party's figures beside ours."""

    name: str
    group: str | None = Field(None, description="The share class, day or instrument")
    ours: str | None
    theirs: str | None
    result: Result
    deviation: str | None = Field(None, description="Theirs less ours, as a fraction of NAV")


class Difference(Published):
    """A part of the gap between the manager's NAV and ours."""

    cause: Literal["quantity", "price", "value", "balance", "accrual", "units", "unexplained"]
    item: str | None = Field(description="An instrument, a balance, a fee or a share class")
    ours: str | None
    theirs: str | None
    effect: str | None = Field(description="Yuan that it adds to their NAV")
    basis: str | None = Field(None, description="Our price's basis")
    priced_on: date | None = None


class Review(Published):
    """The result of checking a report, a statement, a plan or a carry-over."""

    type: Literal["review"] = "review"
    id: str
    time: datetime
    event: str
    fund: str
    subject: Literal["nav", "reconciliation", "distribution", "carry_over"]
    of: str = Field(description="The id of the event that was checked")
    date: date
    result: Result = Field(description="The worst result among its figures")
    figures: tuple[Figure, ...] = Field((), description="A reconciliation lists only the breaks")
    differences: tuple[Difference, ...] = Field((), description="The largest first")
    clause: str | None = None
    message: str
    message_zh: str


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

    @property
    def payload_bytes(self) -> bytes:
        return b64decode(self.payload) if self.encoding == "base64" else self.payload.encode()


Output = Decision | Estimate | Alert | Ruling | Review | DeadLetter
TaggedOutput = Annotated[Output, Field(discriminator="type")]
OUTPUT_TOPICS = {
    "decision": "decisions",
    "estimate": "estimates",
    "alert": "alerts",
    "ruling": "rulings",
    "review": "reviews",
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
    # This spells the parts as json.dumps(parts) would, in half the time.
    spelt = (encode_basestring_ascii(x) if type(x) is str else _as_json(x) for x in parts)
    return hashlib.blake2b(f"[{', '.join(spelt)}]".encode(), digest_size=16).hexdigest()


def _as_json(part: object) -> str:
    return str(part) if type(part) is int else json.dumps(part)
