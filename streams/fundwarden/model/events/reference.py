"""The events of the reference topic."""

from datetime import time
from decimal import Decimal, localcontext
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator

from fundwarden.model.calendar import Calendar
from fundwarden.model.events.base import (
    BadEvent,
    BaseEvent,
    Collaterals,
    DatedEvent,
    FundEvent,
    FundOrManagerEvent,
    Record,
    check_distinct,
)
from fundwarden.model.events.trading import PricedTerms
from fundwarden.model.fields import (
    AnyDay,
    ByName,
    Currency,
    Day,
    Fraction,
    MandateText,
    Many,
    Month,
    Name,
    NotNegative,
    Number,
    Positive,
    PriceList,
    Text,
    TimeOfDay,
    WholeNumber,
)
from fundwarden.model.numbers import EXACT, ONE, ZERO
from fundwarden.model.vocabulary import (
    DerivativeKind,
    IssuerKind,
    Kind,
    Market,
    Right,
    SettlementMethod,
)


class Updatable(BaseEvent):
    """Reference data of which a sender may know only a part."""

    updates: Many[Name] | None = Field(
        None, description="Change only these fields of the earlier record, if any"
    )

    @model_validator(mode="after")
    def _updates_are_fields(self) -> Self:
        fixed = ("type", "id", "time", "updates", self.__dict__["type"])
        for name in self.updates or ():
            if name in fixed or name not in self.__dict__:
                raise BadEvent("updates", f"{name} is no field that can be updated")
        return self

    def laid_over(self, earlier: Self | None) -> Self:
        """The full record, after applying this event's `updates` to the earlier one."""
        if self.updates is None:
            return self
        if earlier is None:
            return self.model_copy(update={"updates": None})
        changes = {name: getattr(self, name) for name in self.updates}
        if all(getattr(earlier, name) == value for name, value in changes.items()):
            return earlier
        return earlier.model_copy(update=changes | {"id": self.id, "time": self.time})


class Issuer(Updatable):
    """An issuer, originator or counterparty. Replaces an earlier one whole."""

    type: Literal["issuer"]
    issuer: Name
    kind: IssuerKind
    name: Text | None = None
    ratings: Many[Name] = ()
    custodian_qualified: StrictBool | None = None
    net_assets: Number | None = Field(None, description="Yuan, at the last year end")
    quarter_net_assets: Number | None = Field(None, description="Yuan, at the last quarter end")
    float_shares: NotNegative | None = None
    abs_outstanding: NotNegative | None = Field(None, description="Units of all its ABS")


class Instrument(Updatable):
    """Something a fund can hold. Replaces an earlier one whole."""

    type: Literal["instrument"]
    instrument: Name
    kind: Kind
    market: Market
    name: Text | None = None
    issuer: Name | None = None
    currency: Currency = "CNY"
    multiplier: Positive | None = Field(
        None, description="By default 1, but a future or option without one lacks a fact"
    )
    lot: Positive = ONE
    outstanding: NotNegative | None = Field(None, description="Units in issue")
    maturity: AnyDay | None = None
    ratings: Many[Name] = Field((), description="The lowest counts")
    rated_on: Day | None = Field(None, description="Day of the latest rating report")
    originator: Name | None = None
    underlying: Name | None = None
    right: Right | None = None
    strike: Positive | None = None
    margin_rate: Fraction | None = None
    suspended: StrictBool = False
    defaulted: StrictBool = False
    locked_until: Day | None = Field(None, description="First day on which it can be sold")
    outright: StrictBool = Field(False, description="Outright repo rather than pledged")
    restricted: StrictBool = Field(False, description="It has a lock-up, of known length or not")
    placement_approved: StrictBool | None = Field(
        None, description="Whether the regulator approved a private placement"
    )
    offered: Positive | None = Field(None, description="Shares on offer, for bids")
    underwriters: Many[Name] = Field((), description="Only while it is being underwritten")
    withdrawable: StrictBool = Field(False, description="A term deposit that can be drawn early")
    notice_days: Annotated[NotNegative, Field(le=366)] | None = Field(
        None, description="For a deposit with no maturity"
    )
    next_reset: Day | None = Field(None, description="When a floating rate is next set")
    deposit_rate_floater: StrictBool = Field(False, description="It floats on the deposit rate")
    redemption_price: NotNegative = Field(
        Decimal(100), description="What a unit of a bond, NCD or ABS repays at maturity"
    )
    conversion_rate: NotNegative | None = Field(
        None, description="Standard bonds per unit, for exchange repo"
    )
    form: Literal["certificate", "contract"] | None = Field(
        None, description="For a credit derivative, whose `issuer` sells the protection"
    )
    originators: Many[Name] = Field((), description="For an ABS that has several. Each counts all")
    face: NotNegative = Field(Decimal(100), description="The face value of a unit of debt")
    deliverables: ByName[Positive] = Field(
        default_factory=dict,
        description="The bonds that a treasury future takes, each with its conversion factor",
    )
    min_order: Positive | None = Field(
        None, description="The smallest order. By default a lot, but 200 on STAR and 100 on BSE"
    )
    same_day_resale: StrictBool | None = Field(
        None,
        description="A fund's units can be sold on the day. By default as its code or name says",
    )

    @field_validator("multiplier")
    @classmethod
    def _one_is_the_default(cls, given: Decimal | None, info: ValidationInfo) -> Decimal | None:
        """Only a derivative has to state a multiplier of 1, as nickel and tin futures do."""
        is_default = given == 1 and info.data.get("kind") not in get_args(DerivativeKind)
        return None if is_default else given

    @property
    def all_originators(self) -> tuple[str, ...]:
        return tuple(filter(None, dict.fromkeys((self.originator, *self.originators))))


class DayRange(Record):
    first: Day
    last: Day

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last < self.first:
            raise ValueError("last is before first")
        return self


class Fund(Updatable, FundEvent):
    """A fund and its mandate. Replaces an earlier one whole; the book stays."""

    type: Literal["fund"]
    manager: Name
    custodian: Name
    mandate: Name
    effective: Day = Field(description="The day its contract took effect")
    name: Text | None = None
    open_ended: StrictBool = True
    tracks_index: StrictBool | None = Field(
        None, description="It replicates an index in full. By default, as its mandate says"
    )
    awaits_settlement: StrictBool = Field(
        False, description="Obligations settle only on a settlement event"
    )
    awaits_closing_book: StrictBool = Field(
        False, description="It is supervised from valuation tables, so a close must name it"
    )
    parameters: ByName[NotNegative] = Field(
        default_factory=dict, description="Values of the mandate's parameters, as fractions"
    )
    open_periods: Many[DayRange] = Field((), description="For a periodic-open fund")


class MemberList(FundOrManagerEvent):
    """A named list that a mandate refers to. Replaces an earlier one whole."""

    type: Literal["list"]
    list: Name
    members: Many[Name]
    amounts: ByName[NotNegative] = Field(
        default_factory=dict, description="Each member's credit line, in yuan"
    )
    methods: ByName[Many[SettlementMethod]] = Field(
        default_factory=dict, description="How each member may settle. Any way, if not given"
    )

    @model_validator(mode="after")
    def _terms_are_of_members(self) -> Self:
        for field, terms in (("amounts", self.amounts), ("methods", self.methods)):
            if strangers := sorted(terms.keys() - set(self.members)):
                raise BadEvent(field, f"{strangers[0]} is not among the members")
        return self


class Holders(FundEvent):
    """How concentrated the fund's holders are."""

    type: Literal["holders"]
    top_ten_share: Fraction


class CalendarUpdate(BaseEvent):
    """Confirms the exchange holidays from `first` to `last`, in place of any earlier ones."""

    type: Literal["calendar"]
    first: Day
    last: Day
    holidays: Many[Day]
    working_weekends: Many[Day] | None = Field(
        None, description="Weekend days on which the interbank market opens. By default unchanged"
    )
    hong_kong_holidays: Many[Day] | None = Field(None, description="By default unchanged")
    hong_kong_half_days: Many[Day] | None = Field(None, description="By default unchanged")

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        if self.last < self.first:
            raise BadEvent("last", "is before first")
        for field in ("holidays", "working_weekends", "hong_kong_holidays", "hong_kong_half_days"):
            days = getattr(self, field) or ()
            if outside := [day for day in days if not self.first <= day <= self.last]:
                raise BadEvent(field, f"{outside[0]} is not between first and last")
        return self

    def applied_to(self, calendar: Calendar) -> Calendar:
        return calendar.confirm(
            self.first,
            self.last,
            self.holidays,
            self.working_weekends,
            self.hong_kong_holidays,
            self.hong_kong_half_days,
        )


class PositionLimit(Record):
    """The most lots that one client may hold in one contract, on one side."""

    general: NotNegative
    month_before_delivery: NotNegative | None = Field(None, description="By default `general`")
    delivery_month: NotNegative | None = Field(None, description="By default the month before's")


_DAY_OPENS, _NIGHT_OPENS = time(9), time(21)
Days = Annotated[WholeNumber, Field(ge=0, le=60)]


class MarketRules(BaseEvent):
    """Sets the exchanges' rules that change by notice. Replaces an earlier one whole."""

    type: Literal["market_rules"]
    commodity_larger_side_ends: Days = Field(
        5, description="Trading days before the last. From that close, both sides need margin"
    )
    treasury_larger_side_ends: Days = Field(
        1, description="The same, in trading days before the delivery month"
    )
    commodity_payment_day: Days = Field(2, description="Trading days after the last")
    treasury_payment_day: Days = Field(2, description="Trading days after the last")
    margin_call_by: TimeOfDay = Field(_DAY_OPENS, description="On the next trading day")
    night_session_opens: TimeOfDay = _NIGHT_OPENS
    outright_substitution: StrictBool = Field(
        False, description="The collateral of an outright repo may be replaced"
    )
    index_option_margins: ByName[Fraction] = Field(
        default_factory=dict, description="By contract or product, over the bundled ones"
    )
    index_option_margin_floor: Fraction = Decimal("0.5")
    position_limits: ByName[PositionLimit] = Field(
        default_factory=dict, description="By contract or product, over the bundled ones"
    )


class OpeningPosition(Record):
    instrument: Name
    quantity: Number = Field(description="Negative when short or borrowed")
    price: NotNegative | None = Field(
        None,
        description="An option's average premium; a repo's or deposit's rate in percent; in a "
        "money fund, the amortised cost of a unit of debt",
    )
    counterparty: Name | None = None
    trade_date: Day | None = Field(None, description="When a repo or deposit was made")
    maturity: Day | None = None
    collateral: Collaterals = ()
    lent: StrictBool = Field(False, description="A loan of shares that another row counts as held")
    deal: Name | None = Field(None, description="Names a repo, deposit or loan for `deal_change`")


class OpeningObligation(Record):
    obligation: Name
    amount: Number = Field(description="Yuan; negative when the fund owes it")
    settles: Day
    market: Market | None = Field(None, description="Where the trade behind it was made")
    reason: Literal["subscription", "redemption", "distribution"] | None = Field(
        None, description="For the custody checks"
    )


class OpeningClass(Record):
    share_class: Name
    units: NotNegative
    nav: NotNegative = Field(description="Yuan. The book's NAV is shared out in these proportions")


class OpeningFee(Record):
    fee: Name
    month: Month
    amount: NotNegative = Field(description="Accrued, and not yet paid")


class DailyIncome(Record):
    """A money fund's income on one calendar day."""

    date: Day
    per_10k: Number = Field(description="Yuan for 10,000 units")


class PastIncome(DailyIncome):
    at_full_fee: Number | None = Field(
        None, description="The same at the full fee, if it was stepped down"
    )


class PastDay(Record):
    """A close before the opening book. Its figures apply until the next one listed."""

    date: Day
    nav: Number
    exchange_repo: NotNegative = Field(ZERO, description="Yuan borrowed on the exchanges")
    redeemed: NotNegative = Field(ZERO, description="Yuan, that day")


class BookAtClose(FundEvent, DatedEvent):
    cash: Number
    margin: Number = Field(ZERO, description="Balance of the derivatives account")
    positions: Many[OpeningPosition]
    obligations: Many[OpeningObligation] = ()
    fees_payable: NotNegative = ZERO
    units: NotNegative | None = None
    history: Many[PastDay] = Field((), description="For limits that look back")
    classes: Many[OpeningClass] = Field((), description="Needs a `custody` event first")
    fees: Many[OpeningFee] = Field(
        (), description="`fees_payable` by fee and month; needs `custody`"
    )
    incomes: Many[PastIncome] = Field(
        (), description="A money fund's last seven days; needs `custody`"
    )

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        deals = [item.deal for item in self.positions if item.deal]
        check_distinct("positions", deals, "two deals have the same name")
        check_distinct("obligations", [item.obligation for item in self.obligations])
        check_distinct("classes", [item.share_class for item in self.classes])
        return self

    @model_validator(mode="after")
    def _parts_fit_their_totals(self) -> Self:
        with localcontext(EXACT):
            units = sum(item.units for item in self.classes)
            fees = sum(item.amount for item in self.fees)
        if self.classes and self.units not in (None, units):
            raise BadEvent("classes", f"their units add up to {units}, not to {self.units}")
        if fees > self.fees_payable:
            raise BadEvent("fees", f"add up to {fees}, which is more than fees_payable")
        return self


class Opening(BookAtClose):
    """The book at the close of `date`."""

    type: Literal["opening"]


class ClosingBook(BookAtClose):
    """A day's valuation table. The close of `date` judges the fund on it, at the table's prices.

    A change in quantity that `trades`, a fill, a corporate action or a maturity does not explain is
    the fund's own trade. A table for the day that last closed corrects that day.
    """

    type: Literal["closing_book"]
    prices: PriceList = Field(
        default_factory=dict, description="Used for this fund until the market has later ones"
    )
    rates: dict[Currency, Positive] = Field(default_factory=dict, description="Used like `prices`")
    trades: Many[PricedTerms] | None = Field(None, description="The day's trades, if known")


class MissingBook(FundEvent, DatedEvent):
    """The closing book of `date` has not come. The fund's limits are unknown until one does."""

    type: Literal["missing_book"]
    reason: Text | None = None


class CorporateAction(BaseEvent):
    """Changes every holding of an instrument at the start of its ex-date."""

    type: Literal["corporate_action"]
    instrument: Name
    action: Literal["dividend", "coupon", "bonus", "split", "paydown", "merger"]
    date: Day = Field(description="The ex-date")
    cash: Positive | None = Field(None, description="For each unit held, in its currency")
    ratio: Positive | None = Field(None, description="Units afterwards for each one before")
    into: Name | None = Field(None, description="The instrument that a merger gives")
    settles: Day | None = Field(None, description="When the cash is paid. By default the ex-date")
    reduces: Literal["units", "face"] | None = Field(
        None, description="What a paydown lowers. By default the units, while the face is 100"
    )

    @model_validator(mode="after")
    def _has_its_terms(self) -> Self:
        changes_units = self.action in ("bonus", "split", "merger")
        wanted = {"ratio": changes_units, "into": self.action == "merger"}
        for field, needed in (wanted if changes_units else wanted | {"cash": True}).items():
            if needed != (getattr(self, field) is not None):
                raise BadEvent(
                    field, f"is {'needed' if needed else 'not used'} for a {self.action}"
                )
        if self.action == "paydown" and self.cash and self.cash > 100:
            raise BadEvent("cash", "is the principal repaid on 100 of face, so at most 100")
        if self.reduces and self.action != "paydown":
            raise BadEvent("reduces", f"is not used for a {self.action}")
        if self.into == self.instrument:
            raise BadEvent("into", "must be another instrument")
        return self

    @property
    def pay_date(self) -> Day:
        return max(self.settles or self.date, self.date)


class MandateVersion(BaseEvent):
    """Adds a mandate, or a new version of one, for every fund that names it."""

    type: Literal["mandate"]
    text: MandateText = Field(description="The mandate's YAML")
    effective: Day


class HouseLimits(FundOrManagerEvent):
    """Limits kept besides the mandate's. Replaces that fund's or manager's earlier ones whole."""

    type: Literal["house_limits"]
    text: MandateText = Field(description="Their YAML")
    effective: Day
