"""Keeps what a close did to the breaches of one fund or pool, and undoes that.

A breach that the close opened is not dropped, since it may be real, and have had its notice. It is
in question until the day closes again, which either keeps it or finds it void.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from datetime import date

from fundwarden.engine.book.context import EventContext
from fundwarden.engine.book.records import Breach, JudgedClose, LimitStatus
from fundwarden.engine.breaches.lifecycle import as_revived, rescheduled, with_steps
from fundwarden.engine.breaches.monitor import LimitMonitor
from fundwarden.model.outputs import Alert


def note_close(monitor: LimitMonitor, day: date, before: Mapping[str, LimitStatus]) -> None:
    """`before` is the watch list from before the close. A pool's day may close several times."""
    lifecycle = monitor.lifecycle
    earlier, after = lifecycle.judged.get("close"), lifecycle.watches.rows
    if earlier and earlier.day > day:
        return
    first = earlier.before if earlier and earlier.day == day and not earlier.is_reopened else {}
    changed = {
        key: before.get(key) or after[key].cleared()
        for key in sorted({*before, *after})
        if _undoable(before.get(key)) != _undoable(after.get(key))
    }
    lifecycle.judged.put("close", JudgedClose(day, changed | first))


def is_reopened(monitor: LimitMonitor, day: date) -> bool:
    judged = monitor.lifecycle.judged.get("close")
    return judged is not None and judged.is_reopened and judged.day == day


def reopen(monitor: LimitMonitor, day: date, context: EventContext, *, keeps_blame: bool) -> None:
    """Without `keeps_blame` the trades that the close blamed go too, with their closing books."""
    lifecycle = monitor.lifecycle
    judged = lifecycle.judged.get("close")
    if judged is None or judged.day != day or judged.is_reopened:
        return
    lifecycle.judged.put("close", JudgedClose(day, {}, is_reopened=True))
    for key, was in sorted(judged.before.items()):
        if lifecycle.rule_of(was) is None:
            continue
        if was.breach:
            _put_back(monitor, was, was.breach, context, keeps_blame=keeps_blame)
        now = lifecycle.watches.get(key) or was.cleared()
        breach = now.breach
        if breach and not was.breach and breach.opened <= day:
            breach = replace(breach, in_question=context.voiding, overdue=False)
        blamed = was.blamed or (keeps_blame and now.blamed)
        tipped_by = now.tipped_by or was.tipped_by
        lifecycle.save(
            replace(
                now, breach=breach, blamed=blamed, closes_out=was.closes_out, tipped_by=tipped_by
            )
        )


def _put_back(
    monitor: LimitMonitor,
    was: LimitStatus,
    old: Breach,
    context: EventContext,
    *,
    keeps_blame: bool,
) -> None:
    lifecycle, rule = monitor.lifecycle, monitor.lifecycle.rule_of(was)
    now = lifecycle.find(old.id)
    if rule is None or now is None or now.breach is None or now.breach.voided:
        return
    is_escalated = keeps_blame and now.breach.cause != old.cause
    breach = replace(now.breach, resolved=None) if is_escalated else old
    breach = with_steps(breach, now.breach.steps, rule, monitor.exposure.market, lifecycle.today)
    if now.breach.resolved:
        lifecycle.revive(context, replace(was, breach=replace(breach, resolved=lifecycle.today)))
        return
    lifecycle.save(watch := replace(now, breach=breach))
    if _course(breach) != _course(now.breach):
        voiding = context.voiding
        preface = as_revived(voiding, was_resolved=False)
        lifecycle.alert(context, rule, watch, "rescheduled", preface, voiding.actor)


def bring_forward(monitor: LimitMonitor, context: EventContext, later: Container[str]) -> None:
    """A breach that is dated after today, and which no `later` event opened, is today's."""
    lifecycle, today = monitor.lifecycle, monitor.lifecycle.today
    for _, watch in lifecycle.watches.sorted():
        breach, rule = watch.breach, lifecycle.rule_of(watch)
        if not (breach and rule) or breach.opened <= today or watch.tipped_by in later:
            continue
        if breach.cause == "passive" and breach.opened <= context.event.time.date():
            continue
        start = breach.cure_from and min(breach.cure_from, today)
        moved = replace(breach, opened=today, cure_from=start, deadline=breach.deadline and today)
        watch = replace(watch, breach=rescheduled(moved, rule, monitor.exposure.market))
        lifecycle.save(lifecycle.alert(context, rule, watch, "rescheduled"))


def void_if_inside(monitor: LimitMonitor, context: EventContext) -> None:
    """Decide at once on the breaches in question, for which the book need not wait."""
    for _, watch in monitor.lifecycle.watches.sorted():
        if watch.breach and watch.breach.in_question and _is_inside(monitor, watch):
            monitor.lifecycle.void(context, watch)


def set_aside(monitor: LimitMonitor, day: date, later: Container[str]) -> list[LimitStatus]:
    """Take off the watch list, for a close of `day`, what the `later` events put there."""

    def is_later(watch: LimitStatus) -> bool:
        if (breach := watch.breach) is None:
            return watch.blamed and watch.tipped_by in later
        was_escalated = breach.cause == "active" and (breach.deadline or day) > day
        return breach.opened > day or (breach.in_question is not None and was_escalated)

    aside = [watch for _, watch in monitor.lifecycle.watches.sorted() if is_later(watch)]
    for watch in aside:
        monitor.lifecycle.save(watch.cleared())
    return aside


def bring_back(monitor: LimitMonitor, aside: Iterable[LimitStatus], context: EventContext) -> None:
    """If the close has found the same limit out, its breach stands, made worse by the later."""
    lifecycle = monitor.lifecycle
    for watch in aside:
        rule, breach = lifecycle.rule_of(watch), watch.breach
        now = lifecycle.watch(rule, watch.group) if rule else None
        if rule and now and now.breach:
            if breach:
                lifecycle.void(context, watch)
            if watch.blamed and now.breach.cause == "passive":
                now = lifecycle.escalate(context, rule, replace(now, blamed=True))
            lifecycle.save(now)
        elif breach and (rule is None or (breach.in_question and _is_inside(monitor, watch))):
            lifecycle.void(context, watch)
        elif rule:
            lifecycle.save(replace(watch, breach=breach and replace(breach, in_question=None)))


def courses(monitors: Iterable[LimitMonitor]) -> dict[str, object]:
    """Where each breach on record stands, by its id."""
    breaches = (x.breach for monitor in monitors for x in monitor.lifecycle.on_record())
    return {x.id: (_course(x), x.resolved, x.voided) for x in breaches if x}


def drop_repeats(
    context: EventContext, before: Mapping[str, object], after: Mapping[str, object]
) -> None:
    """A day that is reopened and closed in one step says nothing of a breach that is as it was."""
    same = {name for name, course in before.items() if after.get(name) == course}
    context.outputs[:] = (
        x for x in context.outputs if not (isinstance(x, Alert) and x.breach in same)
    )


def _is_inside(monitor: LimitMonitor, watch: LimitStatus) -> bool:
    rule = monitor.lifecycle.rule_of(watch)
    if rule is None or monitor.exposure.gaps(rule, watch.group):
        return False
    return not monitor.is_out_now_or_once_settled(rule, watch.group)


def _course(breach: Breach) -> tuple[object, ...]:
    return breach.cause, breach.opened, breach.deadline, breach.overdue


def _undoable(watch: LimitStatus | None) -> tuple[object, ...]:
    """The level is left out, since it follows from the book."""
    return (watch.breach, watch.blamed, watch.closes_out) if watch else (None, False, ())
