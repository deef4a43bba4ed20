"""Watches one fund's or pool's limits after each event, and carries a breach to its end."""

from collections import defaultdict
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine import cure, wording
from fundwarden.engine import state as tables
from fundwarden.engine.alerts import Alerts, Subject
from fundwarden.engine.exposure import VIEWS, Exposure
from fundwarden.engine.market import Market
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Breach, Watch
from fundwarden.engine.state import State
from fundwarden.engine.tally import Group, Tally
from fundwarden.mandates.rules import Reading, Rule, RuleSet
from fundwarden.model.numbers import ZERO, plain
from fundwarden.model.outputs import Status


class Traded(NamedTuple):
    """A fill that has just been booked."""

    # Its change to the totals, at its own price and without fees.
    change: Tally
    # What would undo its fees and slippage.
    excuse: Tally


class Trigger(NamedTuple):
    """Why the limits are being looked at. With nothing set: prices or unit flows."""

    fill: Traded | None = None
    reference: bool = False
    # At a close: the day of the close before it.
    closing: date | None = None


class Supervisor:
    def __init__(self, state: State, market: Market, subject: Subject, rule_set: RuleSet) -> None:
        self.subject = subject
        self.exposure = Exposure(rule_set, market)
        self.alerts = Alerts(state, subject)
        self.today = date.min
        self.effective = date.min
        self._market = market
        self._watches = state.table(tables.WATCHES, subject.owner)
        self._published = state.table(tables.EXPOSURE, subject.owner)
        self._unpublished: defaultdict[str, set[Group]] | None = None
        self._watched: defaultdict[str, set[Group]] = defaultdict(set)
        for watch in self._watches.rows.values():
            self._watched[watch.rule].add(watch.group)
        # For each grouped rule, no group that is not watched counts more than this.
        self._peaks: dict[Rule, Decimal] = {}

    @property
    def breaches(self) -> list[Watch]:
        return [watch for watch in self._watches.rows.values() if watch.breach]

    def in_build_up(self, rule: Rule, day: date | None = None) -> bool:
        if rule.build_up is None:
            return False
        return (day or self.today) < rule.build_up_ends(self.effective, self._market.calendar)

    def review(self, occasion: Occasion, trigger: Trigger) -> None:
        exposure = self.exposure
        touched, exposure.touched = exposure.touched, defaultdict(set)
        if self._unpublished is not None:
            for total, groups in touched.items():
                self._unpublished[total] |= groups
        blame = self._blamed(trigger.fill) if trigger.fill else set()
        for rule in exposure.rule_set.rules:
            groups = self._candidates(rule, touched, everything=trigger.closing is not None)
            # A group that is out only once the fill settles is not among the largest yet.
            groups.update(group for each, group in blame if each is rule)
            for group in sorted(groups, key=lambda group: group or ""):
                self._review(occasion, trigger, rule, group, (rule, group) in blame)
                if rule in self._peaks and group not in self._watched[rule.key]:
                    count = exposure.tally.get(rule.counts[0], group)
                    self._peaks[rule] = max(self._peaks[rule], count)
        self.alerts.report_missing(occasion, exposure.tally.missing())

    def reschedule(self, occasion: Occasion) -> None:
        """Correct the deadlines after a change of calendar."""
        for _, watch in self._watches.sorted():
            rule = self.exposure.rule_set.by_key.get(watch.rule)
            if rule and watch.breach:
                self._save(self._moved(occasion, rule, watch, watch.breach))

    def retire(self, occasion: Occasion, kept: RuleSet | None) -> None:
        """End the breaches of rules that no longer apply."""
        for _, watch in self._watches.sorted():
            if kept is None or watch.rule not in kept.by_key:
                if watch.breach:
                    self.alerts.limit(occasion, watch, "resolved", "The limit no longer applies")
                self._save(replace(watch, level="inside", blamed=False, breach=None))
        if kept is None:
            self.alerts.report_missing(occasion, set())
            self._published.clear()

    def publish(self, extras: dict[str, str]) -> None:
        """Copy the totals that moved to the exposure table, for people to read."""
        totals, table = self.exposure.tally.now, self._published
        if self._unpublished is None:
            table.clear()
        moved = totals if self._unpublished is None else self._unpublished
        for total, groups in moved.items():
            for group in groups:
                amount = self.exposure.tally.get(total, group)
                table.put(f"{total}:{group}" if group else total, plain(amount) if amount else None)
        for key, text in extras.items():
            table.put(key, text or None)
        self._unpublished = defaultdict(set)

    def _candidates(
        self, rule: Rule, touched: dict[str, set[Group]], everything: bool
    ) -> set[Group]:
        """The groups whose standing may have changed."""
        if not (everything or any(t in touched for t in (*rule.counts, rule.base, rule.gate))):
            return set()
        if not rule.grouped:
            return {None}
        tally, total = self.exposure.tally, rule.counts[0]
        groups = self._watched[rule.key] | touched.get(total, set())
        if rule.base_grouped:
            groups |= touched.get(rule.base or "", set()) & tally.groups(total)
        # A gap that could be any group's has just come or gone, or the rule has come into force.
        if None in groups or rule.gate in touched or (rule.base_grouped and everything):
            groups |= tally.groups(total)
        elif rule.base and rule.shares_base:
            groups |= self._largest(rule, groups, rule.warning_level * tally.get(rule.base))
        return groups - {None}

    def _largest(self, rule: Rule, known: set[Group], level: Decimal) -> set[Group]:
        """The groups above `level`. NAV moves every ratio, but seldom far enough to need a scan."""
        counts = self.exposure.tally.now.get(rule.counts[0], {})
        peak = self._peaks.get(rule)
        large: set[Group] = set()
        if peak is None or peak > level:
            large = {group for group, count in counts.items() if count > level}
            self._peaks[rule] = max((c for c in counts.values() if c <= level), default=ZERO)
        return large - known

    def _blamed(self, fill: Traded) -> set[tuple[Rule, Group]]:
        """The limits that a fill took out of bounds, or further out."""
        exposure, blamed = self.exposure, set()
        for rule, groups in exposure.reached(fill.change):
            if not exposure.applies(rule):
                continue
            opened = fill.change.get(rule.gate) if rule.gate else ZERO
            starts = opened > 0 and opened == exposure.tally.get(rule.gate or "")
            for group in exposure.widened(rule, groups, fill.change):
                for settled in VIEWS:
                    after = exposure.read(rule, group, settled)
                    if not rule.is_past(after, rule.bound):
                        continue
                    clean = exposure.read(rule, group, settled, plus=fill.excuse)
                    before = exposure.read(rule, group, settled, minus=fill.change)
                    if rule.is_past(clean, rule.bound) and (starts or rule.is_worse(before, after)):
                        blamed.add((rule, group))
        return blamed

    def _review(
        self, occasion: Occasion, trigger: Trigger, rule: Rule, group: Group, blamed: bool
    ) -> None:
        exposure = self.exposure
        old = self._watches.get(_key(rule.key, group))
        reading, applies = exposure.read(rule, group), exposure.applies(rule)
        near = applies and rule.is_past(reading, rule.warning_level)
        if not (old or near or blamed):
            return
        watch = old or Watch(rule.key, group, rule.limit, rule.clause)
        watch = replace(watch, blamed=watch.blamed or blamed, clause=rule.clause)
        gaps = exposure.gaps(rule, group) if applies else []
        if applies and exposure.is_blind(rule, group, gaps) and (reading.count or not rule.size):
            self._save(watch)
        elif applies and rule.is_past(reading, rule.bound):
            self._save(self._outside(occasion, trigger, rule, watch, blamed))
        elif gaps and (watch.breach or watch.level == "out"):
            # Unknown is never compliant.
            self._save(watch)
        else:
            self._save(self._inside(occasion, trigger, rule, watch, reading, blamed))

    def _outside(
        self, occasion: Occasion, trigger: Trigger, rule: Rule, watch: Watch, blamed: bool
    ) -> Watch:
        newly, watch = watch.level != "out", replace(watch, level="out")
        if watch.breach is None:
            at_once = not rule.end_of_day and (blamed or (trigger.reference and newly))
            if (at_once or trigger.closing) and not self.in_build_up(rule):
                watch = replace(watch, breach=self._open(occasion, trigger, rule, watch))
                self._alert(occasion, rule, watch, "opened")
            elif newly:
                self._alert(occasion, rule, watch, "exceeded")
            return watch
        if blamed and watch.breach.cause == "passive":
            return self._escalated(occasion, rule, watch, watch.breach)
        if trigger.closing:
            return self._still_out(occasion, rule, watch, watch.breach)
        if newly:
            self._alert(occasion, rule, watch, "exceeded")
        return watch

    def _inside(
        self,
        occasion: Occasion,
        trigger: Trigger,
        rule: Rule,
        watch: Watch,
        reading: Reading,
        blamed: bool,
    ) -> Watch:
        exposure, was = self.exposure, watch.level
        applies = exposure.applies(rule)
        level = rule.warning_level if was == "inside" else rule.rearm_level
        near = applies and rule.is_past(reading, level)
        once_settled = applies and rule.is_past(exposure.read(rule, watch.group, True), rule.bound)
        watch = replace(
            watch, level="near" if near else "inside", blamed=watch.blamed and once_settled
        )
        if watch.breach and trigger.closing:
            self._alert(occasion, rule, watch, "resolved")
            return replace(watch, breach=None)
        if was == "out":
            self._alert(occasion, rule, watch, "cleared")
        elif near and was == "inside" and not watch.breach:
            self._alert(occasion, rule, watch, "near")
        if blamed and watch.breach and watch.breach.cause == "passive":
            return self._escalated(occasion, rule, watch, watch.breach)
        return watch

    def _open(self, occasion: Occasion, trigger: Trigger, rule: Rule, watch: Watch) -> Breach:
        breach_id = occasion.output_id(self.subject.owner, rule.key, watch.group, "breach")
        breach = Breach(breach_id, "active" if watch.blamed else "passive", self.today, None)
        # The months for building the portfolio were its cure period.
        built_up = trigger.closing is not None and self.in_build_up(rule, trigger.closing)
        if watch.blamed or built_up:
            return cure.due_today(breach, self.today)
        return cure.with_cure_period(breach, rule, watch.group, self._market)

    def _escalated(self, occasion: Occasion, rule: Rule, watch: Watch, breach: Breach) -> Watch:
        watch = replace(watch, breach=cure.due_today(replace(breach, cause="active"), self.today))
        self._alert(occasion, rule, watch, "escalated")
        return watch

    def _still_out(self, occasion: Occasion, rule: Rule, watch: Watch, breach: Breach) -> Watch:
        if breach.cure_from and breach.opened < self.today and self._is_stuck(rule, watch.group):
            paused = replace(breach, paused_days=breach.paused_days + 1)
            return self._moved(occasion, rule, watch, paused)
        if breach.deadline and breach.deadline <= self.today and not breach.overdue:
            watch = replace(watch, breach=replace(breach, overdue=True))
            self._alert(occasion, rule, watch, "overdue")
        return watch

    def _is_stuck(self, rule: Rule, group: Group) -> bool:
        """What is suspended breaks the limit by itself, so no sale could cure it."""
        if rule.suspended is None:
            return False
        count = self.exposure.tally.get(rule.suspended, group)
        return rule.is_past(Reading(count, self.exposure.read(rule, group).base), rule.bound)

    def _moved(self, occasion: Occasion, rule: Rule, watch: Watch, breach: Breach) -> Watch:
        moved = cure.rescheduled(breach, rule, self._market)
        watch = replace(watch, breach=moved)
        if (moved.deadline, moved.provisional) != (breach.deadline, breach.provisional):
            self._alert(occasion, rule, watch, "rescheduled")
        return watch

    def _alert(self, occasion: Occasion, rule: Rule, watch: Watch, status: Status) -> None:
        reading = self.exposure.read(rule, watch.group)
        message = wording.describe(rule, watch.group, reading, "is", rule.bound)
        if self.in_build_up(rule):
            ends = rule.build_up_ends(self.effective, self._market.calendar)
            message += f", which binds from {ends}"
        value = wording.value_of(rule, reading)
        self.alerts.limit(occasion, watch, status, message, value, plain(rule.bound))

    def _save(self, watch: Watch) -> None:
        kept = watch.level != "inside" or watch.blamed or watch.breach
        self._watches.put(_key(watch.rule, watch.group), watch if kept else None)
        groups = self._watched[watch.rule]
        (groups.add if kept else groups.discard)(watch.group)


def _key(rule: str, group: Group) -> str:
    return f"{rule}:{group}" if group else rule
