"""The records that the engine keeps. They are stored, so changing a field changes the format."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from fundwarden.model.events import (
    BreachStep,
    Bust,
    CarryOver,
    CashEntry,
    Collateral,
    CorporateAction,
    DealChange,
    Delivery,
    Exercise,
    Fill,
    MarginTransfer,
    Order,
    Reason,
    Reversal,
    Settlement,
    UnitFlow,
    WaiverAnswer,
    WaiverRequest,
)
from fundwarden.model.lean import record
from fundwarden.model.numbers import ONE, ZERO
from fundwarden.model.outputs import Cause, Decision, Result, Ruling
from fundwarden.model.vocabulary import Market

Side = Literal["long", "short"]
ObligationStatus = Literal["pending", "failed", "settled"]
# The events that change a fund's book. `posttrade` books them.
Booking = (
    Fill
    | Bust
    | Exercise
    | Delivery
    | DealChange
    | UnitFlow
    | MarginTransfer
    | Settlement
    | CashEntry
    | CarryOver
)
# Those that a supervisor can take back with a reversal.
EntryEvent = UnitFlow | CashEntry | MarginTransfer


@record
class Quote:
    price: Decimal
    time: datetime
    basis: str | None = None
    # The last quote on each other basis. The custodian may have to value at one of those.
    others: tuple["Quote", ...] = ()
    # Until an implausible price is confirmed: the last one that was trusted. See `quotes`.
    earlier: "Quote | None" = None
    # When the price jumped. It is None if only the stamp is implausible.
    jumped: datetime | None = None


@record
class OwnPrices:
    """The prices of a fund's last closing book. Two funds may value one security differently."""

    book: str
    time: datetime
    prices: dict[str, Decimal]
    rates: dict[str, Decimal]


@record
class UnclosedBook:
    """A closing book that awaits its close."""

    date: date
    # The keys of its trades in the fund's fills. A listed trade is one that the closing book
    # reports. An implied trade shows only as a change in quantity.
    listed: tuple[str, ...] = ()
    implied: tuple[str, ...] = ()
    lists_trades: bool = False
    # The previous book's deals that have shrunk or gone, each with the amount that was repaid.
    repaid: tuple[Fill, ...] = ()
    # The fund had no book before this one, so its quantities imply no trades.
    is_first: bool = False
    # The fund's units at its last close.
    units_before: Decimal | None = None


@record
class FundTime:
    """See `clock`."""

    latest: datetime
    # One of the fund's events has come in real time.
    is_live: bool = False


@record
class FundAccount:
    # The last day that was closed. It is None until the opening book arrives.
    closed: date | None = None
    cash: Decimal = ZERO
    derivatives: Decimal = ZERO
    fees_payable: Decimal = ZERO
    previous_nav: Decimal | None = None
    units: Decimal | None = None
    # The yuan subscribed and redeemed since the last close.
    subscribed: Decimal = ZERO
    redeemed: Decimal = ZERO
    # The days of this month on which a payment to an exchange failed.
    settlement_defaults: tuple[date, ...] = ()


@record
class Position:
    instrument: str
    side: Side
    quantity: Decimal
    # The quantity times the price paid or, for a future, times the last settlement price.
    cost: Decimal | None
    # The yuan paid or received for an option. A change of multiplier leaves this as it was.
    premium: Decimal | None = None


@record
class Deal:
    """A repo, a deposit, a margin loan or a loan of shares."""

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
    # Only a loan of shares has this. Its principal is then just the base of the lending fee.
    shares: Decimal | None = None


@record
class Obligation:
    """A payable or receivable. It is kept for some days after it has settled."""

    reference: str
    reason: Reason
    # The amount is positive when the fund receives it.
    amount: Decimal
    due: date
    status: ObligationStatus = "pending"
    # The instrument that the money is for, and the quantity that a purchase will deliver. A bond's
    # redemption has the bond as its `reference`, no instrument, and the quantity redeemed. So of
    # the money that is withheld as `collateral`, only a paydown has an instrument.
    instrument: str | None = None
    quantity: Decimal = ZERO
    # What a partial settlement has taken off `amount`.
    paid: Decimal = ZERO
    # Where the trade was made. What one exchange clears for one day settles as one net amount.
    market: Market | None = None
    # The deal that this repays. If the repayment fails, the deal still counts.
    deal: Deal | None = None
    # The debt whose principal this repays. While it is overdue, it counts as that debt.
    repays: str | None = None
    # A `settlement` has reported that this redemption came, so it is no longer only assumed.
    confirmed: bool = False
    # The day on which a withheld paydown would have been paid, had it not been pledged.
    payable_on: date | None = None


@record
class ClearingNet:
    """What one exchange will pay the fund on one day, net. It is worked out, and not stored."""

    due: date
    amount: Decimal


@record
class MarginOffset:
    """Stands for the margin that futures on the smaller side do not need. It is not stored."""


@record
class Earmarks:
    """Stands for the bonds that exchange repo and deliveries hold unnamed. It is not stored."""


@record
class Turnover:
    """The day's opening trades in one instrument."""

    instrument: str
    side: Side
    quantity: Decimal
    value: Decimal
    # How much of the quantity has been closed again with `close_today`.
    closed: Decimal = ZERO


@record
class BookedEvent:
    """An event that moves the book, and the trading day that it belongs to."""

    event: Annotated[Booking | Reversal, Field(discriminator="type")]
    day: date
    # The limits for which a fill has consent, and whether the fill is a leg of an accepted basket.
    consents: tuple[str, ...] = ()
    in_basket: bool = False
    # The fund's time when a fill came.
    arrived: datetime | None = None
    # The fill's basket, if that has lost a leg to a cancel.
    cut_basket: str | None = None
    # For an entry that can be reversed: the breaches and cases that were open when it came.
    standing: tuple[str, ...] | None = None


@record
class Entry:
    """A recent entry that can be reversed. See `BookedEvent`."""

    event: Annotated[EntryEvent, Field(discriminator="type")]
    day: date
    standing: tuple[str, ...] = ()


@record
class Restatement:
    """How far a correction changes the fund at each close from `since` on. It is not stored."""

    since: date
    nav: Decimal
    # What was reversed, unless it was a corporate action.
    entry: EntryEvent | None = None
    # The change in cash, and the first close that has it.
    cash: Decimal = ZERO
    settled: date = date.max
    # The change in each holding.
    units: tuple[tuple[str, Decimal], ...] = ()


@record
class RestatedClose:
    day: date
    # The changes in its NAV, and in the fees that it accrued, by calendar day and name.
    nav: Decimal
    fees: dict[tuple[date, str], Decimal]


@record
class UnbookedFill:
    """A fill, or another report, that was a dead letter. The fund lacks it until it is mended."""

    fill: str
    instrument: str | None = None


class BookedMove(NamedTuple):
    """What a fill added to one position. The figures are negative where it closed some."""

    side: Side
    quantity: Decimal
    premium: Decimal


@record
class FillRecord:
    """A recent fill, with all that is needed to undo it."""

    fill: Fill
    day: date
    booked_on: date
    yuan_per_point: Decimal
    moves: tuple[BookedMove, ...]
    consents: tuple[str, ...] = ()
    # The ids of the `deal_change` events that repaid parts of the fill's deal early.
    repayments: tuple[str, ...] = ()
    # The fill can no longer be undone, as when its units have been converted or have matured.
    final: bool = False

    @property
    def units(self) -> Decimal:
        """The units that the fill added to the holding, long less short."""
        return sum((q if side == "long" else -q for side, q, _ in self.moves), ZERO)


@record
class ClosedBook:
    """Earlier releases stored this where there is now a savepoint. The next close drops it."""

    book: UnclosedBook
    account: FundAccount
    fills: dict[str, FillRecord]
    turnover: dict[str, Turnover]


@record
class SentFigure:
    """A size or a face value as the reference data last gave it, which paydowns then lower."""

    sent: Decimal
    # The figure that it replaced, less the paydowns since, and the day on which it did so.
    earlier: Decimal | None = None
    changed: date | None = None


@record
class ChangedFigure:
    """An issue size or a face value, before and after a paydown, a bonus or a split."""

    subject: str
    field: str
    before: Decimal
    after: Decimal
    sent: SentFigure | None = None


@record
class ActionEffects:
    """What a corporate action has changed outside the books, so that it can be undone."""

    moved_price: bool = True
    lowered: tuple[ChangedFigure, ...] = ()
    # The lists on which a merger has put its new code: each one's owner, name and id.
    lists: tuple[tuple[str, str, str], ...] = ()


@record
class ScheduledAction:
    """A corporate action, and whether its ex-date has come."""

    action: CorporateAction
    applied: bool = False
    # An applied action that has none cannot be undone.
    effects: ActionEffects | None = None
    # A correction goes on under the first id. These are the ids under which it was sent since.
    also_sent_as: tuple[str, ...] = ()
    is_reversed: bool = False

    @property
    def terms(self) -> CorporateAction:
        """A reversed action gives nothing, but still notes who held what, for its replacement."""
        if not self.is_reversed:
            return self.action
        return self.action.but(action="split", ratio=ONE, cash=None, into=None, reduces=None)


@record
class Entitlement:
    """What a corporate action has given one fund for its `units`."""

    action: CorporateAction
    units: Decimal = ZERO
    pledged: Decimal = ZERO
    # The units added, by instrument, and the money.
    changes: tuple[tuple[str, Decimal], ...] = ()
    owed: tuple[Obligation, ...] = ()
    # The deals whose collateral it has converted, by key, and the fund's own price, as they were.
    pledges: tuple[tuple[str, Deal], ...] = ()
    own_price: Decimal | None = None
    # The keys of the fills that it has stopped from being busted.
    finalised: tuple[str, ...] = ()
    # The cost of a holding that it has ended.
    cost: Decimal | None = ZERO


@record
class Waiver:
    """A consent or an override."""

    request: WaiverRequest
    answer: WaiverAnswer | None = None
    filled: Decimal = ZERO
    # The price that was asked for, and the quantity times the price of what has been filled.
    price: Decimal | None = None
    spent: Decimal = ZERO
    # For an override: the count and base that it would give each rule, by rule and group.
    readings: dict[str, tuple[Decimal, Decimal]] | None = None


@record
class OpenOrder:
    """An accepted order, with the quantity and collateral that are not yet filled."""

    rest: Order
    filled: Decimal = ZERO
    waivers: tuple[str, ...] = ()
    consents: tuple[str, ...] = ()
    basket: str | None = None
    # The limits that would now reject the order, of which the desk has been told.
    alerted: tuple[str, ...] = ()
    # The fund's time when the order came.
    arrived: datetime | None = None
    # The desk's own price, if the order is held at the last price instead. A market order's is 0.
    price_sent: Decimal | None = None


@record
class EndedOrder:
    """An order that was cancelled or replaced, or that lapsed, on the trading day `day`."""

    order: OpenOrder
    day: date


@record
class PastReading:
    day: date
    count: Decimal
    base: Decimal


@record
class Voiding:
    """Who found that a breach or a case came only of a mistake, and why."""

    reason: str
    actor: str | None = None


@record
class Deadline:
    """The agreement's own deadline, kept while a notice has set an earlier one."""

    day: date | None
    due: datetime | None = None
    lapses: bool = False


@record
class Breach:
    id: str
    cause: Cause
    opened: date
    deadline: date | None
    # The day from which the cure period runs. It is None when the deadline is fixed.
    cure_from: date | None = None
    paused_days: int = 0
    provisional: bool = False
    overdue: bool = False
    steps: tuple[BreachStep, ...] = ()
    # The day on which it ended, whether cured or void.
    resolved: date | None = None
    voided: Voiding | None = None
    # Set if the close that opened it has been taken back. The next close decides whether it stands.
    in_question: Voiding | None = None
    agreed: Deadline | None = None
    # From each time that it was judged. They are dropped once no correction could reach so far.
    readings: tuple[PastReading, ...] = ()


@record
class LimitStatus:
    """The status of one group under one rule, kept while it is near its bound, out or in breach."""

    rule: str
    group: str | None
    limit: str
    clause: str
    level: Literal["inside", "near", "out"] = "inside"
    # The fund's own fill took the group out of bounds, on the trade date or on a day to come.
    blamed: bool = False
    breach: Breach | None = None
    # The id of the event that took the group out of bounds.
    tipped_by: str | None = None
    # The closes at which the group was out, for a rule that is broken only after several.
    closes_out: tuple[date, ...] = ()
    # The group is inside, but a fill has taken it out if a price that is in doubt is wrong.
    blamed_at_earlier_price: bool = False

    def cleared(self) -> "LimitStatus":
        """The same limit and group, inside its bounds and with no breach."""
        return LimitStatus(self.rule, self.group, self.limit, self.clause)


@record
class Case:
    """A finding of a check, from when it opens until it is put right."""

    check: str
    group: str | None
    message: str
    message_zh: str
    clause: str | None = None
    value: str | None = None
    bound: str | None = None
    deadline: date | None = None
    due: datetime | None = None
    grade: Result | None = None
    # What the check needs in order to test the finding again.
    about: tuple[str, ...] = ()
    id: str = ""
    opened: date = date.min
    overdue: bool = False
    steps: tuple[BreachStep, ...] = ()
    closed: date | None = None
    # A case that lapses ends by itself on its deadline, so it is never overdue.
    lapses: bool = False
    # As for a breach: why it is void, why it may be, and its deadline before any notice.
    voided: Voiding | None = None
    in_question: Voiding | None = None
    agreed: Deadline | None = None


@record
class JudgedClose:
    """What the last close changed on one watch list."""

    day: date
    # As they were before it, by key.
    before: dict[str, LimitStatus]
    is_reopened: bool = False


@record
class CaseChanges:
    """What the last close, or book, did to a fund's cases."""

    # The ids of those that were open before it, that it opened, and that it marked overdue.
    standing: tuple[str, ...] = ()
    opened: tuple[str, ...] = ()
    overdue: tuple[str, ...] = ()
    ended: tuple[Case, ...] = ()


@record
class SavedDay:
    """The close or the book that a fund's savepoint comes before."""

    day: date
    last_reopening: str = ""
    is_close: bool = False
    is_reopened: bool = False
    # False once a corrected opening book has replaced the reopened one.
    can_rewind: bool = True
    # The keys of the orders that it ended.
    lapsed: tuple[str, ...] = ()
    cases: CaseChanges = CaseChanges()
    # After a reopening: the cases that are void, and not resolved, if the next close ends them.
    doubted_cases: tuple[str, ...] = ()


@record
class SeenEvent:
    """An event that was applied, with its answer, which a repeat of the event gets again."""

    digest: str
    day: date
    decision: Decision | None = None
    # The last close at the time the event was applied, if the event is stamped before that close.
    taken: date | None = None
    ruling: Ruling | None = None
    # A fill's exchange, within which its number is unique.
    market: Market | None = None
