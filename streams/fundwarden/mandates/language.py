"""The shape of a mandate file. docs/mandates.md explains it."""

import re
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from fundwarden.model.calendar import Period
from fundwarden.model.vocabulary import RATINGS, HoldingSide, IssuerKind, Kind, Market, Right

# The parts of a book that a term can draw on.
Entry = Literal[
    "holdings",
    "cash",
    "derivatives_account",
    "receivables",
    "payables",
    "fees_payable",
    "previous_nav",
    "turnover",
    "collateral",
]
Amount = Literal[
    "asset",
    "liability",
    "value",
    "quantity",
    "unpledged_value",
    "unpledged_quantity",
    "underlying_quantity",
    "notional",
    "premium",
    "margin",
]
Grouping = Literal["instrument", "issuer", "originator", "counterparty", "underlying"]
# What a group itself has in issue, or is worth.
Size = Literal[
    "outstanding",
    "shares_outstanding",
    "float_shares",
    "abs_outstanding",
    "net_assets",
    "quarter_net_assets",
]


class MandateError(ValueError):
    """A mandate that cannot be used. The message names the file and the field."""


def _percent(value: Any) -> Decimal:
    if not isinstance(value, str) or not re.fullmatch(r"[0-9]{1,6}(\.[0-9]{1,8})? ?%", value):
        raise ValueError("must be a percentage, such as 10%")
    return Decimal(value[:-1]).scaleb(-2)


def _below_all(value: Decimal) -> Decimal:
    if value >= 1:
        raise ValueError("must be less than 100%")
    return value


def _period(value: Any) -> Period:
    found = re.fullmatch(r"([0-9]{1,3}) (day|trading day|month|year)s?", str(value))
    if not found:
        raise ValueError("must be a number of days, trading days, months or years")
    length, unit = int(found[1]), found[2]
    if unit in ("month", "year"):
        return Period(length * (12 if unit == "year" else 1), "months")
    return Period(length, "days" if unit == "day" else "trading days")


def _rating(value: Any) -> Any:
    if value not in RATINGS:
        raise ValueError("must be a long-term rating, such as BBB")
    return value


_ONE_OR_MANY = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Percent = Annotated[Decimal, BeforeValidator(_percent)]
Buffer = Annotated[Percent, AfterValidator(_below_all)]
Length = Annotated[Period, BeforeValidator(_period)]
Rating = Annotated[str, BeforeValidator(_rating)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class RatingRange(Section):
    at_least: Rating | None = None
    below: Rating | None = None


class TermRange(Section):
    at_least: Length | None = None
    at_most: Length | None = None
    over: Length | None = None


class Where(Section):
    """A test of one line of the book. Every condition given must hold."""

    is_: Annotated[list[str], _ONE_OR_MANY] = Field(default_factory=list, alias="is")
    not_: "Where | None" = Field(None, alias="not")
    any: "list[Where] | None" = None
    kind: Annotated[list[Kind], _ONE_OR_MANY] | None = None
    market: Annotated[list[Market], _ONE_OR_MANY] | None = None
    side: Annotated[list[HoldingSide], _ONE_OR_MANY] | None = None
    right: Annotated[list[Right], _ONE_OR_MANY] | None = None
    underlying: Annotated[list[str], _ONE_OR_MANY] | None = None
    issuer_kind: Annotated[list[IssuerKind], _ONE_OR_MANY] | None = None
    counterparty_kind: Annotated[list[IssuerKind], _ONE_OR_MANY] | None = None
    suspended: bool | None = None
    defaulted: bool | None = None
    locked_up: bool | None = None
    outright: bool | None = None
    rollover: bool | None = None
    open_ended: bool | None = None
    tracks_index: bool | None = None
    rating: RatingRange | None = None
    issuer_rating: RatingRange | None = None
    remaining: TermRange | None = None
    term: TermRange | None = None
    in_list: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _class_name(cls, data: Any) -> Any:
        return {"is": data} if isinstance(data, str) else data


class Term(Section):
    """An amount of the lines that match, or another sum, added or subtracted."""

    add: str | None = None
    subtract: str | None = None
    from_: Annotated[list[Entry], _ONE_OR_MANY] | None = Field(None, alias="from")
    where: Where | None = None

    @model_validator(mode="before")
    @classmethod
    def _sum_name(cls, data: Any) -> Any:
        return {"add": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _one_sign(self) -> Self:
        if (self.add is None) == (self.subtract is None):
            raise ValueError("needs exactly one of add and subtract")
        return self


Terms = Annotated[list[Term], Field(min_length=1), _ONE_OR_MANY]


class Sum(Section):
    title: str
    terms: Terms


class Parameter(Section):
    """A figure that the fund event supplies."""

    parameter: str


class Shortfall(Section):
    """How far `due` passes `held`; zero if it does not."""

    due: Terms
    held: Terms


class Cure(Section):
    within: Literal["none", "freeze"] | Length
    counted_from: Literal["breach", "rating"] = "breach"
    paused_by_suspension: bool = False


class Measure(Section):
    """What a limit, or one part of it, counts and allows."""

    title: str | None = None
    count: Terms | None = None
    less_shortfall: Shortfall | None = None
    by: Grouping | None = None
    over: str | None = Field(None, description="A sum, or a size of the group")
    over_by: Grouping | None = Field(None, description="Groups the sum in `over` too")
    min: Percent | Parameter | None = None
    max: Percent | Parameter | None = None
    forbid: Term | None = None
    while_holding: Where | None = None
    near: Percent | None = None


class Limit(Measure):
    clause: str
    parts: dict[str, Measure] | None = None
    across: Literal["fund", "custodian", "manager"] = "fund"
    end_of_day: bool = False
    before_trade: Literal["reject", "warn"] = "reject"
    buffer: Buffer | None = None
    floor_waits_for_build_up: bool = False
    cure: Cure | None = None


class Document(Section):
    name: str
    title: str
    build_up: Length | None = None
    cure: Cure
    buffer: Buffer = Decimal(0)
    fees: dict[str, Percent | Parameter] = Field(default_factory=dict)
    optional_lists: list[str] = Field(default_factory=list)
    classes: dict[str, Where]
    sums: dict[str, Sum]
    limits: dict[str, Limit]
