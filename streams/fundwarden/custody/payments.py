"""Rules on payment instructions, keeps those that wait in their order, and pays each once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from fundwarden.custody import formalities
from fundwarden.custody.backing import CASH, examine
from fundwarden.custody.cases import case
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import at, shown
from fundwarden.custody.formalities import ground
from fundwarden.custody.records import Payment
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Booking
from fundwarden.engine.wording import Words
from fundwarden.model import events
from fundwarden.model.events import BadEvent
from fundwarden.model.outputs import Ground, Ruling, Verdict

INSTRUCTION = "instruction"
# Longer than the book keeps a settled obligation, so that none can be paid again.
_KEPT_TRADING_DAYS = 10
Bookkeeper = Callable[[Booking], None]


def receive(dossier: Dossier, asked: events.Instruction, occasion: Occasion) -> None:
    """Refuses it on its face, or leaves it for `work`."""
    number = max((other.number for other in dossier.payments.rows.values()), default=0) + 1
    # Its sender stamps it, and cannot put it back before a time that has already come.
    payment = Payment(asked, number, max(asked.time, dossier.now))
    dossier.payments.put(asked.id, payment)
    if faults := list(formalities.faults(dossier, asked, payment.received)):
        _rule(dossier, payment, occasion, "refuse", faults)


def revoke(dossier: Dossier, event: events.Revocation, occasion: Occasion) -> None:
    payment, moment = _find(dossier, event.instruction), max(event.time, dossier.now)
    if not payment.is_open:
        raise BadEvent("instruction", f"{event.instruction} {_ended(payment)}")
    if words := formalities.unauthorised(dossier, event.sender, payment.instruction, moment):
        raise BadEvent("sender", words.en)
    words = Words(f"Revoked by {event.sender}", f"已由 {event.sender} 撤销")
    _rule(dossier, payment, occasion, "revoked", [ground(dossier, "revocation", None, words)])


def release(dossier: Dossier, event: events.Release) -> None:
    payment = _find(dossier, event.instruction)
    if not (payment.is_open and payment.ruling and payment.ruling.verdict == "hold"):
        raise BadEvent("instruction", f"{event.instruction} is not held")
    if event.actor.casefold() == (payment.instruction.sender or "").casefold():
        raise BadEvent("actor", "sent the instruction, so cannot release it")
    # Without its ruling, it is sure to get a new one.
    dossier.payments.put(event.instruction, replace(payment, released=True, ruling=None))


def work(dossier: Dossier, occasion: Occasion, book: Bookkeeper) -> None:
    """Look at each open instruction in turn, and pay those whose time has come."""
    ahead: list[Payment] = []
    for payment in queue(dossier):
        finding = examine(dossier, payment, ahead)
        payment, held = replace(payment, covers=finding.covers), finding.doubts + finding.lacks
        if finding.refusals:
            _rule(dossier, payment, occasion, "refuse", finding.refusals)
        elif held and dossier.now >= _lapses(payment):
            words = Words("Its day ended while it was held", "指令暂缓至支付日结束")
            _rule(
                dossier,
                payment,
                occasion,
                "refuse",
                [ground(dossier, "lapsed", None, words), *held],
            )
        elif held:
            _rule(dossier, payment, occasion, "hold", held, finding.warnings)
            ahead += [payment] if held[0].check == CASH else []
        elif _is_due(dossier, payment):
            _rule(dossier, payment, occasion, "execute", (), finding.warnings, pay_now=True)
            for booking in list(_bookings(dossier, payment, occasion)):
                book(booking)
        else:
            _rule(dossier, payment, occasion, "execute", (), finding.warnings)
            ahead.append(payment)


def queue(dossier: Dossier) -> list[Payment]:
    waiting = (payment for payment in dossier.payments.rows.values() if payment.is_open)
    return sorted(waiting, key=lambda payment: (_day(payment), payment.number))


def alarms(dossier: Dossier) -> Iterator[datetime]:
    for payment in queue(dossier):
        is_held = payment.ruling is not None and payment.ruling.verdict == "hold"
        yield _starts(dossier, payment)
        yield from [_lapses(payment)] if is_held else ()


def forget_old(dossier: Dossier, day: date) -> None:
    for key, payment in dossier.payments.sorted():
        last = max(payment.received.date(), day if payment.is_open else date.min)
        was_paid = payment.ruling is not None and payment.ruling.pay_now
        is_needed = was_paid and any(each in dossier.book.obligations for each in payment.covers)
        ended = max(last, _day(payment)) if was_paid else last
        if not is_needed and dossier.calendar.add_trading_days(ended, _KEPT_TRADING_DAYS) < day:
            dossier.payments.put(key, None)


def _day(payment: Payment) -> date:
    return payment.instruction.pay_on or payment.received.date()


def _starts(dossier: Dossier, payment: Payment) -> datetime:
    return at(_day(payment), dossier.working_hours[0])


def _lapses(payment: Payment) -> datetime:
    return at(_day(payment), None)


def _is_due(dossier: Dossier, payment: Payment) -> bool:
    moment = max(dossier.now, payment.received)
    return _day(payment) <= dossier.book.today and moment >= _starts(dossier, payment)


def _find(dossier: Dossier, name: str) -> Payment:
    if name not in dossier.payments:
        raise BadEvent("instruction", f"{name} is no recent instruction of {dossier.name}")
    return dossier.payments[name]


def _ended(payment: Payment) -> str:
    verdict = payment.ruling.verdict if payment.ruling else ""
    return {"execute": "has been paid", "refuse": "was refused"}.get(verdict, "is revoked already")


def _bookings(dossier: Dossier, payment: Payment, occasion: Occasion) -> Iterator[Booking]:
    asked = payment.instruction
    assert asked.amount
    common: dict[str, Any] = {"id": asked.id, "time": occasion.event.time, "fund": dossier.name}
    if asked.kind == "margin":
        yield events.MarginTransfer(type="margin_transfer", amount=asked.amount, **common)
    elif asked.kind == "fee":
        common |= {"fee": asked.fee, "month": asked.month}
    if asked.kind in ("fee", "expense"):
        yield events.CashEntry(type="cash_entry", amount=-asked.amount, **common)
    for key in payment.covers:
        owed = dossier.book.obligations.get(key)
        if owed and owed.status != "settled":
            terms: dict[str, Any] = {"obligation": owed.reference, "reason": owed.reason}
            yield events.Settlement(type="settlement", status="settled", **terms, **common)


def _rule(
    dossier: Dossier,
    payment: Payment,
    occasion: Occasion,
    verdict: Verdict,
    reasons: Sequence[Ground],
    warnings: Sequence[Ground] = (),
    *,
    pay_now: bool = False,
) -> None:
    """Says nothing if the last ruling said the same."""
    asked, old = payment.instruction, payment.ruling
    if old and (old.verdict, old.pay_now, _checks(old.reasons)) == (
        verdict,
        pay_now,
        _checks(reasons),
    ):
        dossier.payments.put(asked.id, payment)
        return
    is_alive = verdict in ("execute", "hold")
    late = list(formalities.lateness(dossier, asked, payment.received)) if is_alive else []
    ruling = Ruling(
        id=occasion.output_id("ruling", dossier.name, asked.id),
        time=occasion.event.time,
        event=occasion.event.id,
        fund=dossier.name,
        instruction=asked.id,
        verdict=verdict,
        pay_now=pay_now,
        best_effort=bool(late),
        amount=shown(asked.amount),
        pay_on=asked.pay_on,
        reasons=tuple(reasons),
        warnings=(*late, *warnings),
    )
    occasion.outputs.append(ruling)
    dossier.payments.put(asked.id, replace(payment, ruling=ruling))
    _tell(dossier, ruling, occasion)


def _checks(reasons: Sequence[Ground]) -> list[str]:
    return [reason.check for reason in reasons]


def _tell(dossier: Dossier, ruling: Ruling, occasion: Occasion) -> None:
    """The manager must hear at once of an instruction that is not carried out."""
    name, is_held = ruling.instruction, ruling.verdict == "hold"
    state = Words("is held", "暂缓执行") if is_held else Words("is refused", "不予执行")
    words = Words(
        f"Instruction {name} {state.en}: " + "; ".join(each.message for each in ruling.reasons),
        f"指令 {name} {state.zh}：" + "；".join(each.message_zh or "" for each in ruling.reasons),
    )
    clause = dossier.terms.instructions.clause
    found = case(INSTRUCTION, name, words, clause=clause, value=ruling.amount)
    held = [found] if is_held else []
    dossier.cases.keep(occasion, INSTRUCTION, held, lambda other: other.group == name)
    if ruling.verdict == "refuse":
        dossier.cases.tell(occasion, found, "refused")
