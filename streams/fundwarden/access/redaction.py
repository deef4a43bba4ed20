"""Takes out of an answer whatever belongs to funds that its reader does not cover."""

from collections.abc import Iterable, Mapping
from decimal import Decimal, localcontext
from typing import Any, TypeVar

from fundwarden.access.tokens import Token
from fundwarden.model.events import BreachStep, Event
from fundwarden.model.explanation import Account, Contribution, Explanation
from fundwarden.model.numbers import EXACT, plain
from fundwarden.model.outputs import Alert, Output, Review, Ruling
from fundwarden.model.statement import Summary

S = TypeVar("S", bound=Summary)
OTHER_FUNDS = "(other funds)"


def visible_outputs(token: Token, event: Event, outputs: Iterable[Output]) -> list[Output]:
    """An alert across funds may be about what only others hold, unless the caller named it."""
    named = event.breach if isinstance(event, BreachStep) else None
    return [
        output
        for output in outputs
        if not isinstance(output, Alert | Ruling | Review)
        or token.covers(output.fund)
        or (named and isinstance(output, Alert) and output.breach == named)
    ]


def redacted(token: Token, explanation: Explanation, cause: Mapping[str, Any]) -> Explanation:
    """`cause` is the event that gave the output, which need not be the one that tipped it."""
    output, tipped_by = explanation.output, explanation.tipped_by
    if isinstance(output, Alert) and not _may_see(token, cause):
        hidden: dict[str, str | None] = {"event": OTHER_FUNDS}
        if output.actor:
            # Its message quotes that person.
            figures = "; ".join(account.message for account in explanation.limits)
            chinese = "；".join(account.message_zh for account in explanation.limits)
            hidden |= {"actor": None, "message": figures, "message_zh": chinese}
        output = output.model_copy(update=hidden)
    return Explanation(
        output=output,
        tipped_by=tipped_by if tipped_by and _may_see(token, tipped_by) else None,
        limits=tuple(folded(token, account) for account in explanation.limits),
    )


def redacted_summary(token: Token | None, summary: S) -> S:
    """The steps of a breach across funds may have been taken by another fund's people."""
    hidden = {"fund": None, "actor": OTHER_FUNDS, "text": None}
    breaches = []
    for breach in summary.breaches:
        steps = (
            step if token is None or token.covers(step.fund) else step.model_copy(update=hidden)
            for step in breach.steps
        )
        breaches.append(breach.model_copy(update={"steps": tuple(steps)}))
    return summary.model_copy(update={"breaches": tuple(breaches)})


def _may_see(token: Token, event: Mapping[str, Any]) -> bool:
    is_about_the_market = "fund" not in event and "manager" not in event
    return is_about_the_market or token.covers(event.get("fund"))


def folded(token: Token, account: Account) -> Account:
    parts = [part for part in account.contributions if token.covers(part.fund)]
    others = [Decimal(part.amount) for part in account.contributions if not token.covers(part.fund)]
    if others:
        with localcontext(EXACT):
            total = plain(sum(others, Decimal()))
        parts.append(Contribution(fund=OTHER_FUNDS, source="total", name=None, amount=total))
    remedies = tuple(remedy for remedy in account.remedies if token.covers(remedy.fund))
    return account.model_copy(update={"contributions": tuple(parts), "remedies": remedies})
