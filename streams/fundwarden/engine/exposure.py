"""The running totals of one fund, or one pool of funds, as its rules read them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import product
from typing import NamedTuple

from fundwarden.engine.counts import Counts, Whole
from fundwarden.engine.market import Market
from fundwarden.engine.tally import Gap, Group, Posting, Tally, bump
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.rules import BOOK_TOTALS, CEILING, Gauge, Reading, Rule, RuleSet
from fundwarden.model.numbers import ONE, ZERO

# A rule is read on trade date, and again once all that is pending has settled.
VIEWS = (False, True)
_NO_MOVE = Reading(ZERO, ZERO)


class Effect(NamedTuple):
    """The change that a trade makes, valued at its own price and at the last one."""

    own: Tally
    last: Tally


# Where open orders hold room: a gauge, with the group if it has one.
Slot = Gauge | tuple[Gauge, str]


class Hold(NamedTuple):
    """The room that one open order takes."""

    # What it adds to the count and to the base.
    moves: Sequence[tuple[Slot, Decimal, Decimal]]
    gates: Sequence[str] = ()
    # Only if they lack a fact.
    postings: Sequence[Posting] = ()


def slot_of(gauge: Gauge, group: Group) -> Slot:
    return gauge if group is None else (gauge, group)


class Exposure:
    def __init__(self, rule_set: RuleSet, market: Market) -> None:
        self.rule_set = rule_set
        self.tally = Tally()
        self.counts = {total: Counts() for total in rule_set.grouped_totals}
        self.tally.now.update(self.counts)
        # The groups of each total that moved since the last review.
        self.touched: defaultdict[str, set[Group]] = defaultdict(set)
        # The rules that came into force or left it since then.
        self.switched: set[Rule] = set()
        self.postings: dict[Hashable, list[Posting]] = {}
        self.holds: dict[Hashable, Hold] = {}
        self.held_counts: dict[Slot, Decimal] = {}
        self.held_bases: dict[Slot, Decimal] = {}
        # Each brings up to date the room that one fund's open orders hold.
        self.outdated: set[Callable[[], None]] = set()
        self._market = market
        self._conditions: dict[Rule, bool | Missing] = {}
        self._unknown_conditions: dict[Rule, Missing] = {}
        self._credit_lines: Mapping[str, Decimal] = {}
        self._held_gates: dict[str, int] = {}
        self._held_gaps = Tally()

    @property
    def has_gaps(self) -> bool:
        return bool(self.tally.gaps or self._held_gaps.gaps or self._unknown_conditions)

    def add(self, total: str, amount: Decimal) -> None:
        """For holdings that keep no lines, and have no group in this total."""
        bump(self.tally.now[total], None, amount)
        self.touched[total].add(None)

    def add_to(self, total: str, group: Group, amount: Whole) -> None:
        """The amount is scaled."""
        self.counts[total].add(((group, amount),))
        self.touched[total].add(group)

    def add_each(self, total: str, groups: Sequence[Group], amounts: Iterable[Whole]) -> None:
        self.counts[total].add(zip(groups, amounts, strict=True))
        self.touched[total].update(groups)

    def post(self, record: Hashable, postings: list[Posting]) -> None:
        """Replace what a record adds to the totals."""
        touched = self.touched
        for times, each in ((-1, self.postings.pop(record, None)), (1, postings)):
            if each:
                self.tally.add(each, times)
                for routes, _ in each:
                    for route in routes:
                        touched[route[0]].add(route[1])
        if postings:
            self.postings[record] = postings

    def hold(self, order: Hashable, hold: Hold | None) -> None:
        """Replace the room that an open order takes."""
        if old := self.holds.pop(order, None):
            self._count_hold(old, -1)
        if hold:
            self.holds[order] = hold
            self._count_hold(hold, 1)

    def hold_for(self, own: list[Posting], last: list[Posting]) -> Hold | None:
        """An order takes room wherever it hurts, and gives none where it helps."""
        if not own:
            return None
        tally = Tally(own)
        effect = Effect(tally, tally if last is own else Tally(last))
        moves: list[tuple[Slot, Decimal, Decimal]] = []
        gates = []
        for rule, groups in self.reached(tally):
            if rule.gate and tally.get(rule.gate):
                gates.append(rule.gate)
            moves.extend(self._harms(rule, groups, effect))
        return Hold(moves, gates, last if effect.last.gaps else ())

    def set_conditions(
        self, conditions: dict[Rule, bool | Missing], credit_lines: Mapping[str, Decimal]
    ) -> None:
        """What the fund as a whole says about each rule that depends on it."""
        self.switched |= {r for r, now in conditions.items() if self._conditions.get(r) != now}
        self._conditions, self._credit_lines = conditions, credit_lines
        self._unknown_conditions = {r: c for r, c in conditions.items() if isinstance(c, Missing)}

    def reached(self, change: Tally) -> Iterator[tuple[Rule, set[Group]]]:
        """The rules that a change touches, in the mandate's order, and its groups in each."""
        moved = [t for part in (change.now, change.pending, change.gaps) for t in part if part[t]]
        for rule in self.rule_set.reading(frozenset(moved)):
            if not rule.grouped:
                yield rule, {None}
            elif rule.base and rule.base_grouped:
                yield rule, change.groups(rule.counts[0]) | change.groups(rule.base)
            else:
                yield rule, change.groups(rule.counts[0])

    def widened(
        self, rule: Rule, groups: set[Group], change: Tally, *, with_orders: bool = False
    ) -> list[Group]:
        """Those groups, or every one if the change moves what they all depend on."""
        if not rule.grouped:
            return [None]
        shared = (rule.base if rule.shares_base else None, rule.gate)
        if any(total and change.get(total, None, view) for total in shared for view in VIEWS):
            groups = groups | self.tally.groups(rule.counts[0])
            if with_orders:
                held = (x if isinstance(x, tuple) else (x, None) for x in self.held_counts)
                groups |= {group for gauge, group in held if gauge.rule is rule}
        return sorted(groups, key=lambda group: group or "")

    def read(
        self,
        rule: Rule,
        group: Group,
        settled: bool = False,
        *,
        plus: Tally | None = None,
        minus: Tally | None = None,
        with_orders: bool = False,
    ) -> Reading:
        worst, of_base = None, group if rule.base_grouped else None
        for total in rule.counts:
            count = self.tally.get(total, group, settled)
            if rule.base is None:
                base = self.size(rule, group) or ZERO
            else:
                base = self.tally.get(rule.base, of_base, settled)
            if plus is not None:
                count += plus.get(total, group, settled)
                base += plus.get(rule.base or "", of_base, settled)
            if minus is not None:
                count -= minus.get(total, group, settled)
                base -= minus.get(rule.base or "", of_base, settled)
            if with_orders and self.holds:
                gauge = rule.gauges[total, settled]
                slot = slot_of(gauge, group)
                for held in (slot, gauge) if rule.shares_base and group else (slot,):
                    count += self.held_counts.get(held, ZERO)
                    base += self.held_bases.get(held, ZERO)
            reading = Reading(count, base)
            if worst is None or rule.room(reading, rule.bound) < rule.room(worst, rule.bound):
                worst = reading
        assert worst is not None
        return worst

    def is_calm(self, rule: Rule, group: Group, settled_too: bool) -> bool:
        """A quick test that it is short of its warning level. False where that is not plain."""
        now, pending, over = self.tally.now, self.tally.pending, rule.base
        of_base = group if rule.base_grouped else None
        base = now[over].get(of_base, ZERO) if over else self.size(rule, group) or ZERO
        more = pending[over].get(of_base, ZERO) if over and settled_too else ZERO
        if base < 0 or (more and base + more < 0):
            return False
        edge, is_ceiling = rule.warning_edge, rule.sign == CEILING
        for total in rule.counts:
            count = now[total].get(group, ZERO)
            if (count > 0 and count >= edge * base) if is_ceiling else count < edge * base:
                return False
            if settled_too and (more or pending[total]):
                count, level = count + pending[total].get(group, ZERO), edge * (base + more)
                if (count > 0 and count >= level) if is_ceiling else count < level:
                    return False
        return True

    @staticmethod
    def move(rule: Rule, total: str, group: Group, settled: bool, tally: Tally) -> Reading:
        count = tally.get(total, group, settled)
        if rule.base is None:
            return Reading(count, ZERO)
        return Reading(count, tally.get(rule.base, group if rule.base_grouped else None, settled))

    def leans_out(self, rule: Rule, group: Group, settled: bool, change: Tally) -> bool:
        """Whether a change uses up room, whatever the book holds."""
        moves = (self.move(rule, total, group, settled, change) for total in rule.counts)
        return any(rule.room(move, rule.bound) < 0 for move in moves)

    def is_on(self, rule: Rule, plus: Tally | None = None) -> bool:
        """Nothing about the fund as a whole waives the rule."""
        if self._conditions.get(rule) is False:
            return False
        added = plus.get(rule.unless) if plus and rule.unless else ZERO
        return not rule.unless or self.tally.get(rule.unless) + added <= 0

    def is_engaged(self, rule: Rule, *, with_orders: bool = False) -> bool:
        """The fund holds what brings the rule into force."""
        if rule.gate is None or self.tally.get(rule.gate) > 0 or rule.gate in self.tally.gaps:
            return True
        return with_orders and rule.gate in self._held_gates

    def applies(self, rule: Rule) -> bool:
        return self.is_on(rule) and self.is_engaged(rule)

    def gaps(self, rule: Rule, group: Group, *, with_orders: bool = False) -> list[Gap]:
        gaps = gaps_of(rule, group, self.tally)
        if condition := self._unknown_conditions.get(rule):
            gaps.append(Gap(condition, rule.sign, blind=True))
        return gaps + gaps_of(rule, group, self._held_gaps) if with_orders else gaps

    def missing(self) -> set[Missing]:
        """The facts that the book, or a rule in force, lacks."""
        missing = {c for rule, c in self._unknown_conditions.items() if self.is_engaged(rule)}
        for total in self.tally.gaps:
            if total in BOOK_TOTALS or any(map(self.applies, self.rule_set.readers.get(total, ()))):
                missing |= self.tally.missing(total)
        return missing

    def is_blind(self, rule: Rule, group: Group, gaps: list[Gap]) -> bool:
        """Too little is known even to say that the rule is broken."""
        return self.size(rule, group) is None or any(gap.blind for gap in gaps)

    def is_in_doubt(self, rule: Rule, group: Group, reading: Reading) -> bool:
        """It reads as out of bounds only because of what was left out for lack of a fact."""
        count = reading.count + self.tally.left_out(rule.counts[0], group, -rule.sign)
        base = reading.base
        if rule.base:
            base += self.tally.left_out(rule.base, group if rule.base_grouped else None, rule.sign)
        best = Reading(count, base)
        return rule.is_past(reading, rule.bound) and not rule.is_past(best, rule.bound)

    def size(self, rule: Rule, group: Group) -> Decimal | None:
        if rule.size is None:
            return ONE
        if group is None:
            return None
        if rule.size == "credit_line":
            return self._credit_lines.get(group, ZERO)
        size = self._market.size(rule.size, group)
        return None if isinstance(size, Missing) else size

    def _harms(
        self, rule: Rule, groups: set[Group], effect: Effect
    ) -> Iterator[tuple[Slot, Decimal, Decimal]]:
        for total, settled in product(rule.counts, rule.views):
            gauge = rule.gauges[total, settled]
            # A move of a shared base is held once, with no group, for every group to read.
            shared = _NO_MOVE
            if rule.shares_base:
                shared = self._harm(rule, total, None, settled, effect)
                if shared is not _NO_MOVE:
                    yield gauge, *shared
            for group in groups - {None} if rule.grouped else groups:
                harm = self._harm(rule, total, group, settled, effect)
                if harm != shared:
                    yield slot_of(gauge, group), harm.count - shared.count, harm.base - shared.base

    def _harm(self, rule: Rule, total: str, group: Group, settled: bool, effect: Effect) -> Reading:
        own = self.move(rule, total, group, settled, effect.own)
        room = rule.room(own, rule.bound)
        if room >= 0:
            return _NO_MOVE
        last = self.move(rule, total, group, settled, effect.last)
        return last if rule.room(last, rule.bound) < room else own

    def _count_hold(self, hold: Hold, times: int) -> None:
        counts, bases = self.held_counts, self.held_bases
        for slot, count, base in hold.moves:
            if count:
                bump(counts, slot, count if times > 0 else -count)
            if base:
                bump(bases, slot, base if times > 0 else -base)
        for gate in hold.gates:
            bump(self._held_gates, gate, times)
        if hold.postings:
            self._held_gaps.add(hold.postings, times)


def gaps_of(rule: Rule, group: Group, tally: Tally) -> list[Gap]:
    """The facts that a rule lacks. Their direction is that of the ratio."""
    if not tally.gaps:
        return []
    gaps = [gap for total in rule.counts for gap in tally.gaps_in(total, group)]
    if rule.base:
        in_base = tally.gaps_in(rule.base, group if rule.base_grouped else None)
        gaps += [gap._replace(direction=-gap.direction) for gap in in_base]
    return gaps
