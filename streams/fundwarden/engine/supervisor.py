"""Looks at one fund's or pool's limits after each event, and finds what has changed."""

from collections import defaultdict
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine import state as tables
from fundwarden.engine.alerts import Subject
from fundwarden.engine.casework import Casework
from fundwarden.engine.exposure import VIEWS, Exposure
from fundwarden.engine.market import Market
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.records import Watch
from fundwarden.engine.state import State
from fundwarden.engine.tally import Group, Tally
from fundwarden.mandates.language import Document
from fundwarden.mandates.rules import Reading, Rule, RuleSet
from fundwarden.model.numbers import ZERO, plain


class Traded(NamedTuple):
    """A fill that has just been booked."""

    # Its change to the totals, at its own price and without fees.
    change: Tally
    # What would undo its fees and slippage.
    excuse: Tally
    # A basket is judged as a whole, so its legs open nothing before the close.
    in_basket: bool = False


class Trigger(NamedTuple):
    """Why the limits are being looked at. With nothing set: prices or unit flows."""

    fill: Traded | None = None
    reference: bool = False
    # At a close: the day of the close before it.
    closing: date | None = None


class Supervisor:
    def __init__(
        self, state: State, market: Market, subject: Subject, rule_set: RuleSet, document: Document
    ) -> None:
        self.subject = subject
        self.exposure = Exposure(rule_set, market)
        self.cases = Casework(state, market, subject, self.exposure, document.reminders)
        self._published = state.table(tables.EXPOSURE, subject.owner)
        self._unpublished: defaultdict[str, set[Group]] | None = None
        # For each grouped rule, no group that is not watched counts more than this.
        self._peaks: dict[Rule, Decimal] = {}
        self._retired = False

    @property
    def breaches(self) -> list[Watch]:
        return [watch for watch in self.cases.watches.rows.values() if watch.breach]

    def review(self, occasion: Occasion, trigger: Trigger) -> None:
        exposure = self.exposure
        touched, exposure.touched = exposure.touched, defaultdict(set)
        switched, exposure.switched = exposure.switched, set()
        if self._unpublished is not None:
            for total, groups in touched.items():
                self._unpublished[total] |= groups
        blame = self._blamed(trigger.fill) if trigger.fill else set()
        for rule in exposure.rule_set.rules:
            groups = self._candidates(rule, touched, trigger.closing is not None, rule in switched)
            # A group that is out only once the fill settles is not among the largest yet.
            groups.update(group for each, group in blame if each is rule)
            for group in sorted(groups, key=lambda group: group or ""):
                self._review(occasion, trigger, rule, group, (rule, group) in blame)
                if rule in self._peaks and group not in self.cases.watched[rule.key]:
                    count = exposure.tally.get(rule.counts[0], group)
                    self._peaks[rule] = max(self._peaks[rule], count)
        self.cases.alerts.report_missing(occasion, exposure.missing())

    def retire(self, occasion: Occasion, kept: RuleSet | None) -> None:
        """Hand over to a supervisor of `kept`, or to none."""
        self.cases.retire(occasion, kept)
        self._published.clear()
        self._retired = True

    def publish(self, extras: dict[str, str]) -> None:
        """Copy the totals that moved to the exposure table, for people to read."""
        if self._retired:
            return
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
        self, rule: Rule, touched: dict[str, set[Group]], closing: bool, switched: bool
    ) -> set[Group]:
        """The groups whose standing may have changed."""
        if not (closing or switched or any(total in touched for total in rule.inputs)):
            return set()
        if not rule.grouped:
            return {None}
        tally, total = self.exposure.tally, rule.counts[0]
        groups = self.cases.watched[rule.key] | touched.get(total, set())
        if rule.base_grouped:
            groups |= touched.get(rule.base or "", set()) & tally.groups(total)
        # A gap that could be any group's has just come or gone, or the rule has come into force.
        engaged = switched or rule.gate in touched or rule.unless in touched
        if None in groups or engaged or (rule.base_grouped and closing):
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
        exposure, old = self.exposure, self.cases.watch(rule, group)
        applies = exposure.applies(rule)
        if rule.of_trades and not (blamed or (old and old.blamed)):
            applies = False
        reading = exposure.read(rule, group) if applies else None
        if not (old or blamed or (reading and rule.is_past(reading, rule.warning_level))):
            return
        watch = old or Watch(rule.key, group, rule.limit, rule.clause)
        if trigger.fill and trigger.fill.in_basket and (watch.level == "out" or watch.breach):
            blamed = False
        watch = replace(watch, blamed=watch.blamed or blamed, clause=rule.clause)
        if blamed and not watch.tipped_by:
            watch = replace(watch, tipped_by=occasion.event.id)
        gaps = exposure.gaps(rule, group) if applies else []
        if reading and exposure.is_blind(rule, group, gaps) and (reading.count or not rule.size):
            self.cases.save(watch)
            return
        if reading and gaps and not watch.breach and exposure.is_in_doubt(rule, group, reading):
            self.cases.save(watch)
            return
        if reading and rule.is_past(reading, rule.bound):
            watch = self._outside(occasion, trigger, rule, watch, blamed)
        # Unknown is never compliant.
        elif not (gaps and (watch.breach or watch.level == "out")):
            watch = self._inside(occasion, trigger, rule, watch, reading)
            if blamed and watch.breach and watch.breach.cause == "passive":
                watch = self.cases.escalate(occasion, rule, watch, watch.breach)
        self.cases.save(watch)

    def _outside(
        self, occasion: Occasion, trigger: Trigger, rule: Rule, watch: Watch, blamed: bool
    ) -> Watch:
        cases, newly = self.cases, watch.level != "out"
        watch = replace(watch, level="out", tipped_by=watch.tipped_by or occasion.event.id)
        if rule.persists and trigger.closing:
            closes = (*self._closes_out(rule, watch), cases.today)
            watch = replace(watch, closes_out=closes[-rule.persists.closes :])
        if watch.breach is None and self._opens(trigger, rule, watch, blamed, newly):
            return cases.open(occasion, rule, watch, trigger.closing)
        if watch.breach and blamed and watch.breach.cause == "passive":
            return cases.escalate(occasion, rule, watch, watch.breach)
        if watch.breach and trigger.closing:
            return cases.still_out(occasion, rule, watch, watch.breach)
        return cases.alert(occasion, rule, watch, "exceeded") if newly else watch

    def _opens(self, trigger: Trigger, rule: Rule, watch: Watch, blamed: bool, newly: bool) -> bool:
        if self.cases.in_build_up(rule):
            return False
        if rule.persists:
            return trigger.closing is not None and len(watch.closes_out) >= rule.persists.closes
        if trigger.closing:
            return True
        by_fill = blamed and not (trigger.fill and trigger.fill.in_basket)
        return not rule.end_of_day and (by_fill or (trigger.reference and newly))

    def _inside(
        self,
        occasion: Occasion,
        trigger: Trigger,
        rule: Rule,
        watch: Watch,
        reading: Reading | None,
    ) -> Watch:
        """`reading` is None where the rule does not apply."""
        cases, was = self.cases, watch.level
        level = rule.warning_level if was == "inside" else rule.rearm_level
        near = reading is not None and rule.is_past(reading, level)
        settled = reading and self.exposure.read(rule, watch.group, True)
        blamed = watch.blamed and settled is not None and rule.is_past(settled, rule.bound)
        watch = replace(
            watch,
            level="near" if near else "inside",
            blamed=blamed,
            tipped_by=watch.tipped_by if blamed or watch.breach else None,
        )
        if rule.persists and trigger.closing:
            in_a_row = rule.persists.counted == "in a row"
            watch = replace(watch, closes_out=() if in_a_row else self._closes_out(rule, watch))
        if watch.breach and trigger.closing:
            return cases.resolve(occasion, rule, watch, watch.breach)
        if was == "out":
            cases.alert(occasion, rule, watch, "cleared")
        elif near and was == "inside" and not watch.breach:
            cases.alert(occasion, rule, watch, "near")
        return watch

    def _closes_out(self, rule: Rule, watch: Watch) -> tuple[date, ...]:
        """The earlier closes that still count."""
        monthly = rule.persists is not None and rule.persists.counted == "in a month"
        first = self.cases.today.replace(day=1) if monthly else date.min
        return tuple(day for day in watch.closes_out if day >= first)
