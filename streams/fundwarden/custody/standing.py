"""Reads a fund's summary and statement, with its custody checks, changing nothing."""

from datetime import date
from decimal import Decimal, localcontext
from typing import get_args

from fundwarden.custody import fees, payments, yields
from fundwarden.custody.cases import in_words
from fundwarden.custody.custodian import Custodian
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import fen, fixed, shown
from fundwarden.custody.ladder import Column, ladder
from fundwarden.custody.records import Valuation
from fundwarden.custody.share_classes import unit_nav
from fundwarden.custody.valuation_alerts import deviation
from fundwarden.engine.engine import Engine
from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.statement import statement_of
from fundwarden.engine.summary import summary_of
from fundwarden.model import statement as shapes
from fundwarden.model.numbers import EXACT, ZERO, plain

_MOST_INSTRUCTIONS, _INCOME_DAYS = 200, 7


def dossier_of(engine: Engine, fund: str) -> Dossier | None:
    return engine.dossier(fund) if isinstance(engine, Custodian) else None


def full_summary(
    engine: Engine, portfolio: Portfolio, *, may_be_stale: bool = True
) -> shapes.Summary:
    summary, dossier = (
        summary_of(portfolio, may_be_stale=may_be_stale),
        dossier_of(engine, portfolio.name),
    )
    return summary.model_copy(update={"cases": open_cases(dossier)}) if dossier else summary


def full_statement(engine: Engine, portfolio: Portfolio) -> shapes.Statement:
    statement, dossier = statement_of(portfolio), dossier_of(engine, portfolio.name)
    if dossier is None:
        return statement
    return statement.model_copy(
        update={"cases": open_cases(dossier), "custody": custody_state(dossier)}
    )


def open_cases(dossier: Dossier) -> tuple[shapes.OpenCase, ...]:
    return tuple(
        shapes.OpenCase(
            breach=each.id,
            check=each.check,
            group=each.group,
            clause=each.clause,
            value=each.value,
            grade=each.grade,
            opened=each.opened,
            deadline=each.deadline,
            due=each.due,
            overdue=each.overdue,
            steps=tuple(
                shapes.Step(type=x.type, time=x.time, fund=x.fund, actor=x.actor, text=x.text)
                for x in each.steps
            ),
            **in_words(each).fields,
        )
        for each in dossier.cases.open()
    )


def custody_state(dossier: Dossier) -> shapes.CustodyState:
    ledger = dossier.ledger
    last = dossier.valuations.get(str(ledger.closed)) if ledger else None
    reviews = (each.review for _, each in reversed(dossier.submitted.sorted()))
    with localcontext(EXACT):
        return shapes.CustodyState(
            ladder=_ladder(dossier) if dossier.book.account.closed else (),
            instructions=_instructions(dossier),
            closed=last.date if last else None,
            nav=shown(last.nav) if last else None,
            classes=_classes(dossier, last) if last else (),
            fees=_fees(dossier),
            money_fund=_money_fund(dossier, last) if last and dossier.terms.income else None,
            reviews=tuple(filter(None, reviews)),
        )


def _ladder(dossier: Dossier) -> tuple[shapes.LadderDay, ...]:
    return tuple(
        shapes.LadderDay(
            date=rung.day,
            balance=plain(fen(rung.balance)),
            **{column: plain(fen(rung.amounts.get(column, ZERO))) for column in get_args(Column)},
        )
        for rung in ladder(dossier)
    )


def _instructions(dossier: Dossier) -> tuple[shapes.InstructionState, ...]:
    ended = (payment for payment in dossier.payments.rows.values() if not payment.is_open)
    listed = [*payments.queue(dossier), *sorted(ended, key=lambda payment: -payment.number)]
    return tuple(
        shapes.InstructionState(
            instruction=each.instruction.id,
            kind=each.instruction.kind,
            sender=each.instruction.sender,
            payee=each.instruction.payee_name,
            purpose=each.instruction.purpose,
            received=each.received,
            ruling=each.ruling,
        )
        for each in listed[:_MOST_INSTRUCTIONS]
        if each.ruling
    )


def _classes(dossier: Dossier, last: Valuation) -> tuple[shapes.ClassNav, ...]:
    is_known = last.nav is not None
    return tuple(
        shapes.ClassNav(
            share_class=name or None,
            units=shown(each.units),
            nav=plain(each.nav) if is_known else None,
            unit_nav=fixed(unit_nav(dossier, each), dossier.terms.nav.decimals)
            if is_known
            else None,
        )
        for name, each in sorted(last.classes.items())
    )


def _fees(dossier: Dossier) -> tuple[shapes.FeeMonth, ...]:
    rows = []
    for (month, fee), row in fees.by_month(dossier).items():
        first, last = fees.window(dossier, month)
        accrued = plain(row.accrued) if row.is_known else None
        rows.append(
            shapes.FeeMonth(
                fee=fee,
                month=month,
                accrued=accrued,
                paid=plain(row.paid),
                first_day=first,
                last_day=last,
            )
        )
    return tuple(rows)


def _money_fund(dossier: Dossier, last: Valuation) -> shapes.MoneyFund:
    week: list[Decimal] = [x.per_10k for x in yields.week(dossier.incomes.rows, last.date) or ()]
    eve = dossier.calendar.on_or_before(last.date - date.resolution)
    before = max((x for x in dossier.valuations.rows if x < str(last.date)), default=str(eve))
    incomes = dossier.incomes.sorted()
    count = max(_INCOME_DAYS, sum(day > before for day, _ in incomes))
    return shapes.MoneyFund(
        shadow_nav=shown(last.shadow_nav),
        deviation=shown(deviation(last)),
        incomes={date.fromisoformat(day): plain(x.per_10k) for day, x in incomes[-count:]},
        simple_yield=plain(yields.seven_day(week, "monthly")) if week else None,
        compound_yield=plain(yields.seven_day(week, "daily")) if week else None,
        stepped_down=dossier.ledger is not None and dossier.ledger.stepped_down,
    )
