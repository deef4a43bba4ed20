"""What the engine remembers. These are stored, so a change to one is a change of format."""

from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from fundwarden.model.events import (
    Collateral,
    Fill,
    MarginTransfer,
    Order,
    Reason,
    Settlement,
    UnitFlow,
)
from fundwarden.model.numbers import ZERO
from fundwarden.model.outputs import Cause, Decision

Side = Literal["long", "short"]
ObligationStatus = Literal["pending", "failed", "settled"]
Booking = Fill | UnitFlow | MarginTransfer | Settlement


@dataclass(frozen=True, slots=True)
class Quote:
    price: Decimal
    time: datetime


@dataclass(frozen=True, slots=True)
class Account:
    # The last day closed. None until the opening book arrives.
    closed: date | None = None
    cash: Decimal = ZERO
    derivatives: Decimal = ZERO
    fees_payable: Decimal = ZERO
    previous_nav: Decimal | None = None
    units: Decimal | None = None


@dataclass(frozen=True, slots=True)
class Position:
    instrument: str
    side: Side
    quantity: Decimal
    # Quantity times price paid; for a future, times the last settlement price.
    cost: Decimal | None
    # Yuan paid or received for an option. Unlike cost, it outlasts a change of multiplier.
    premium: Decimal | None = None


@dataclass(frozen=True, slots=True)
class Deal:
    """A repo or a deposit."""

    reference: str
    instrument: str
    side: Literal["lend", "borrow"]
    principal: Decimal
    rate_percent: Decimal | None
    trade_date: date
    maturity: date | None
    counterparty: str | None
    collateral: tuple[Collateral, ...]
    rollover: bool = False
    interest: Decimal = ZERO


@dataclass(frozen=True, slots=True)
class Obligation:
    reference: str
    reason: Reason
    # Positive when the fund receives it.
    amount: Decimal
    due: date
    status: ObligationStatus = "pending"
    # What a purchase delivers.
    instrument: str | None = None
    quantity: Decimal = ZERO


@dataclass(frozen=True, slots=True)
class Turnover:
    """The day's opening trades in one instrument."""

    instrument: str
    side: Side
    quantity: Decimal
    value: Decimal


@dataclass(frozen=True, slots=True)
class Booked:
    """An event that moves the book, and the trading day that it belongs to."""

    event: Annotated[Booking, Field(discriminator="type")]
    day: date


@dataclass(frozen=True, slots=True)
class OpenOrder:
    """An accepted order, with the quantity and collateral that are not yet filled."""

    rest: Order


@dataclass(frozen=True, slots=True)
class Breach:
    id: str
    cause: Cause
    opened: date
    deadline: date | None
    # The day from which a cure period runs. None when the deadline is fixed.
    cure_from: date | None = None
    paused_days: int = 0
    provisional: bool = False
    overdue: bool = False


@dataclass(frozen=True, slots=True)
class Watch:
    """A rule and group that is near its bound, out of it, or in breach."""

    rule: str
    group: str | None
    limit: str
    clause: str
    level: Literal["inside", "near", "out"] = "inside"
    # The fund's own fill took it out, on trade date or on settling.
    blamed: bool = False
    breach: Breach | None = None


@dataclass(frozen=True, slots=True)
class Seen:
    """An event that was applied, so that a repeat of it changes nothing."""

    digest: str
    day: date
    decision: Decision | None = None
