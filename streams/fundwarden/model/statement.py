"""One fund at one moment: its book, and where it stands on each limit."""

from datetime import date, datetime
from typing import Literal

from fundwarden.model.outputs import Cause, Published

Standing = Literal["inside", "near", "out", "unknown"]


class Holding(Published):
    instrument: str
    kind: str | None
    # Negative when short.
    quantity: str
    price: str | None
    # Yuan. For a future, the contracts' value.
    value: str | None


class Loan(Published):
    """A repo, a deposit or a loan of money or shares."""

    deal: str
    instrument: str
    side: str
    principal: str
    maturity: date | None
    counterparty: str | None


class Unsettled(Published):
    obligation: str
    reason: str
    # Positive when the fund receives it.
    amount: str
    due: date
    status: str


class WorkingOrder(Published):
    order: str
    instrument: str
    side: str
    # What is not yet filled.
    quantity: str
    price: str


class LimitUse(Published):
    limit: str
    group: str | None
    value: str | None
    bound: str
    status: Standing
    clause: str
    mandate: str
    # It adds up several of the manager's funds.
    across_funds: bool
    message: str


class OpenBreach(Published):
    breach: str
    limit: str
    group: str | None
    across_funds: bool
    cause: Cause
    opened: date
    deadline: date | None
    overdue: bool


class Statement(Published):
    fund: str
    manager: str
    custodian: str
    mandate: str
    mandate_version: str
    # The last input that it reflects, and that input's time.
    sequence: int | None = None
    time: datetime | None = None
    day: date
    # Null before the opening book, and while a price is missing.
    nav: str | None
    cash: str
    derivatives_account: str
    positions: tuple[Holding, ...]
    deals: tuple[Loan, ...]
    obligations: tuple[Unsettled, ...]
    orders: tuple[WorkingOrder, ...]
    limits: tuple[LimitUse, ...]
    breaches: tuple[OpenBreach, ...]
