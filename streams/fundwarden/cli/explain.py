"""Prints the figures behind a decision or breach."""

import argparse
import json
from collections.abc import Iterator
from decimal import Decimal

from fundwarden.audit.explain import explain
from fundwarden.cli import options
from fundwarden.cli.journal import past_events
from fundwarden.engine.wording import amount
from fundwarden.files.event_files import UnreadableFile
from fundwarden.model.explanation import Account, Explanation
from fundwarden.model.outputs import Decision

_SHOWN_CONTRIBUTIONS = 10


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "id", metavar="ID", help="of a decision, breach or alert; or an order's name"
    )
    options.add_journal(parser)
    parser.add_argument("--format", choices=("text", "json"), default="text")


def run(arguments: argparse.Namespace) -> int:
    explanation = explain(past_events(arguments), arguments.id)
    if explanation is None:
        raise UnreadableFile(
            f"there is no decision, breach or alert {arguments.id} in these events"
        )
    print(
        explanation.model_dump_json()
        if arguments.format == "json"
        else "\n".join(_lines(explanation))
    )
    return 0


def _lines(explanation: Explanation) -> Iterator[str]:
    output = explanation.output
    if isinstance(output, Decision):
        yield f"Order {output.order} of {output.fund}: {output.verdict}"
        yield from (f"  {finding.limit}: {finding.message}" for finding in output.violations)
        if output.max_quantity:
            yield f"  At most {amount(Decimal(output.max_quantity))} would pass"
    else:
        subject = output.fund or output.manager
        yield f"{output.limit} of {subject}: {output.status} on {output.time:%Y-%m-%d}"
        yield f"  {output.message}"
    if explanation.tipped_by:
        event = json.dumps(explanation.tipped_by, ensure_ascii=False)
        label = "Event" if getattr(output, "verdict", None) == "accept" else "Tipped by"
        yield f"{label}: {event[:400]}{'...' if len(event) > 400 else ''}"
    for account in explanation.limits:
        yield from _account_lines(account)


def _account_lines(account: Account) -> Iterator[str]:
    def row(label: str, figure: str) -> str:
        return f"  {amount(Decimal(figure)):>22}  {label}"

    mandate = f"{account.mandate} version {account.mandate_version}"
    yield f"\n{account.limit}, clause {account.clause} of {mandate}"
    yield f"  {account.message}{' (once settled)' if account.once_settled else ''}"
    yield row("numerator, of which:", account.numerator)
    shown, rest = (
        account.contributions[:_SHOWN_CONTRIBUTIONS],
        account.contributions[_SHOWN_CONTRIBUTIONS:],
    )
    for part in shown:
        yield row(
            f"  {part.fund} {part.source.replace('_', ' ')} {part.name or ''}".rstrip(), part.amount
        )
    if rest:
        yield row(f"  {len(rest)} others", str(sum(Decimal(part.amount) for part in rest)))
    if account.base:
        yield row(f"base: {account.base_title}", account.base)
    if account.excess:
        yield row("past the bound", account.excess)
    for place, remedy in enumerate(account.remedies):
        trade = f"{remedy.side} {amount(Decimal(remedy.quantity))} {remedy.instrument}"
        yield f"  {'or' if place else 'To cure it:'} {trade} at {remedy.price} in {remedy.fund}"
