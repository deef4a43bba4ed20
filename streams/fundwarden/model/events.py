"""The input events, and the topic that carries each."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, model_validator

from fundwarden.model.fields import (
    AnyDay,
    Currency,
    Day,
    Fraction,
    Name,
    NotNegative,
    Number,
    Positive,
    Text,
    Time,
)
from fundwarden.model.numbers import ONE, ZERO
from fundwarden.model.vocabulary import IssuerKind, Kind, Market, Right, TradeSide


class BadEvent(ValueError):
    """An input that cannot be applied. Nothing has changed."""

    def __init__(self, field: str | None, problem: str) -> None:
        super().__init__(f"{field}: {problem}" if field else problem)
        self.field = field


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, data: object) -> object:
        if isinstance(data, dict) and any(value is None for value in data.values()):
            fields = cls.model_fields
            return {k: v for k, v in data.items() if v is not None or k not in fields}
        return data


class BaseEvent(Record):
    id: Name = Field(description="Unique for the type and fund; a repeat changes nothing")
    time: Time = Field(description="RFC 3339; Asia/Shanghai if it has no offset")


class FundEvent(BaseEvent):
    fund: Name


class DatedEvent(BaseEvent):
    date: Day

    @model_validator(mode="after")
    def _not_in_the_future(self) -> Self:
        # A mistyped year would otherwise move the book there for good.
        if self.date > self.time.date():
            raise BadEvent("date", f"{self.date} is after the event's own time")
        return self


class Issuer(BaseEvent):
    """An issuer, originator or counterparty. Replaces an earlier one whole."""

    type: Literal["issuer"]
    issuer: Name
    kind: IssuerKind
    name: Text | None = None
    ratings: tuple[Name, ...] = ()
    custodian_qualified: StrictBool | None = None
    net_assets: Number | None = Field(None, description="Yuan, at the last year end")
    quarter_net_assets: Number | None = Field(None, description="Yuan, at the last quarter end")
    float_shares: NotNegative | None = None
    abs_outstanding: NotNegative | None = Field(None, description="Units of all its ABS")


class Instrument(BaseEvent):
    """Something a fund can hold. Replaces an earlier one whole."""

    type: Literal["instrument"]
    instrument: Name
    kind: Kind
    market: Market
    name: Text | None = None
    issuer: Name | None = None
    currency: Currency = "CNY"
    multiplier: Positive = ONE
    lot: Positive = ONE
    outstanding: NotNegative | None = Field(None, description="Units in issue")
    maturity: AnyDay | None = None
    ratings: tuple[Name, ...] = Field((), description="The lowest counts")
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


class Fund(FundEvent):
    """A fund and its mandate. Replaces an earlier one whole; the book stays."""

    type: Literal["fund"]
    manager: Name
    custodian: Name
    mandate: Name
    effective: Day = Field(description="The day its contract took effect")
    name: Text | None = None
    open_ended: StrictBool = True
    tracks_index: StrictBool = Field(False, description="It replicates an index in full")
    awaits_settlement: StrictBool = Field(
        False, description="Obligations settle only on a settlement event"
    )
    parameters: dict[Name, NotNegative] = Field(
        default_factory=dict, description="Fractions that the mandate leaves to the fund contract"
    )


class MemberList(FundEvent):
    """A named list that a mandate refers to. Replaces an earlier one whole."""

    type: Literal["list"]
    list: Name
    members: tuple[Name, ...]


class Holders(FundEvent):
    """How concentrated the fund's holders are."""

    type: Literal["holders"]
    top_ten_share: Fraction


class CalendarUpdate(BaseEvent):
    """Confirms the exchange holidays from `first` to `last`, in place of any earlier ones."""

    type: Literal["calendar"]
    first: Day
    last: Day
    holidays: tuple[Day, ...]

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        if self.last < self.first:
            raise BadEvent("last", "is before first")
        if outside := [day for day in self.holidays if not self.first <= day <= self.last]:
            raise BadEvent("holidays", f"{outside[0]} is not between first and last")
        return self


class Collateral(Record):
    instrument: Name
    quantity: Positive


Collaterals = Annotated[
    tuple[Collateral, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]


class OpeningPosition(Record):
    instrument: Name
    quantity: Number = Field(description="Negative when short or borrowed")
    price: NotNegative | None = Field(
        None, description="An option's average premium; a repo's or deposit's rate in percent"
    )
    counterparty: Name | None = None
    trade_date: Day | None = Field(None, description="When a repo or deposit was made")
    maturity: Day | None = None
    collateral: Collaterals = ()


class OpeningObligation(Record):
    obligation: Name
    amount: Number = Field(description="Yuan; negative when the fund owes it")
    settles: Day


class Opening(FundEvent, DatedEvent):
    """The book at the close of `date`."""

    type: Literal["opening"]
    cash: Number
    margin: Number = Field(ZERO, description="Balance of the derivatives account")
    positions: tuple[OpeningPosition, ...]
    obligations: tuple[OpeningObligation, ...] = ()
    fees_payable: NotNegative = ZERO
    units: NotNegative | None = None

    @model_validator(mode="after")
    def _obligations_are_distinct(self) -> Self:
        if len({item.obligation for item in self.obligations}) < len(self.obligations):
            raise BadEvent("obligations", "two have the same name")
        return self


class Price(BaseEvent):
    """The last price, in the instrument's currency. Bonds are at full price."""

    type: Literal["price"]
    instrument: Name
    price: NotNegative


class ExchangeRate(BaseEvent):
    """Yuan for one unit of a currency."""

    type: Literal["fx"]
    currency: Currency
    rate: Positive

    @model_validator(mode="after")
    def _yuan_is_one(self) -> Self:
        if self.currency == "CNY" and self.rate != 1:
            raise BadEvent("rate", "must be 1 for CNY")
        return self


class DayClose(DatedEvent):
    """Ends a trading day. The last prices before it are the closing and settlement prices."""

    type: Literal["day_close"]


class Trade(FundEvent):
    instrument: Name
    side: TradeSide
    quantity: Positive = Field(description="Units; yuan for repo and deposits")
    price: NotNegative = Field(description="For repo and deposits, the annual rate in percent")
    effect: Literal["open", "close"] | None = Field(None, description="For futures and options")
    counterparty: Name | None = None
    maturity: Day | None = None
    collateral: Collaterals = ()
    rollover: StrictBool = Field(False, description="It extends a repo that is maturing")


class Order(Trade):
    """Asks for a decision."""

    type: Literal["order"]
    order: Name

    @model_validator(mode="after")
    def _has_a_price(self) -> Self:
        if self.side in ("buy", "sell") and not self.price:
            raise BadEvent("price", "must be greater than 0")
        return self


class Cancel(FundEvent):
    """Frees the room that an accepted order still holds."""

    type: Literal["cancel"]
    order: Name


class Fill(Trade):
    """A trade that happened. It is booked whatever became of its order."""

    type: Literal["fill"]
    order: Name | None = None
    fees: NotNegative = Field(ZERO, description="Yuan")
    trade_date: Day | None = Field(None, description="For one reported after its day closed")


class UnitFlow(FundEvent):
    """A confirmed subscription or redemption."""

    type: Literal["subscription", "redemption"]
    amount: Positive
    units: Positive
    settles: Day


class MarginTransfer(FundEvent):
    """Money moved between the bank and the derivatives account."""

    type: Literal["margin_transfer"]
    amount: Number = Field(description="Into the derivatives account; negative for out of it")


Reason = Literal[
    "buy", "sell", "lend", "borrow", "maturity", "subscription", "redemption", "opening"
]


class Settlement(FundEvent):
    """Confirms an obligation, cash and securities together, or reports that it failed."""

    type: Literal["settlement"]
    obligation: Name = Field(description="The id of the fill, subscription or redemption")
    status: Literal["settled", "failed"]
    reason: Reason | None = Field(None, description="Picks one where several share the id")


Event = (
    Issuer
    | Instrument
    | Fund
    | MemberList
    | Holders
    | CalendarUpdate
    | Opening
    | Price
    | ExchangeRate
    | DayClose
    | Order
    | Cancel
    | Fill
    | UnitFlow
    | MarginTransfer
    | Settlement
)

# In the order that breaks a tie in time: an order is judged on everything else of that instant.
INPUT_TOPICS: dict[str, tuple[type[Event], ...]] = {
    "reference": (Issuer, Instrument, Fund, MemberList, Holders, CalendarUpdate, Opening),
    "trades": (Fill,),
    "settlements": (UnitFlow, MarginTransfer, Settlement),
    "market-data": (Price, ExchangeRate, DayClose),
    "orders": (Order, Cancel),
}
MODELS: dict[str, type[Event]] = {
    name: model
    for model in get_args(Event)
    for name in get_args(model.model_fields["type"].annotation)
}
TOPIC_OF: dict[str, str] = {
    name: topic
    for name, model in MODELS.items()
    for topic, models in INPUT_TOPICS.items()
    if model in models
}
