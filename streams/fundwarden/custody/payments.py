"""Rules on payment instructions, keeps those that wait in their order, and pays each once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import Any

from fundwarden.custody import formalities
from fundwarden.custody.backing import Examiner
from fundwarden.custody.cases import case
from fundwarden.custody.cash import free_cash
from fundwarden.custody.dossier import Dossier
from fundwarden.custody.figures import at, shown
from fundwarden.custody.formalities import ground
from fundwarden.custody.records import Payment
from fundwarden.custody.register import CASH, Ahead
from fundwarden.custody.survey import Survey
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Booking
from fundwarden.engine.wording import Words
from fundwarden.model import events
from fundwarden.model.events import BadEvent
from fundwarden.model.outputs import Ground, Ruling, Verdict
from fundwarden.model.payments import same_person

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
    if same_person(event.actor, payment.instruction.sender or ""):
        raise BadEvent("actor", "sent the instruction, so cannot release it")
    # Without its ruling, it is sure to get a new one.
    dossier.payments.put(event.instruction, replace(payment, released=True, ruling=None))


def work(dossier: Dossier, occasion: Occasion, book: Bookkeeper) -> None:
    """Look at each open instruction in turn, and pay those whose time has come."""
    if not (waiting := queue(dossier)):
        return
    examiner, ahead, moment = Examiner(dossier, waiting), Ahead(), _moment(dossier, occasion)
    for payment in waiting:
        if moment >= _lapses(payment):
            words = Words("Its day ended before it could be paid", "支付日已结束，指令未能执行")
            held = list(payment.ruling.reasons) if payment.ruling else []
            lapsed = ground(dossier, "lapsed", None, words)
            _rule(dossier, payment, occasion, "refuse", [lapsed, *held])
            continue
        finding = examiner.examine(payment, ahead)
        payment, held = replace(payment, covers=finding.covers), finding.doubts + finding.lacks
        if finding.refusals:
            _rule(dossier, payment, occasion, "refuse", finding.refusals)
        elif held:
            _rule(dossier, payment, occasion, "hold", held, finding.warnings)
            ahead = ahead.then(payment) if held[0].check == CASH else ahead
        elif _is_due(dossier, payment):
            _rule(dossier, payment, occasion, "execute", (), finding.warnings, pay_now=True)
            for booking in list(_bookings(dossier, payment, occasion)):
                book(booking)
            examiner.book_has_moved()
        else:
            _rule(dossier, payment, occasion, "execute", (), finding.warnings)
            ahead = ahead.then(payment)


def may_be_freed_by(dossier: Dossier, fill: events.Fill) -> bool:
    """Quick, since it runs on every fill. What is cleared is checked again before it is paid."""
    digest = dossier.payments.digest
    if fill.corrects or fill.id in digest.named:
        return True
    if not digest.short or fill.side == "buy":
        return False
    survey = Survey(dossier)
    return any(
        free_cash(survey, day, payment.covers, ahead) >= (payment.instruction.amount or 0)
        for day, (payment, ahead) in digest.short.items()
    )


def queue(dossier: Dossier) -> list[Payment]:
    return dossier.payments.queue()


def alarms(dossier: Dossier) -> Iterator[datetime]:
    for payment in queue(dossier):
        yield from [_starts(dossier, payment)] if dossier.book.account.closed else ()
        yield from [] if payment.is_cleared else [_lapses(payment)]


def forget_old(dossier: Dossier, day: date) -> None:
    """One that was paid is kept while the book has what it paid."""
    on_book = {owed.reference for owed in dossier.book.obligations.rows.values()}
    for name, payment in list(dossier.payments.rows.items()):
        names = {key.partition(":")[2] for key in payment.covers}
        if payment.is_open or (payment.is_paid and names & on_book):
            continue
        if dossier.calendar.add_trading_days(payment.ruled_on, _KEPT_TRADING_DAYS) < day:
            dossier.payments.put(name, None)


def _moment(dossier: Dossier, occasion: Occasion) -> datetime:
    """Any event can show that a day has ended, though few move the fund's time."""
    event = occasion.event
    if dossier.book.account.closed:
        return max(dossier.now, min(event.time, dossier.end_of_day))
    # With no book to bound a wrong stamp, only these are believed.
    return event.time if isinstance(event, events.Clock | events.DayClose) else dossier.now


def _starts(dossier: Dossier, payment: Payment) -> datetime:
    return at(payment.day, dossier.working_hours[0])


def _lapses(payment: Payment) -> datetime:
    return at(payment.day, None)


def _is_due(dossier: Dossier, payment: Payment) -> bool:
    moment = max(dossier.now, payment.received)
    return payment.day <= dossier.book.today and moment >= _starts(dossier, payment)


def _find(dossier: Dossier, name: str) -> Payment:
    if name not in dossier.payments.rows:
        raise BadEvent("instruction", f"{name} is no recent instruction of {dossier.name}")
    return dossier.payments.rows[name]


def _ended(payment: Payment) -> str:
    verdict = payment.ruling.verdict if payment.ruling else ""
    return {"execute": "has been paid", "refuse": "was refused"}.get(verdict, "is revoked already")


def _bookings(dossier: Dossier, payment: Payment, occasion: Occasion) -> Iterator[Booking]:
    asked = payment.instruction
    assert asked.amount
    # Not the instruction's id, which an event of the booking's own type may have too.
    name = occasion.output_id("payment", dossier.name, asked.id)
    common: dict[str, Any] = {"id": name, "time": occasion.event.time, "fund": dossier.name}
    if asked.kind == "margin":
        yield events.MarginTransfer(type="margin_transfer", amount=asked.amount, **common)
    elif asked.kind == "fee":
        common |= {"fee": asked.fee, "month": asked.month}
    if asked.kind in ("fee", "expense"):
        yield events.CashEntry(type="cash_entry", amount=-asked.amount, **common)
    for key in payment.covers:
        # Even one that the book has taken as settled, since it is now confirmed.
        owed = dossier.book.obligations[key]
        terms: dict[str, Any] = {"obligation": owed.reference, "reason": owed.reason}
        yield events.Settlement.model_construct(
            None, type="settlement", status="settled", **terms, **common
        )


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
    dossier.payments.put(asked.id, replace(payment, ruling=ruling, ruled_on=dossier.book.today))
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
    held = [replace(found, deadline=ruling.pay_on, lapses=True)] if is_held else []
    dossier.cases.keep(occasion, INSTRUCTION, held, lambda other: other.group == name)
    if ruling.verdict == "refuse":
        dossier.cases.tell(occasion, found, "refused")
