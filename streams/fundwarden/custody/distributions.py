"""Checks a distribution plan against par and profit, and a carry-over against the income."""

from collections.abc import Iterator
from decimal import Decimal

from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import fen, shown, total, yuan
from fundwarden.custody.records import Valuation
from fundwarden.custody.share_classes import key_of, unit_nav
from fundwarden.custody.verdicts import Outcome, joined, worst
from fundwarden.engine.wording import Words
from fundwarden.model.custody import PlannedClass
from fundwarden.model.events import CarryOver, DistributionPlan
from fundwarden.model.numbers import ZERO
from fundwarden.model.outputs import Figure, Result


def check_plan(dossier: Dossier, plan: DistributionPlan, ours: Valuation) -> Outcome:
    """`ours` in each figure is the most that may be paid, and `theirs` what is planned."""
    figures = tuple(figure for item in plan.classes for figure in _figures(dossier, item, ours))
    faults = [_in_words(figure) for figure in figures if figure.result != "agreed"]
    words = Words(
        f"The distribution on the figures of {plan.date}", f"以 {plan.date} 为基准日的分配方案"
    )
    if not faults:
        return Outcome("agreed", words + Words(" is agreed", "复核一致"), figures)
    return Outcome(
        worst(figures), words + Words(" is not agreed: ", "未通过复核：") + joined(faults), figures
    )


def check_carry_over(dossier: Dossier, event: CarryOver, ours: Valuation) -> Outcome:
    units = [each.units for each in ours.classes.values()]
    own = None if ours.nav is None or None in units else ours.nav - total(x or ZERO for x in units)
    result: Result = "unknown" if own is None else "agreed" if own == event.units else "error"
    figure = Figure(name="units", ours=shown(own), theirs=shown(event.units), result=result)
    income = (
        Words("unknown", "未知") if own is None else Words(f"{yuan(own)} yuan", f" {yuan(own)} 元")
    )
    words = Words(
        f"{yuan(event.units)} units were carried over; unpaid at {event.date}: {income.en}",
        f"结转份额 {yuan(event.units)} 份；{event.date} 的未付收益为{income.zh}",
    )
    return Outcome(result, words, (figure,))


def _figures(dossier: Dossier, item: PlannedClass, ours: Valuation) -> Iterator[Figure]:
    key, par = key_of(ours.classes, item.share_class), dossier.settings.par
    held = None if key is None or ours.nav is None else ours.classes[key]
    unit = unit_nav(dossier, held) if held else None
    yield _within("above_par", item, None if unit is None else unit - par, item.per_unit)
    if held is None or not held.units:
        return
    profit: Decimal | None = fen(held.nav - held.units * par)
    if item.realised is not None:
        profit = min(item.realised, profit or ZERO)
    elif dossier.terms.distribution.needs_realised:
        profit = None
    yield _within("distributable", item, profit, fen(held.units * item.per_unit))


def _within(name: str, item: PlannedClass, most: Decimal | None, planned: Decimal) -> Figure:
    result: Result = "unknown" if most is None else "agreed" if planned <= most else "error"
    return Figure(
        name=name, group=item.share_class, ours=shown(most), theirs=shown(planned), result=result
    )


def _in_words(figure: Figure) -> Words:
    whose = Words(f"class {figure.group}: ", f"{figure.group} 类") if figure.group else Words()
    most = Words(figure.ours, f" {figure.ours}") if figure.ours else Words("unknown", "未知")
    if figure.name == "above_par":
        return whose + Words(
            f"it pays {figure.theirs} a unit, and unit NAV less par is {most.en}",
            f"每份分配 {figure.theirs}，份额净值减面值为{most.zh}",
        )
    return whose + Words(
        f"it pays {figure.theirs} yuan, and the distributable profit is {most.en}",
        f"分配总额 {figure.theirs} 元，可供分配利润为{most.zh}",
    )
