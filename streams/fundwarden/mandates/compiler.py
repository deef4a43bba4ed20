"""Turns a mandate document into running totals and the rules that read them."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from typing import cast, get_args

from fundwarden.mandates.conditions import Test, all_of, compile_where
from fundwarden.mandates.language import (
    Amount,
    Document,
    Entry,
    Grouping,
    Limit,
    MandateError,
    Measure,
    Parameter,
    Size,
    Term,
    Where,
)
from fundwarden.mandates.rules import (
    BOOK_TOTALS,
    CEILING,
    FLOOR,
    Across,
    Addend,
    Mandate,
    Rule,
    RuleSet,
)
from fundwarden.model.numbers import ZERO
from fundwarden.model.parsing import suggestion

_SIZE_TITLES: dict[str, str] = {
    "outstanding": "the units in issue",
    "shares_outstanding": "the company's shares in issue",
    "float_shares": "the company's floating shares",
    "abs_outstanding": "the originator's ABS in issue",
    "net_assets": "its net assets at the last year end",
    "quarter_net_assets": "its net assets at the last quarter end",
}
# By default the early warning comes a tenth of the bound before it, and at most two points.
_NEAR_SHARE, _NEAR_AT_MOST = Decimal("0.1"), Decimal("0.02")
_REARM_DISTANCE = Decimal("1.5")


def parameters_of(document: Document) -> set[str]:
    measures = [m for limit in document.limits.values() for m in _parts(limit).values()]
    figures = [*document.fees.values(), *(b for m in measures for b in (m.min, m.max))]
    return {figure.parameter for figure in figures if isinstance(figure, Parameter)}


def check_definitions(document: Document) -> None:
    """Report a mistake in a class or sum where it was made, even if no limit uses it."""
    builder, field = _Builder(document, {}), ""
    try:
        for name, where in document.classes.items():
            field = f"classes.{name}"
            compile_where(where, document, (name,))
        for name in document.sums:
            field = f"sums.{name}"
            builder.total(name, [Term(add=name)])
    except MandateError as error:
        raise MandateError(f"{field}: {error}") from None


def compile_mandate(document: Document, parameters: Mapping[str, Decimal]) -> Mandate:
    builders: dict[Across, _Builder] = {"fund": _Builder(document, parameters)}
    for name in BOOK_TOTALS:
        builders["fund"].total(name, [Term(add=name)])
    for name, limit in document.limits.items():
        builder = builders.setdefault(limit.across, _Builder(document, parameters))
        try:
            for part, measure in _parts(limit).items():
                builder.add(name, f"{name}/{part}" if part else name, limit, measure)
        except MandateError as error:
            raise MandateError(f"limits.{name}: {error}") from None
    rates = (_figure(rate, parameters) for rate in document.fees.values())
    return Mandate(
        name=document.name,
        rule_sets={across: builder.rule_set() for across, builder in builders.items()},
        fee_rates=tuple(rate for rate in rates if rate),
        not_monitored=tuple(key for builder in builders.values() for key in builder.not_monitored),
    )


def _parts(limit: Limit) -> dict[str, Measure]:
    """A part takes from its limit whatever it does not say itself."""
    shared = {name: getattr(limit, name) for name in Measure.model_fields}
    return {
        name: part.model_copy(
            update={key: value for key, value in shared.items() if getattr(part, key) is None}
        )
        for name, part in (limit.parts or {"": Measure()}).items()
    }


def _figure(given: Decimal | Parameter, parameters: Mapping[str, Decimal]) -> Decimal | None:
    return parameters.get(given.parameter) if isinstance(given, Parameter) else given


def _check(limit: Limit, measure: Measure) -> None:
    sized = measure.over in _SIZE_TITLES
    bounded = measure.min is not None or measure.max is not None
    shared = limit.across != "fund"
    mistakes = {
        "title is missing": not measure.title,
        "forbid takes no count, over, min or max": measure.forbid
        and (measure.count or measure.over or bounded),
        "needs either forbid, or count, over and a min or max": not measure.forbid
        and not (measure.count and measure.over and bounded),
        "over_by and a size in over both need by": (measure.over_by or sized) and not measure.by,
        "a limit with by takes only max": measure.by and measure.min is not None,
        "a limit with less_shortfall takes only min": measure.less_shortfall
        and measure.max is not None,
        "a limit across funds takes no parameter or build-up period": shared
        and (limit.floor_waits_for_build_up or Parameter in map(type, (measure.min, measure.max))),
    }
    for mistake, made in mistakes.items():
        if made:
            raise MandateError(mistake)


class _Builder:
    def __init__(self, document: Document, parameters: Mapping[str, Decimal]) -> None:
        self._document = document
        self._parameters = parameters
        self._totals: dict[str, list[Addend]] = {}
        self._rules: list[Rule] = []
        self.not_monitored: list[str] = []

    def rule_set(self) -> RuleSet:
        addends = (addend for addends in self._totals.values() for addend in addends)
        return RuleSet(tuple(self._rules), tuple(addends))

    def add(self, name: str, key: str, limit: Limit, measure: Measure) -> None:
        _check(limit, measure)
        bounds = {FLOOR: measure.min, CEILING: ZERO if measure.forbid else measure.max}
        low, high = (None if b is None else _figure(b, self._parameters) for b in bounds.values())
        if low is not None and high is not None and low > high:
            raise MandateError("min is above max")
        for sign, given in bounds.items():
            if given is None:
                continue
            rule_key = f"{key}/{'max' if sign == CEILING else 'min'}"
            bound = _figure(given, self._parameters)
            if bound is None:
                self.not_monitored.append(rule_key)
                # Compiled all the same, so that a mistake in it shows at once.
                _Builder(self._document, {})._rule(name, key, rule_key, limit, measure, sign, ZERO)
            else:
                self._rules.append(self._rule(name, key, rule_key, limit, measure, sign, bound))

    def _rule(
        self,
        name: str,
        key: str,
        rule_key: str,
        limit: Limit,
        measure: Measure,
        sign: int,
        bound: Decimal,
    ) -> Rule:
        terms = [measure.forbid] if measure.forbid else measure.count or []
        size = cast(Size, measure.over) if measure.over in _SIZE_TITLES else None
        counts = [self.total(f"count/{key}", terms, measure.by, size)]
        if shortfall := measure.less_shortfall:
            due = [
                t.model_copy(update={"add": t.subtract, "subtract": t.add}) for t in shortfall.due
            ]
            counts.append(self.total(f"net/{key}", [*terms, *shortfall.held, *due]))
        base, base_title = None, _SIZE_TITLES.get(size or "", "")
        if measure.over and not size:
            if measure.over not in self._document.sums:
                known = [*self._document.sums, *_SIZE_TITLES]
                raise MandateError(
                    f"over: {measure.over} is unknown{suggestion(measure.over, known)}"
                )
            base_name = f"base/{key}" if measure.over_by else measure.over
            base = self.total(base_name, [Term(add=measure.over)], measure.over_by)
            base_title = self._document.sums[measure.over].title
        gate = None
        if measure.while_holding:
            gate = self.total(f"gate/{key}", [Term(add="quantity", where=measure.while_holding)])
        cure = limit.cure or self._document.cure
        suspended = None
        if cure.paused_by_suspension and sign == CEILING:
            only = Where(suspended=True)
            suspended = self.total(f"suspended/{key}", terms, measure.by, only=only)
        near = min(bound * _NEAR_SHARE, _NEAR_AT_MOST) if measure.near is None else measure.near
        buffer = self._document.buffer if limit.buffer is None else limit.buffer
        waits = limit.floor_waits_for_build_up and sign == FLOOR
        return Rule(
            key=rule_key,
            limit=name,
            clause=limit.clause,
            title=measure.title or name,
            sign=sign,
            bound=bound,
            order_bound=bound * (1 - sign * buffer),
            warning_level=bound - sign * near,
            rearm_level=bound - sign * near * _REARM_DISTANCE,
            counts=tuple(counts),
            grouped=measure.by is not None,
            base=base,
            base_grouped=measure.over_by is not None,
            size=size,
            base_title=base_title,
            gate=gate,
            suspended=suspended,
            end_of_day=limit.end_of_day,
            warns_only=limit.before_trade == "warn",
            build_up=self._document.build_up if waits else None,
            cure=cure,
        )

    def total(
        self,
        name: str,
        terms: list[Term],
        by: Grouping | None = None,
        size: Size | None = None,
        only: Where | None = None,
    ) -> str:
        """Define a running total, and give the name under which it is kept."""
        first = terms[0]
        named = first.add in self._document.sums and first.where is None and first.from_ is None
        if len(terms) == 1 and first.add and named and not by and not only:
            name = first.add
        if name not in self._totals:
            tests = [compile_where(only, self._document)] if only else []
            self._totals[name] = [
                Addend(name, entry, amount, sign, test, by, size)
                for entry, amount, sign, test in self._flatten(terms, 1, tests, ())
            ]
        return name

    def _flatten(
        self, terms: list[Term], sign: int, tests: list[Test], inside: tuple[str, ...]
    ) -> Iterator[tuple[Entry, Amount, int, Test]]:
        sums = self._document.sums
        for term in terms:
            name = term.add or term.subtract or ""
            signed = sign if term.add else -sign
            narrowed = [*tests, compile_where(term.where, self._document)] if term.where else tests
            if name in get_args(Amount):
                for entry in term.from_ or ["holdings"]:
                    yield entry, cast(Amount, name), signed, all_of(narrowed)
            elif name not in sums:
                hint = suggestion(name, [*sums, *get_args(Amount)])
                raise MandateError(f"{name} is neither an amount nor a sum{hint}")
            elif name in inside:
                raise MandateError(f"sum {name} refers to itself")
            elif term.from_:
                raise MandateError(f"from goes with an amount, and {name} is a sum")
            else:
                yield from self._flatten(sums[name].terms, signed, narrowed, (*inside, name))
