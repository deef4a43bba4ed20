"""Checks an instruction against the book: that it pays what is owed, and that there is cash."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

from fundwarden.custody import fees
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import fen, total, yuan
from fundwarden.custody.formalities import digits_of, ground
from fundwarden.custody.ladder import FREE_PAYMENTS, UNIT_FLOWS, Flow, flows
from fundwarden.custody.records import Payment
from fundwarden.engine.wording import Words
from fundwarden.model.events import Instruction
from fundwarden.model.numbers import ZERO
from fundwarden.model.outputs import Ground

DEPOSIT_BANKS, CASH = "deposit-banks", "cash"


@dataclass
class Finding:
    refusals: list[Ground] = field(default_factory=list)
    # What the custodian can settle by a release.
    doubts: list[Ground] = field(default_factory=list)
    # What only the book can mend.
    lacks: list[Ground] = field(default_factory=list)
    warnings: list[Ground] = field(default_factory=list)
    covers: tuple[str, ...] = ()


def examine(dossier: Dossier, payment: Payment, ahead: Sequence[Payment]) -> Finding:
    """`ahead` are the open instructions that have first call on the cash."""
    asked, finding = payment.instruction, Finding()
    if dossier.book.account.closed is None:
        words = Words("The fund has no opening book", "本基金尚无期初账")
        finding.lacks.append(ground(dossier, "missing-data", None, words))
        return finding
    if asked.kind == "deposit":
        _check_bank(dossier, asked, finding)
    others = [x for x in dossier.payments.rows.values() if x.number != payment.number]
    if not payment.released and (twin := _twin(payment, others)):
        words = Words(f"It looks like a repeat of {twin}", f"疑似与指令 {twin} 重复")
        finding.doubts.append(ground(dossier, "duplicate", None, words))
        return finding
    executed = [x for x in others if x.ruling and x.ruling.verdict == "execute"]
    coming = list(flows(dossier.book))
    if asked.kind == "fee":
        _check_fee(dossier, asked, executed, finding)
    elif asked.kind not in FREE_PAYMENTS:
        _check_owed(dossier, asked, coming, executed, finding)
    if payment.released:
        finding.doubts.clear()
    if not (finding.refusals or finding.doubts or finding.lacks):
        _check_cash(dossier, asked, coming, ahead, finding)
    return finding


def _twin(payment: Payment, others: Sequence[Payment]) -> str | None:
    def likeness(x: Instruction) -> tuple[object, ...]:
        return x.amount, x.pay_on, digits_of(x.payee_account), x.obligation, x.fee, x.month

    standing = (x for x in others if x.ruling and x.ruling.verdict in ("execute", "hold"))
    earlier = (x.instruction for x in standing if x.number < payment.number)
    return min(
        (x.id for x in earlier if likeness(x) == likeness(payment.instruction)), default=None
    )


def _check_bank(dossier: Dossier, asked: Instruction, finding: Finding) -> None:
    listed = dossier.book.lists.get(DEPOSIT_BANKS)
    if listed is None:
        words = Words("The manager has given no list of deposit banks", "管理人未提供存款银行名单")
        finding.doubts.append(ground(dossier, "deposit-bank", "payee_bank", words))
        return
    deal = dossier.book.deals.get(f"lend:{asked.obligation}")
    for bank in sorted({asked.payee_bank or "", (deal and deal.counterparty) or ""} - {""}):
        if bank not in listed.members:
            words = Words(f"{bank} is not a listed deposit bank", f"{bank} 不在存款银行名单内")
            finding.refusals.append(ground(dossier, "deposit-bank", "payee_bank", words))


def _check_fee(
    dossier: Dossier, asked: Instruction, executed: Sequence[Payment], finding: Finding
) -> None:
    fee, month, day = asked.fee, asked.month, asked.pay_on
    assert fee
    assert month
    assert day

    def about(check: str, element: str, en: str, zh: str) -> Ground:
        clause = dossier.terms.fee_payment.clause
        return Ground(check=check, field=element, clause=clause, message=en, message_zh=zh)

    if fee not in fees.names(dossier):
        finding.refusals.append(
            about("fee", "fee", f"The fund has no {fee} fee", f"没有 {fee} 费用")
        )
        return
    first, last = fees.window(dossier, month)
    dates = (
        f"The fee for {month} is paid from {first} to {last}",
        f"{month} 的费用应于 {first} 至 {last} 支付",
    )
    if day < first:
        finding.refusals.append(about("fee-window", "pay_on", *dates))
        return
    if day > last:
        finding.warnings.append(about("fee-window", "pay_on", *dates))
    if not fees.is_accrued(dossier, month):
        finding.lacks.append(
            about("fee", "month", f"{month} is not yet accrued", f"{month} 尚未计提完毕")
        )
        return
    owed = fees.unpaid(dossier, fee, month)
    if owed is None:
        unknown = (f"What was accrued for {month} is not known", f"{month} 的计提金额未知")
        finding.doubts.append(about("fee", "amount", *unknown))
        return
    same = (x for x in executed if (x.instruction.fee, x.instruction.month) == (fee, month))
    owed -= total(x.instruction.amount or ZERO for x in same if x.is_open)
    if owed != asked.amount:
        en = f"{yuan(owed)} yuan of the {fee} fee for {month} is accrued and unpaid"
        finding.refusals.append(
            about("fee", "amount", en, f"{month} 已计提未付的 {fee} 费用为 {yuan(owed)} 元")
        )


def _check_owed(
    dossier: Dossier,
    asked: Instruction,
    coming: Sequence[Flow],
    executed: Sequence[Payment],
    finding: Finding,
) -> None:
    book, name = dossier.book, asked.obligation
    amounts = {flow.key: flow.amount for flow in coming}
    amounts |= {key: owed.amount for key, owed in book.obligations.rows.items()}
    if name:
        keys = [key for key in amounts if key.partition(":")[2] == name and amounts[key] < 0]
        what = Words(f"payable from {name}", f"{name} 的应付款")
    else:
        keys = [
            key
            for key, owed in book.obligations.rows.items()
            if owed.reason in UNIT_FLOWS and dossier.calendar.on_or_after(owed.due) == asked.pay_on
        ]
        what = Words(f"net of redemptions for {asked.pay_on}", f"{asked.pay_on} 的申赎净应付款")
    if not keys:
        words = Words(f"The book has no {what.en}", f"账上没有 {what.zh}")
        finding.lacks.append(ground(dossier, "payable", "obligation", words))
        return
    done = {key for other in executed for key in other.covers}
    if book.fund.awaits_settlement:
        done |= {key for key, owed in book.obligations.rows.items() if owed.status == "settled"}
    finding.covers = tuple(sorted(set(keys) - done))
    owed = max(-fen(total(amounts[key] for key in finding.covers)), ZERO)
    if owed != asked.amount:
        words = Words(
            f"{yuan(owed)} yuan is unpaid of the {what.en}", f"{what.zh}尚有 {yuan(owed)} 元未付"
        )
        finding.refusals.append(ground(dossier, "payable", "amount", words))


def _check_cash(
    dossier: Dossier,
    asked: Instruction,
    coming: Sequence[Flow],
    ahead: Sequence[Payment],
    finding: Finding,
) -> None:
    assert asked.amount
    assert asked.pay_on
    book, day = dossier.book, max(asked.pay_on, dossier.book.today)
    spoken_for = {*finding.covers, *(key for other in ahead for key in other.covers)}
    # The book may have taken these as settled at the start of the day, before any money moved.
    assumed = (owed for key in spoken_for if (owed := book.obligations.get(key)))
    free = book.account.cash - total(owed.amount for owed in assumed if owed.status == "settled")
    free -= total(other.instruction.amount or ZERO for other in ahead)
    free += _expected(dossier, [x for x in coming if x.key not in spoken_for and x.day <= day], day)
    if asked.amount > fen(free):
        free = max(free, ZERO)
        words = Words(
            f"Needs {yuan(asked.amount)} yuan; {yuan(free)} is free after what is ahead of it",
            f"需要 {yuan(asked.amount)} 元，扣除在先款项后可用 {yuan(free)} 元",
        )
        finding.lacks.append(ground(dossier, CASH, "amount", words))


def _expected(dossier: Dossier, coming: Sequence[Flow], day: date) -> Decimal:
    """Money that is to move by itself. A payment today cannot count on any that has not come."""
    if not dossier.book.fund.awaits_settlement:
        return total(flow.amount for flow in coming)
    cleared = total(flow.amount for flow in coming if flow.is_cleared)
    if day == dossier.book.today:
        return min(cleared, ZERO)
    return cleared + total(x.amount for x in coming if not x.is_cleared and x.amount > 0)
