"""Compiles a `where` to a test with three answers: yes, no, or the fact that is missing."""

import operator
from collections.abc import Callable, Container
from datetime import date
from typing import Any, NamedTuple, Protocol

from fundwarden.mandates.language import Document, MandateError, RatingRange, TermRange, Where
from fundwarden.model.calendar import Calendar, Period
from fundwarden.model.parsing import suggestion
from fundwarden.model.vocabulary import RATINGS


class Missing(NamedTuple):
    subject: str
    fact: str

    def __str__(self) -> str:
        return f"{self.fact} of {self.subject}"


class Subject(Protocol):
    """One line of a book, as a mandate sees it."""

    calendar: Calendar

    def fact(self, name: str) -> Any:
        """The fact's value, or Missing."""

    def members(self, list_name: str) -> Container[str] | Missing: ...


Test = Callable[[Subject], bool | Missing]

_CHOICES = ("kind", "side", "market", "right", "underlying", "issuer_kind", "counterparty_kind")
_FLAGS = (
    "suspended",
    "defaulted",
    "locked_up",
    "outright",
    "rollover",
    "open_ended",
    "tracks_index",
)


def compile_where(where: Where, document: Document, inside: tuple[str, ...] = ()) -> Test:
    tests: list[Test] = []
    for name in (*_CHOICES, *_FLAGS):
        if (wanted := getattr(where, name)) is not None:
            allowed = frozenset(wanted if name in _CHOICES else [wanted])
            tests.append(_fact_test(name, allowed))
    for name in where.is_:
        if name in inside:
            raise MandateError(f"class {name} refers to itself")
        if name not in document.classes:
            raise MandateError(f"class {name} is not defined{suggestion(name, document.classes)}")
        tests.append(compile_where(document.classes[name], document, (*inside, name)))
    for name, ratings in (("rating", where.rating), ("issuer_rating", where.issuer_rating)):
        if ratings:
            tests.append(_fact_test(name, _ratings_in(ratings)))
    for start, terms in (("today", where.remaining), ("trade_date", where.term)):
        if terms:
            tests.extend(_term_tests(start, terms))
    if where.in_list:
        tests.append(_list_test(where.in_list, where.in_list in document.optional_lists))
    if where.any is not None:
        options = [compile_where(option, document, inside) for option in where.any]
        tests.append(_combined(options, decisive=True))
    if where.not_:
        tests.append(_negated(compile_where(where.not_, document, inside)))
    return all_of(tests)


def all_of(tests: list[Test]) -> Test:
    return tests[0] if len(tests) == 1 else _combined(tests, decisive=False)


def _combined(tests: list[Test], *, decisive: bool) -> Test:
    """One decisive answer settles it, whatever else is missing."""

    def test(subject: Subject) -> bool | Missing:
        missing = None
        for each in tests:
            answer = each(subject)
            if answer is decisive:
                return decisive
            if missing is None and isinstance(answer, Missing):
                missing = answer
        return missing or not decisive

    return test


def _negated(inner: Test) -> Test:
    def test(subject: Subject) -> bool | Missing:
        answer = inner(subject)
        return answer if isinstance(answer, Missing) else not answer

    return test


def _fact_test(name: str, allowed: frozenset[object]) -> Test:
    def test(subject: Subject) -> bool | Missing:
        value = subject.fact(name)
        return value if isinstance(value, Missing) else value in allowed

    return test


def _ratings_in(wanted: RatingRange) -> frozenset[object]:
    best = RATINGS.index(wanted.below) + 1 if wanted.below else 0
    worst = RATINGS.index(wanted.at_least) + 1 if wanted.at_least else len(RATINGS)
    return frozenset(RATINGS[best:worst])


def _term_tests(start: str, wanted: TermRange) -> list[Test]:
    def against(period: Period, compare: Callable[[date, date], bool]) -> Test:
        def test(subject: Subject) -> bool | Missing:
            maturity, first = subject.fact("maturity"), subject.fact(start)
            for day in (maturity, first):
                if isinstance(day, Missing):
                    return day
            return compare(maturity, subject.calendar.add(first, period))

        return test

    pairs = (
        (wanted.at_least, operator.ge),
        (wanted.at_most, operator.le),
        (wanted.over, operator.gt),
    )
    return [against(period, compare) for period, compare in pairs if period]


def _list_test(name: str, optional: bool) -> Test:
    def test(subject: Subject) -> bool | Missing:
        members, instrument = subject.members(name), subject.fact("instrument")
        if isinstance(members, Missing):
            return False if optional else members
        return instrument if isinstance(instrument, Missing) else instrument in members

    return test
