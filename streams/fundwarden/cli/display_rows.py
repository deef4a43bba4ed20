"""Words each output as rows of a table: the fund, the outcome, the limit and what happened."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from fundwarden.model.events import Basket, Event, Instruction, Order
from fundwarden.model.numbers import plain
from fundwarden.model.outputs import (
    Alert,
    Decision,
    Difference,
    Estimate,
    Figure,
    Output,
    Review,
    Ruling,
)

_FIGURES = {
    "unit_nav": "unit NAV",
    "per_10k": "income per 10,000 units",
    "seven_day_yield": "seven-day yield",
}
_MOST_DIFFERENCES = 3
Row = tuple[str, str, str, str]


def rows_of(event: Event | None, output: Output, told: list[str]) -> Iterator[Row]:
    """`told` has the words of the ruling or review that came before it from the same event."""
    if isinstance(output, Alert):
        is_repeat = told and output.message.endswith("; ".join(told))
        is_repeat = is_repeat and output.status != "resolved"
        what = f"{output.group}, as above" if is_repeat else output.message
        yield output.fund or output.manager, output.status, output.limit, what
    elif isinstance(output, Decision):
        legs = (
            event.legs if isinstance(event, Basket) else [event] if isinstance(event, Order) else []
        )
        trades = [f"{x.side} {x.quantity:,f} {x.instrument} at {plain(x.price)}" for x in legs[:3]]
        trades += [f"and {len(legs) - 3} more"] if len(legs) > 3 else []
        what = ": ".join(filter(None, (output.order, ", ".join(trades))))
        if output.max_quantity:
            what += f"; at most {output.max_quantity} would pass"
        yield output.fund or "", output.verdict, "", what
        for label, findings in (("", output.violations), ("warning", output.warnings)):
            for finding in findings:
                clause = f" [{finding.clause}]" if finding.clause else ""
                yield "", label, finding.limit, finding.message + clause
    elif isinstance(output, Estimate):
        room = (
            "no limit" if output.room is None else f"{output.room} ({', '.join(output.bound_by)})"
        )
        yield (
            output.fund,
            "what if",
            "",
            f"Would {'pass' if output.would_pass else 'fail'}; room: {room}",
        )
    elif isinstance(output, Ruling):
        yield from _ruling_rows(event, output)
    elif isinstance(output, Review):
        yield from _review_rows(output)
    else:
        yield "", "dead letter", "", f"{output.source}: {output.reason}"


def _review_rows(review: Review) -> Iterator[Row]:
    what = review.message
    # The message gives the figures only where they differ.
    if review.result == "agreed" and (figures := _in_brief(review.figures)):
        what += f": {figures}"
    yield review.fund, review.result, review.subject, what
    for part in review.differences[:_MOST_DIFFERENCES]:
        yield "", "", part.cause, _difference(part)
    if (more := len(review.differences) - _MOST_DIFFERENCES) > 0:
        yield "", "", "", f"and {more} more"


def _in_brief(figures: Iterable[Figure]) -> str:
    named: dict[str, list[str]] = {}
    for figure in figures:
        if figure.name in _FIGURES and figure.ours:
            is_yield = figure.name == "seven_day_yield"
            value = f"{Decimal(figure.ours):.3%}" if is_yield else figure.ours
            value += f" ({figure.group})" if figure.group else ""
            named.setdefault(_FIGURES[figure.name], []).append(value)
    return "; ".join(f"{name} {', '.join(values)}" for name, values in named.items())


def _difference(part: Difference) -> str:
    parts = []
    if part.theirs or part.ours:
        parts.append(f"theirs {part.theirs or 'unknown'}, ours {part.ours or 'unknown'}")
    if part.effect:
        parts.append(f"{Decimal(part.effect):+,.2f} yuan")
    return ": ".join(filter(None, (part.item, "; ".join(parts))))


def _ruling_rows(event: Event | None, ruling: Ruling) -> Iterator[Row]:
    what = ruling.instruction or ruling.event or "(no id)"
    what += f": {Decimal(ruling.amount):,.2f} yuan" if ruling.amount else ""
    if isinstance(event, Instruction) and event.id == ruling.instruction and event.purpose:
        what += f" ({event.purpose})"
    if ruling.verdict == "execute":
        what += ", paid" if ruling.pay_now else f", to be paid on {ruling.pay_on}"
    yield ruling.fund or "", ruling.verdict, "instruction", what
    for label, grounds in (("", ruling.reasons), ("warning", ruling.warnings)):
        for ground in grounds:
            clause = f" [{ground.clause}]" if ground.clause else ""
            yield "", label, ground.check, ground.message + clause
