"""Keeps what others submit until its close has come, reviews it, and publishes the result."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Literal

from fundwarden.custody import distributions, nav_check, reconciliation
from fundwarden.custody.accounts import KEPT_CLOSES
from fundwarden.custody.cases import case
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.records import Carried, Submission, Submitted
from fundwarden.custody.share_classes import check_name
from fundwarden.custody.verdicts import Outcome
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.wording import Words
from fundwarden.model.events import (
    AccountStatement,
    BadEvent,
    CarryOver,
    DistributionPlan,
    NavReport,
)
from fundwarden.model.outputs import Review

Subject = Literal["nav", "reconciliation", "distribution", "carry_over"]
_SUBJECTS: dict[str, Subject] = {
    "nav_report": "nav",
    "statement": "reconciliation",
    "distribution_plan": "distribution",
    "carry_over": "carry_over",
}
CHECKS = {"nav": "nav-error", "distribution": "distribution", "carry_over": "carry-over"}


def validate(dossier: Dossier, event: Submission) -> None:
    book, is_money_fund = dossier.book, dossier.terms.income is not None
    if event.date > book.today and book.account.closed:
        raise BadEvent("date", f"is after the day that the book is in, {book.today}")
    if (
        not dossier.calendar.is_trading_day(event.date)
        and str(event.date) not in dossier.valuations
    ):
        raise BadEvent("date", f"{event.date} is not a trading day")
    if isinstance(event, CarryOver) and not is_money_fund:
        raise BadEvent("type", "carry_over is only for a fund that is valued at amortised cost")
    if isinstance(event, DistributionPlan):
        if is_money_fund:
            raise BadEvent("type", "this fund pays its income by carry_over")
        if event.ex_date < book.today:
            raise BadEvent("ex_date", "has been closed; correct the book with an opening")
        for item in event.classes:
            check_name(dossier, "classes", item.share_class)


def submit(dossier: Dossier, event: Submission, occasion: Occasion) -> None:
    """It takes the place of an earlier one for the same close."""
    key = f"{event.date}\t{event.type}"
    if isinstance(event, AccountStatement):
        parts = (event.positions, event.cash, event.margin, event.trades)
        shape = "".join(str(int(part is not None)) for part in parts)
        key += f"\t{event.source}\t{shape}\t{' '.join(sorted(event.markets or ()))}"
    if isinstance(event, CarryOver):
        dossier.carried.put(event.id, Carried(dossier.book.today, event.units))
    dossier.submitted.put(key, Submitted(event))
    if dossier.ledger and event.date <= dossier.ledger.closed:
        _review(dossier, key, occasion)


def review_waiting(dossier: Dossier, day: date, occasion: Occasion) -> None:
    for key, each in dossier.submitted.sorted():
        if each.review is None and each.event.date <= day:
            _review(dossier, key, occasion)


def review_again(dossier: Dossier, first: date, occasion: Occasion) -> None:
    """Our side has changed from that close on."""
    for key, each in dossier.submitted.sorted():
        if each.review and each.event.date >= first and _can_change(dossier, each.event):
            _review(dossier, key, occasion)


def _can_change(dossier: Dossier, event: Submission) -> bool:
    if isinstance(event, AccountStatement):
        return str(event.date) in dossier.closings
    if isinstance(event, DistributionPlan) and dossier.ledger:
        is_to_come = event.ex_date > dossier.ledger.closed
        return is_to_come and str(event.date) in dossier.valuations
    return isinstance(event, NavReport) and str(event.date) in dossier.valuations


def forget_old(dossier: Dossier) -> None:
    """A close whose trades still differ is kept, so that a late fill can close the break."""
    broken = {each.about[1] for each in dossier.cases.of(reconciliation.TRADE) if not each.closed}
    kept = {*sorted(dossier.closings.rows)[-KEPT_CLOSES:], *broken}
    for name in set(dossier.closings.rows) - kept:
        dossier.closings.put(name, None)
    for key, each in dossier.submitted.sorted():
        if each.review and str(each.event.date) not in kept:
            dossier.submitted.put(key, None)
    oldest = date.fromisoformat(min(dossier.valuations.rows))
    for name, planned in dossier.plans.sorted():
        if planned.is_booked and planned.plan.ex_date <= oldest:
            dossier.plans.put(name, None)
    for name, carried in dossier.carried.sorted():
        if carried.day < oldest:
            dossier.carried.put(name, None)


def _review(dossier: Dossier, key: str, occasion: Occasion) -> None:
    event, old = dossier.submitted[key].event, dossier.submitted[key].review
    outcome, subject, terms = (
        _outcome(dossier, event, occasion),
        _SUBJECTS[event.type],
        dossier.terms,
    )
    if old and (old.figures, old.differences) == (outcome.figures, outcome.differences):
        return
    section = terms.income if subject == "carry_over" else getattr(terms, subject)
    clause = section.clause if section else None
    review = Review(
        id=occasion.output_id("review", dossier.name, key),
        time=occasion.event.time,
        event=occasion.event.id,
        fund=dossier.name,
        subject=subject,
        of=event.id,
        date=event.date,
        result=outcome.result,
        figures=outcome.figures,
        differences=outcome.differences,
        clause=clause,
        **outcome.words.fields,
    )
    occasion.outputs.append(review)
    dossier.submitted.put(key, Submitted(event, review))
    if isinstance(event, DistributionPlan):
        distributions.decide(dossier, event, is_agreed=outcome.result == "agreed")
    if check := CHECKS.get(subject):
        group = str(event.date)
        sizes = (x.deviation for x in outcome.figures if x.result == outcome.result)
        value = max(filter(None, sizes), key=lambda size: abs(Decimal(size)), default=None)
        found = case(check, group, outcome.words, clause=clause, grade=outcome.result, value=value)
        faults = [] if outcome.result == "agreed" else [found]
        dossier.cases.keep(occasion, check, faults, lambda other: other.group == group)


def _outcome(dossier: Dossier, event: Submission, occasion: Occasion) -> Outcome:
    valuation, closing = (
        dossier.valuations.get(str(event.date)),
        dossier.closings.get(str(event.date)),
    )
    if valuation and valuation.unrated:
        lacking = tuple((dossier.name, parameter) for parameter in valuation.unrated)
        valuation = replace(valuation, nav=None, missing=(*lacking, *valuation.missing))
    if isinstance(event, AccountStatement) and closing:
        return reconciliation.check(dossier, event, closing, occasion)
    if isinstance(event, NavReport) and valuation:
        return nav_check.check(dossier, event, valuation)
    if isinstance(event, DistributionPlan) and valuation:
        return distributions.check_plan(dossier, event, valuation)
    if isinstance(event, CarryOver) and valuation:
        return distributions.check_carry_over(dossier, event, valuation)
    words = Words(
        f"Not checked: {event.date} is not among the last {KEPT_CLOSES} closes of our book",
        f"未能复核：{event.date} 不在我方最近 {KEPT_CLOSES} 个日终之内",
    )
    return Outcome("unknown", words)
