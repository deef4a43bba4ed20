"""Works out from its lines the room that an order takes in each limit that it hurts."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import product

from fundwarden.engine.exposure import Effect, Exposure
from fundwarden.engine.held import Hold
from fundwarden.engine.tally import Group, Posting, Tally
from fundwarden.mandates.rules import Gauge, Reading, Rule
from fundwarden.model.numbers import ZERO

_NO_MOVE = Reading(ZERO, ZERO)


def hold_for(exposure: Exposure, own: list[Posting], last: list[Posting]) -> Hold | None:
    """Where it helps it gives no room, since it may never be filled."""
    if not own:
        return None
    tally = Tally(own)
    effect = Effect(tally, tally if last is own else Tally(last))
    moves: list[tuple[Gauge, Group, Decimal, Decimal]] = []
    gates = []
    for rule, groups in exposure.reached(tally):
        if rule.gate and tally.get(rule.gate):
            gates.append(rule.gate)
        moves.extend(_harms(rule, groups, effect))
    return Hold(moves, gates, last if effect.last.gaps else ())


def _harms(
    rule: Rule, groups: set[Group], effect: Effect
) -> Iterator[tuple[Gauge, Group, Decimal, Decimal]]:
    for total, settled in product(rule.counts, rule.views):
        gauge = rule.gauges[total, settled]
        # A move of a shared base is held once, with no group, for every group to read.
        shared = _NO_MOVE
        if rule.shares_base:
            shared = _harm(rule, total, None, settled, effect)
            if shared is not _NO_MOVE:
                yield gauge, None, shared.count, shared.base
        for group in groups - {None} if rule.grouped else groups:
            harm = _harm(rule, total, group, settled, effect)
            if harm != shared:
                yield gauge, group, harm.count - shared.count, harm.base - shared.base


def _harm(rule: Rule, total: str, group: Group, settled: bool, effect: Effect) -> Reading:
    own = Exposure.move(rule, total, group, settled, effect.own)
    room = rule.room(own, rule.bound)
    if room >= 0:
        return _NO_MOVE
    last = Exposure.move(rule, total, group, settled, effect.last)
    return last if rule.room(last, rule.bound) < room else own
