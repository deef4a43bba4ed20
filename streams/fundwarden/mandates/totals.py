"""Flattens a mandate's sums into the addends of running totals."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import cast, get_args

from fundwarden.mandates.conditions import Test, all_of, compile_where
from fundwarden.mandates.language import Amount, Document, Grouping, MandateError, Size, Term
from fundwarden.mandates.rules import Addend
from fundwarden.model.fields import MAX_DIGITS
from fundwarden.model.numbers import ONE
from fundwarden.model.parsing import suggestion

_SETTLING = ("cash", "receivables", "subscriptions", "payables")


def negated(terms: Sequence[Term]) -> list[Term]:
    return [term.model_copy(update={"add": term.subtract, "subtract": term.add}) for term in terms]


class Totals:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._totals: dict[str, list[Addend]] = {}

    @property
    def addends(self) -> tuple[Addend, ...]:
        return tuple(addend for addends in self._totals.values() for addend in addends)

    def settles(self, names: Iterable[str | None]) -> bool:
        """Whether settling a trade can move any of these totals."""
        return any(x.entry in _SETTLING for name in names if name for x in self._totals[name])

    def define(
        self,
        name: str,
        terms: Sequence[Term],
        by: Grouping | None = None,
        size: Size | None = None,
        only: Sequence[Test] = (),
    ) -> str:
        """Give the name under which the total is kept: a plain sum is kept once, under its own."""
        first = terms[0]
        narrowed = first.where or first.from_ or first.times or by or only
        if len(terms) == 1 and first.add and first.add in self._document.sums and not narrowed:
            name = first.add
        if name not in self._totals:
            root = Addend(name, "holdings", "value", ONE, None, all_of([]), by, size)
            self._totals[name] = list(self._flatten(terms, root, list(only), ()))
        return name

    def excess(self, name: str, count: Sequence[Term], share: Decimal, of: Sequence[Term]) -> str:
        """A total that is above zero while `count` is more than that share of `of`."""
        root = Addend(name, "holdings", "value", ONE, None, all_of([]), None, None)
        self._totals[name] = [
            *self._flatten(count, root, [], ()),
            *self._flatten(of, root._replace(factor=-share), [], ()),
        ]
        return name

    def _flatten(
        self, terms: Sequence[Term], outer: Addend, tests: list[Test], inside: tuple[str, ...]
    ) -> Iterator[Addend]:
        sums = self._document.sums
        for term in terms:
            name = term.add or term.subtract or ""
            addend = outer._replace(factor=outer.factor if term.add else -outer.factor)
            if isinstance(term.times, Decimal):
                addend = addend._replace(factor=addend.factor * term.times)
                if addend.factor and not -MAX_DIGITS <= addend.factor.adjusted() < MAX_DIGITS:
                    problem = f"multiplies {name} by more than {MAX_DIGITS} digits up or down"
                    raise MandateError(f"times, with those around it, {problem}")
            elif term.times and addend.weight:
                raise MandateError(f"{name} is weighted by days twice")
            elif term.times:
                addend = addend._replace(weight=term.times)
            narrowed = [*tests, compile_where(term.where, self._document)] if term.where else tests
            if name in get_args(Amount):
                amount, test = cast(Amount, name), all_of(narrowed)
                for entry in term.from_ or ["holdings"]:
                    yield addend._replace(entry=entry, amount=amount, test=test)
            elif name not in sums:
                hint = suggestion(name, [*sums, *get_args(Amount)])
                raise MandateError(f"{name} is neither an amount nor a sum{hint}")
            elif name in inside:
                raise MandateError(f"sum {name} refers to itself")
            elif term.from_:
                raise MandateError(f"from goes with an amount, and {name} is a sum")
            else:
                yield from self._flatten(sums[name].terms, addend, narrowed, (*inside, name))
