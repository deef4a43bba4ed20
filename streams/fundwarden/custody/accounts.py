"""Does a fund's accounts at a close: fees by class, a money fund's income, and the NAV."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal

from fundwarden.custody import amortisation, fees, share_classes
from fundwarden.custody.charges import Charge, Earned, charges
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import total
from fundwarden.custody.ladder import margin_short
from fundwarden.custody.pricing import value_book
from fundwarden.custody.records import Income, Ledger, Valuation
from fundwarden.custody.share_classes import Classes
from fundwarden.engine.conventions import days_after
from fundwarden.model.calendar import DAY
from fundwarden.model.events import Opening
from fundwarden.model.numbers import divide

KEPT_CLOSES = 5
_KEPT_INCOMES = 45 * DAY


def start(dossier: Dossier, day: date, opening: Opening | None) -> None:
    """From the book as it stands at a close."""
    if dossier.terms.income:
        amortisation.start(dossier, day)
    for past in opening.incomes if opening else ():
        full = past.per_10k if past.at_full_fee is None else past.at_full_fee
        dossier.incomes.put(
            str(past.date), Income(past.per_10k, full) if past.date <= day else None
        )
    classes, valuation = share_classes.opening_classes(dossier, opening), _value(dossier, day)
    fees_from, old = fees.start(dossier, opening, day), dossier.ledger
    stepped_down = old is not None and old.stepped_down
    dossier.ledger = Ledger(day, None, None, fees_from, stepped_down=stepped_down)
    _record(dossier, valuation, share_classes.shared_out(classes, valuation.nav, {}))


def close(dossier: Dossier, ledger: Ledger, day: date) -> None:
    book, classes = dossier.book, share_classes.after_flows(dossier)
    own_costs = share_classes.distribute(dossier, classes, day)
    if dossier.terms.income:
        amortisation.roll(dossier, day, ledger.closed)
    before_fees, days = _value(dossier, day), days_after(ledger.closed, day)
    earned = _earned(dossier, ledger, before_fees.nav, days) if dossier.terms.income else {}
    charged = charges(dossier, days, fees.base(dossier), earned)
    fees.post(dossier, charged, day)
    for charge in charged:
        dossier.incomes.put(str(charge.day), charge.income)
        for (share_class, _), amount in charge.fees.items():
            if share_class is not None:
                own_costs[share_class] += amount
    cost = _cost(charged)
    book.set_account(fees_payable=book.account.fees_payable + cost)
    dossier.portfolio.update()
    nav = None if before_fees.nav is None else before_fees.nav - cost
    dossier.ledger = replace(ledger, closed=day, stepped_down=charged[-1].stepped_down)
    _record(
        dossier, replace(before_fees, nav=nav), share_classes.shared_out(classes, nav, own_costs)
    )


def _cost(charged: Sequence[Charge]) -> Decimal:
    return total(amount for charge in charged for amount in charge.fees.values())


def _value(dossier: Dossier, day: date) -> Valuation:
    carried = amortisation.carried(dossier) if dossier.terms.income else None
    return value_book(dossier.book, day, carried)


def _earned(
    dossier: Dossier, ledger: Ledger, nav: Decimal | None, days: list[date]
) -> dict[date, Earned]:
    """Holidays earn what the last close foresaw. The trading days take the rest."""
    holidays = {day: x for day, x in ledger.ahead.items() if day in days[:-1]}
    earned = {day: Earned(x, ledger.units) for day, x in holidays.items() if ledger.units}
    units = dossier.book.account.units
    if nav is None or ledger.nav is None or not units:
        return earned
    flows = share_classes.unit_flows(dossier)
    paid_in = total(x.amount if x.type == "subscription" else -x.amount for x in flows)
    rest = nav - ledger.nav - paid_in - total(holidays.values())
    each = Earned(divide(rest, len(days) - len(holidays), 2), units)
    return earned | {day: each for day in days if day not in holidays}


def _record(dossier: Dossier, valuation: Valuation, classes: Classes) -> None:
    day, ledger, is_money_fund = valuation.date, dossier.ledger, dossier.terms.income is not None
    assert ledger
    for name in {*dossier.classes.rows, *classes}:
        dossier.classes.put(name, classes.get(name))
    dossier.ledger = replace(
        ledger,
        nav=valuation.nav,
        units=dossier.book.account.units,
        margin_call=margin_short(dossier),
        ahead=amortisation.earnings_ahead(dossier, day) if is_money_fund else {},
    )
    shadow = value_book(dossier.book, day).nav if is_money_fund else None
    recorded = replace(valuation, classes=classes, fees=fees.payable(dossier), shadow_nav=shadow)
    dossier.valuations.put(str(day), recorded)
    for key in sorted(dossier.valuations.rows)[:-KEPT_CLOSES]:
        dossier.valuations.put(key, None)
    for key in [key for key in dossier.incomes.rows if key < str(day - _KEPT_INCOMES)]:
        dossier.incomes.put(key, None)
