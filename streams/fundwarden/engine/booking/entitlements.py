"""Books what a corporate action gives one fund, and puts that right if the action was wrong."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction

from fundwarden.engine.book.book import Book, obligation_key
from fundwarden.engine.book.market import ex_price
from fundwarden.engine.book.records import Deal, Entitlement, Obligation, Side
from fundwarden.engine.booking.bookkeeping import (
    add_to_obligation,
    finalise_fills,
    held_before,
    incur,
    note_adjustment,
    set_status,
)
from fundwarden.engine.booking.paydowns import share_left
from fundwarden.engine.booking.redemptions import matures_today, pledge_ends
from fundwarden.engine.valuation.collateral import pooled_units
from fundwarden.engine.valuation.trades import share_of
from fundwarden.mandates.conditions import Missing
from fundwarden.model.events import Collateral, CorporateAction
from fundwarden.model.numbers import ONE, ZERO, divide

# Units are rounded after a paydown, or repeated paydowns would make them too long to store.
_UNIT_PLACES = 8
# A ratio with fewer places is meant as it is written. Places past the last are a double's noise.
_FEWEST_PLACES, _MOST_PLACES = 6, 15
_LARGEST_CONSOLIDATION = 300


def changes_units(action: CorporateAction) -> bool:
    return action.action not in ("dividend", "coupon") and action.reduces != "face"


def converts(action: CorporateAction) -> bool:
    """False also of a split of one for one, which is what a reversed action is."""
    return changes_units(action) and (action.action != "split" or action.ratio != 1)


def ratio_of(action: CorporateAction) -> Decimal:
    """The units afterwards for each one before, for adjusting a price."""
    exact = _exact_ratio(action)
    return divide(Decimal(exact.numerator), exact.denominator, 24)


def converted(action: CorporateAction, quantity: Decimal) -> Decimal:
    exact = _exact_ratio(action)
    if action.action == "paydown":
        return divide(quantity * exact.numerator, exact.denominator, _UNIT_PLACES)
    return quantity * exact.numerator // exact.denominator


def _exact_ratio(action: CorporateAction) -> Fraction:
    """0.333333 stands for a third. The more places agree, the less simple the fraction need be."""
    if action.action == "paydown" and action.reduces != "face":
        return Fraction(share_left(action))
    ratio = action.ratio or ONE
    written, places = Fraction(ratio), min(len(f"{ratio:f}".partition(".")[2]), _MOST_PLACES)
    if places < _FEWEST_PLACES:
        return written
    simplest = written.limit_denominator(min(10 ** (places // 4) * (3 if places % 4 else 1), 1000))
    one_for_many = Fraction(1, min(max(round(1 / written), 1), _LARGEST_CONSOLIDATION))
    near = (x for x in (simplest, one_for_many) if x and abs(x - written) * 10**places < 1)
    # A fraction that has an exact decimal would have been written as that.
    return next((x for x in near if 10**places % x.denominator), written)


def apply_action(
    book: Book, action: CorporateAction, pooled: Mapping[str, Decimal] | None = None
) -> bool:
    """Returns whether the book changed. `pooled` is `pooled_units` before any face was lowered.

    A book dated on or after the ex-date already includes the action. A closing book that awaits
    its close gets the action after that close.
    """
    if book.unclosed or (book.account.closed or date.max) >= action.date:
        return False
    held = held_before(book, action.instrument, action.date)
    return _apply(book, action, held, _pledged_units(book, action, held, pooled), has_price=True)


def put_right(book: Book, actions: Sequence[CorporateAction], undone: set[str]) -> bool:
    """Give the book the `actions` as they now stand, and take back those that are `undone`.

    Later actions on the same holdings are booked again too. Returns whether the book changed.
    """
    order, rows = {x.id: place for place, x in enumerate(actions)}, book.entitlements
    closed = book.account.closed or date.max
    wrong = [x for x in actions if (had := rows.get(x.id)) and had.action != x]
    wrong += [x.action for name, x in rows.sorted() if name in undone and closed < x.action.date]
    if not wrong:
        return False
    first, names = min(x.date for x in wrong), set[str | None]()
    for action in (*wrong, *(rows[x.id].action for x in wrong), *actions):
        if action in wrong or (action.date >= first and action.instrument in names):
            names |= {action.instrument, action.into}
    again = [x for x in actions if x.date >= first and x.instrument in names]
    ids = sorted({x.id for x in (*wrong, *again)} & rows.rows.keys())
    former = sorted((rows[x] for x in ids), key=lambda x: _place(x.action, order))
    for had in reversed(former):
        _take_back(book, had)
    # How far each holding now differs from what the next action found the first time.
    differs: defaultdict[str, Decimal] = defaultdict(Decimal)
    by_id = {had.action.id: had for had in former}
    for action in again:
        had = by_id.get(action.id) or Entitlement(action)
        units = had.units + differs[action.instrument]
        pledged = min(had.pledged, max(units, ZERO)) if action.action == "paydown" else ZERO
        _apply(book, action, units, pledged, has_price=had.own_price is not None)
        for sign, row in ((-1, had), (1, rows.get(action.id))):
            for name, change in row.changes if row else ():
                differs[name] += sign * change
    # The old money goes last, so that what has really been paid is set against the new.
    for had in former:
        _take_money_back(book, had)
    return True


def _place(action: CorporateAction, order: Mapping[str, int]) -> tuple[date, bool, int]:
    return action.date, changes_units(action), order.get(action.id, 0)


def _apply(
    book: Book, action: CorporateAction, held: Decimal, pledged: Decimal, *, has_price: bool
) -> bool:
    if has_price:
        _adjust_own_price(book, action)
    if held:
        entitle(book, action, held, pledged)
    if not converts(action):
        return bool(held)
    if held:
        _convert_pledges(book, action)
    # Earlier fills are in the old units, so they can no longer be undone.
    own = (x for x in book.fills.rows.items() if x[1].fill.instrument == action.instrument)
    open_to_busts = sorted(key for key, record in own if not record.final)
    has_fills = finalise_fills(book, action.instrument, action.date)
    if final := tuple(key for key in open_to_busts if book.fills[key].final):
        book.entitlements.put(action.id, replace(_row(book, action), finalised=final))
    return has_fills or bool(held)


def _row(book: Book, action: CorporateAction) -> Entitlement:
    return book.entitlements.get(action.id) or Entitlement(action)


def _adjust_own_price(book: Book, action: CorporateAction) -> None:
    own, new = book.own_prices.get("prices"), action.into or action.instrument
    if not (own and (price := own.prices.get(action.instrument))):
        return
    book.entitlements.put(action.id, replace(_row(book, action), own_price=price))
    if not (action.into and book.market.last_price(new)):
        price = ex_price(price, action.cash or ZERO, ratio_of(action))
        book.set_own_prices(replace(own, prices=own.prices | {new: price}))


def _pledged_units(
    book: Book, action: CorporateAction, held: Decimal, pooled: Mapping[str, Decimal] | None
) -> Decimal:
    """The units whose paydown is withheld, since it takes their place behind a loan."""
    if action.action != "paydown":
        return ZERO
    in_pools = (pooled_units(book) if pooled is None else pooled).get(action.instrument, ZERO)
    return max(min(in_pools + book.pledged.get(action.instrument, ZERO), held), ZERO)


def entitle(book: Book, action: CorporateAction, units: Decimal, pledged: Decimal = ZERO) -> None:
    """Book the cash and new units that `units` are entitled to. A short position is negative."""
    name, instrument = action.instrument, book.market.instruments[action.instrument]
    point = book.market.yuan_per_point(instrument)
    # A maturing bond is repaid in full, whether its maturity or the action is booked first.
    repaid = matures_today(book, instrument) and action.date >= (instrument.maturity or date.max)
    if isinstance(point, Missing) or (repaid and action.action not in ("dividend", "coupon")):
        return
    owed: list[Obligation] = []
    if action.cash:
        due = action.pay_date
        if amount := (units - pledged) * action.cash * point:
            repays = name if action.action == "paydown" else None
            owed.append(Obligation(action.id, "corporate_action", amount, due, repays=repays))
        if withheld := pledged * action.cash * point:
            freed = max(due, pledge_ends(book, name))
            kept = Obligation(action.id, "collateral", withheld, freed, instrument=name)
            owed.append(replace(kept, payable_on=due))
    for each in owed:
        add_to_obligation(book, each)
    changes: list[tuple[str, Decimal]] = []
    cost = book.position("long", name).cost
    if action.into:
        changes = [(name, -units), (action.into, converted(action, units))]
        _exchange(book, changes[0], changes[1], action.date)
    elif converts(action) or (action.reduces == "face" and not instrument.face):
        changes = [(name, converted(action, units) - units if converts(action) else -units)]
        _shift(book, *changes[0], action.date)
    had = _row(book, action)
    had = replace(had, units=had.units + units, pledged=had.pledged + pledged)
    had = had if book.holds(name) else replace(had, cost=cost)
    book.entitlements.put(
        action.id, replace(had, changes=(*had.changes, *changes), owed=(*had.owed, *owed))
    )


def _take_back(book: Book, had: Entitlement) -> None:
    """Everything but the money."""
    action, changes = had.action, [(name, -change) for name, change in reversed(had.changes)]
    if action.into:
        for gone, back in zip(changes[::2], changes[1::2], strict=True):
            _exchange(book, gone, back, action.date)
    for name, change in () if action.into else changes:
        _shift(book, name, change, action.date, ZERO if book.holds(name) else had.cost)
    for key, before in had.pledges:
        deal = book.deals.get(key)
        # Collateral that has been changed since was given in the units that were really held.
        if deal and _pledge_of(deal) == _pledge_of(_with_converted_pledge(before, action)):
            instrument, collateral, shares = _pledge_of(before)
            deal = replace(deal, instrument=instrument, collateral=collateral, shares=shares)
            book.put(book.deals, key, deal)
    for key in had.finalised:
        if record := book.fills.get(key):
            book.put(book.fills, key, replace(record, final=False))
    if had.own_price and (own := book.own_prices.get("prices")):
        book.set_own_prices(replace(own, prices=own.prices | {action.instrument: had.own_price}))
    book.entitlements.put(action.id, None)


def _take_money_back(book: Book, had: Entitlement) -> None:
    for owed in had.owed:
        now = book.obligations.get(key := obligation_key(owed))
        if now is None and owed.reason == "collateral":
            # The pledge has let the money go, and it has been paid with the rest.
            owed = replace(owed, reason="corporate_action", instrument=None, payable_on=None)
            now = book.obligations.get(key := obligation_key(owed))
        add_to_obligation(book, replace(owed, amount=-owed.amount, due=(now or owed).due))
        if (left := book.obligations.get(key)) and left.reason == "corporate_action":
            _settle_as_now_due(book, left)


def _settle_as_now_due(book: Book, owed: Obligation) -> None:
    """The correction may have moved the day of payment."""
    is_assumed = not (book.fund.awaits_settlement or (book.bank and book.bank.is_confirmed(owed)))
    if owed.status == "pending":
        incur(book, owed)
    elif owed.status == "settled" and is_assumed and owed.due > book.today:
        set_status(book, owed, "pending")


def _exchange(book: Book, gone: tuple[str, Decimal], got: tuple[str, Decimal], day: date) -> None:
    """Change one holding for another, which takes over its cost."""
    name, change = gone
    old = book.position("long" if change < 0 else "short", name)
    cost = None if old.cost is None else share_of(old.cost, old, abs(change))
    if old.cost and cost:
        book.set_position(replace(old, cost=old.cost - cost))
    _shift(book, name, change, day)
    _shift(book, *got, day, cost)


def _shift(book: Book, name: str, change: Decimal, day: date, cost: Decimal | None = ZERO) -> None:
    """Change a holding. The opposite position is closed first, as a fill would close it."""
    sides: tuple[Side, Side] = ("long", "short") if change > 0 else ("short", "long")
    grows, shrinks = (book.position(side, name) for side in sides)
    closing = min(abs(change), shrinks.quantity)
    book.set_position(replace(shrinks, quantity=shrinks.quantity - closing))
    if opening := abs(change) - closing:
        cost = None if cost is None or grows.cost is None else grows.cost + cost
        book.set_position(replace(grows, quantity=grows.quantity + opening, cost=cost))
    note_adjustment(book, name, change, day)


def _convert_pledges(book: Book, action: CorporateAction) -> None:
    for key, deal in book.deals.sorted():
        if deal.trade_date >= action.date and not key.startswith("opening:"):
            continue
        if (after := _with_converted_pledge(deal, action)) != deal:
            had = _row(book, action)
            book.entitlements.put(action.id, replace(had, pledges=(*had.pledges, (key, deal))))
            book.put(book.deals, key, after)


def _with_converted_pledge(deal: Deal, action: CorporateAction) -> Deal:
    old, new = action.instrument, action.into or action.instrument

    def exchanged(item: Collateral) -> Collateral:
        quantity = converted(action, item.quantity)
        return item.model_copy(update={"instrument": new, "quantity": quantity})

    items = [exchanged(item) if item.instrument == old else item for item in deal.collateral]
    deal = replace(deal, collateral=tuple(item for item in items if item.quantity))
    if deal.shares and deal.instrument == old:
        deal = replace(deal, instrument=new, shares=max(converted(action, deal.shares), ONE))
    return deal


def _pledge_of(deal: Deal) -> tuple[str, tuple[Collateral, ...], Decimal | None]:
    return deal.instrument, deal.collateral, deal.shares
