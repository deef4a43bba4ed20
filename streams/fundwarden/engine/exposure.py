"""The running totals of one fund, or one pool of funds, as its rules read them."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from decimal import Decimal
from typing import NamedTuple

from fundwarden.engine.market import Market
from fundwarden.engine.tally import Gap, Group, Posting, Tally, bump
from fundwarden.mandates.conditions import Missing
from fundwarden.mandates.rules import BOOK_TOTALS, Reading, Rule, RuleSet
from fundwarden.model.numbers import ONE, ZERO

# A rule is read on trade date, and again once all that is pending has settled.
VIEWS = (False, True)
_NO_MOVE = Reading(ZERO, ZERO)


class Effect(NamedTuple):
    """The change that a trade makes, valued at its own price and at the last one."""

    own: Tally
    last: Tally


# Where open orders hold room: a rule, one of its counts, a group and a view.
_Slot = tuple[Rule, str, Group, bool]


class _Hold(NamedTuple):
    """The room that one open order takes."""

    moves: list[tuple[_Slot, Reading]]
    gates: list[str]
    postings: list[Posting]


class Exposure:
    def __init__(self, rule_set: RuleSet, market: Market) -> None:
        self.rule_set = rule_set
        self.tally = Tally()
        # The groups of each total that moved since the last review.
        self.touched: defaultdict[str, set[Group]] = defaultdict(set)
        # The rules that came into force or left it since then.
        self.switched: set[Rule] = set()
        self.postings: dict[Hashable, list[Posting]] = {}
        self.holds: dict[Hashable, _Hold] = {}
        self._market = market
        self._conditions: dict[Rule, bool | Missing] = {}
        self._credit_lines: Mapping[str, Decimal] = {}
        self._held_counts: dict[_Slot, Decimal] = {}
        self._held_bases: dict[_Slot, Decimal] = {}
        self._held_gates: dict[str, int] = {}
        self._held_gaps = Tally()

    def post(self, record: Hashable, postings: list[Posting]) -> None:
        """Replace what a record adds to the totals."""
        old = self.postings.pop(record, [])
        self.tally.add(old, -1)
        self.tally.add(postings, 1)
        if postings:
            self.postings[record] = postings
        for routes, _ in (*old, *postings):
            for route in routes:
                self.touched[route.total].add(route.group)

    def hold(self, order: Hashable, own: list[Posting], last: list[Posting]) -> None:
        """Replace the room that an open order takes: wherever it hurts, nowhere that it helps."""
        if old := self.holds.pop(order, None):
            self._count_hold(old, -1)
        if not own:
            return
        tally = Tally(own)
        effect = Effect(tally, tally if last is own else Tally(last))
        moves: list[tuple[_Slot, Reading]] = []
        gates = []
        for rule, groups in self.reached(tally):
            if rule.gate and tally.get(rule.gate):
                gates.append(rule.gate)
            moves.extend(self._harms(rule, groups, effect))
        self.holds[order] = _Hold(moves, gates, last if effect.last.gaps else [])
        self._count_hold(self.holds[order], 1)

    def set_conditions(
        self, conditions: dict[Rule, bool | Missing], credit_lines: Mapping[str, Decimal]
    ) -> None:
        """What the fund as a whole says about each rule that depends on it."""
        self.switched |= {r for r, now in conditions.items() if self._conditions.get(r) != now}
        self._conditions, self._credit_lines = conditions, credit_lines

    def reached(self, change: Tally) -> Iterator[tuple[Rule, set[Group]]]:
        """The rules that a change touches, in the mandate's order, and its groups in each."""
        readers = self.rule_set.readers
        moved = [t for part in (change.now, change.pending, change.gaps) for t in part if part[t]]
        rules = {rule for total in moved for rule in readers.get(total, ())}
        for rule in sorted(rules, key=self.rule_set.position.__getitem__):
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
        shared = (rule.base if rule.shares_base else None, rule.gate if rule.grouped else None)
        if any(total and change.get(total, None, view) for total in shared for view in VIEWS):
            groups = groups | self.tally.groups(rule.counts[0])
            if with_orders:
                groups |= {group for each, _, group, _ in self._held_counts if each is rule}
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
        worst = None
        for total in rule.counts:
            count, base = self.move(rule, total, group, settled, self.tally)
            if rule.base is None:
                base = self._size(rule, group) or ZERO
            if plus is not None:
                added = self.move(rule, total, group, settled, plus)
                count, base = count + added.count, base + added.base
            if minus is not None:
                taken = self.move(rule, total, group, settled, minus)
                count, base = count - taken.count, base - taken.base
            if with_orders and self.holds:
                for held in (group, None) if rule.shares_base and group else (group,):
                    count += self._held_counts.get((rule, total, held, settled), ZERO)
                    base += self._held_bases.get((rule, total, held, settled), ZERO)
            reading = Reading(count, base)
            if worst is None or rule.room(reading, rule.bound) < rule.room(worst, rule.bound):
                worst = reading
        assert worst is not None
        return worst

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
        if isinstance(condition := self._conditions.get(rule), Missing):
            gaps.append(Gap(condition, rule.sign, blind=True))
        return gaps + gaps_of(rule, group, self._held_gaps) if with_orders else gaps

    def missing(self) -> set[Missing]:
        """The facts that the book, or a rule in force, lacks."""
        conditions = self._conditions.items()
        missing = {c for r, c in conditions if isinstance(c, Missing) and self.is_engaged(r)}
        for total in self.tally.gaps:
            if total in BOOK_TOTALS or any(map(self.applies, self.rule_set.readers.get(total, ()))):
                missing |= self.tally.missing(total)
        return missing

    def is_blind(self, rule: Rule, group: Group, gaps: list[Gap]) -> bool:
        """Too little is known even to say that the rule is broken."""
        return self._size(rule, group) is None or any(gap.blind for gap in gaps)

    def is_in_doubt(self, rule: Rule, group: Group, reading: Reading) -> bool:
        """It reads as out of bounds only because of what was left out for lack of a fact."""
        count = reading.count + self.tally.left_out(rule.counts[0], group, -rule.sign)
        base = reading.base
        if rule.base:
            base += self.tally.left_out(rule.base, group if rule.base_grouped else None, rule.sign)
        best = Reading(count, base)
        return rule.is_past(reading, rule.bound) and not rule.is_past(best, rule.bound)

    def _size(self, rule: Rule, group: Group) -> Decimal | None:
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
    ) -> Iterator[tuple[_Slot, Reading]]:
        for total in rule.counts:
            for settled in VIEWS:
                # A move of a shared base is held once, under None, for every group to read.
                shared = _NO_MOVE
                if rule.shares_base:
                    shared = self._harm(rule, total, None, settled, effect)
                    if shared is not _NO_MOVE:
                        yield (rule, total, None, settled), shared
                for group in groups - {None} if rule.grouped else groups:
                    harm = self._harm(rule, total, group, settled, effect)
                    if harm != shared:
                        own = Reading(harm.count - shared.count, harm.base - shared.base)
                        yield (rule, total, group, settled), own

    def _harm(self, rule: Rule, total: str, group: Group, settled: bool, effect: Effect) -> Reading:
        own = self.move(rule, total, group, settled, effect.own)
        room = rule.room(own, rule.bound)
        if room >= 0:
            return _NO_MOVE
        last = self.move(rule, total, group, settled, effect.last)
        return last if rule.room(last, rule.bound) < room else own

    def _count_hold(self, hold: _Hold, times: int) -> None:
        for key, move in hold.moves:
            bump(self._held_counts, key, times * move.count)
            bump(self._held_bases, key, times * move.base)
        for gate in hold.gates:
            bump(self._held_gates, gate, times)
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
