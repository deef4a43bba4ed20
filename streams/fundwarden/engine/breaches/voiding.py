"""Tells which breaches only a mistake opened, and which only a mistake resolved.

A breach keeps its reading from each time that it was judged. A correction moves the present reading
by some amount, and the same amount is taken to have been in those readings.
"""

from collections.abc import Container, Iterable
from datetime import date
from typing import NamedTuple

from fundwarden.engine.book.context import EventContext
from fundwarden.engine.book.records import Breach, LimitStatus, PastReading
from fundwarden.engine.breaches.monitor import LimitMonitor
from fundwarden.mandates.rules import Reading, Rule


class _Suspect(NamedTuple):
    monitor: LimitMonitor
    rule: Rule
    breach: Breach
    # The reading with the mistake as it is now, and as it was until its money settled.
    wrong: Reading
    unsettled: Reading
    applied: bool


class Suspects:
    """The breaches that a mistake may have touched. Make it before the correction is booked."""

    def __init__(
        self, monitors: Iterable[LimitMonitor], since: date, standing: Container[str] = ()
    ) -> None:
        """`standing` has the breaches that were open when the mistake was made, on `since`."""
        self._since, self._standing, self._settled = since, standing, date.min
        self._suspects: list[_Suspect] = []
        for monitor in monitors:
            for watch in monitor.lifecycle.on_record():
                rule, breach = monitor.lifecycle.rule_of(watch), watch.breach
                if rule and breach and breach.readings and (breach.resolved or since) >= since:
                    now = monitor.exposure.read(rule, watch.group)
                    applied = monitor.exposure.applies(rule)
                    self._suspects.append(_Suspect(monitor, rule, breach, now, now, applied))

    def __bool__(self) -> bool:
        return bool(self._suspects)

    def note_unsettled(self, settled: date) -> None:
        """Call while the mistake's money is supposed not to have settled, as it did on that day."""
        self._settled = settled
        self._suspects = [x._replace(unsettled=_read(x)) for x in self._suspects]

    def judge(self, context: EventContext) -> None:
        """Call once the totals have the correction, and before the limits are reviewed."""
        for suspect in self._suspects:
            monitor, rule, breach = suspect[:3]
            if (watch := monitor.lifecycle.find(breach.id)) is None or _is_void(watch):
                continue
            if monitor.exposure.gaps(rule, watch.group):
                continue
            is_out = monitor.is_out_now_or_once_settled(rule, watch.group)
            were_out = [self._was_out(suspect, x) for x in breach.readings]
            is_new = breach.opened >= self._since and breach.id not in self._standing
            if is_new and not any(were_out) and (breach.resolved or not is_out):
                monitor.lifecycle.void(context, watch)
            elif breach.resolved and is_out and were_out[-1]:
                monitor.lifecycle.revive(context, watch)

    def _was_out(self, suspect: _Suspect, past: PastReading) -> bool:
        rule, right = suspect.rule, _read(suspect)
        if suspect.applied and not suspect.monitor.exposure.applies(rule):
            return False
        wrong = suspect.unsettled if past.day < self._settled else suspect.wrong
        count, base = past.count + right.count - wrong.count, past.base + right.base - wrong.base
        return rule.is_past(Reading(count, base), rule.bound)


def _read(suspect: _Suspect) -> Reading:
    # A merger that is put right moves a breach to another group.
    watch = suspect.monitor.lifecycle.find(suspect.breach.id)
    return suspect.monitor.exposure.read(suspect.rule, watch.group if watch else None)


def _is_void(watch: LimitStatus) -> bool:
    return watch.breach is not None and watch.breach.voided is not None
