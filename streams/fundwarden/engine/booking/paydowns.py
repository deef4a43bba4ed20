"""A paydown in the reference data: it lowers the issue's size and its originators', or the face.

A bonus or a split changes the number of shares in the same way.

A vendor may send the new figure before the paydown or after it, or go on sending the old one. So
each figure that changes is kept as it was sent, and none is lowered twice or put back.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import TypeVar

from fundwarden.engine.book.instruments import FACE, behaviour
from fundwarden.engine.book.market import MarketData
from fundwarden.engine.book.records import ChangedFigure, SentFigure
from fundwarden.engine.booking.bookkeeping import last_day_kept
from fundwarden.model.events import CorporateAction, Instrument, Issuer
from fundwarden.model.numbers import ONE, ZERO, divide

_Subject = TypeVar("_Subject", Instrument, Issuer)
_PLACES = 8
_ISSUERS_FIGURES = ("abs_outstanding", "float_shares")
# Vendors round a size, so theirs may be this share of ours and still be the same.
_ROUNDING = Decimal("0.999")


def share_left(paydown: CorporateAction) -> Decimal:
    """The share of the units that remains, where a unit stays 100 yuan of face."""
    return ONE - (paydown.cash or ZERO) / FACE


def face_before_paydowns(market: MarketData, debt: Instrument) -> Decimal:
    """The face that coming paydowns can repay. A vendor may have just lowered it for them."""
    known = market.sent_figures.get(_key(debt, "face"))
    if known and known.earlier and known.changed:
        is_recent = last_day_kept(market.calendar, known.changed) > market.latest_close
        return max(debt.face, known.earlier) if is_recent else debt.face
    return debt.face


def updated(market: MarketData, event: _Subject, old: _Subject | None) -> _Subject:
    """The record that the event leaves. A figure that is only sent again stays paid down."""
    new = event.laid_over(old)
    for field in _figures(new) if old else ():
        key, sent, current = _key(new, field), getattr(new, field), getattr(old, field)
        if not (event.updates is None or field in event.updates):
            continue
        known = market.sent_figures.get(key)
        if known and sent == known.sent:
            new = new.but(**{field: current})
        elif sent is None or current is None:
            market.sent_figures.put(key, None)
        elif sent != current:
            market.sent_figures.put(key, SentFigure(sent, current, event.time.date()))
        elif known:
            market.sent_figures.put(key, SentFigure(sent, known.earlier, known.changed))
    return new


def pay_down(
    market: MarketData, paydown: CorporateAction
) -> tuple[set[str], tuple[ChangedFigure, ...]]:
    """Lower the figures on the ex-date. Also returns the names whose holders must be revalued."""

    def figures() -> Iterator[tuple[Instrument | Issuer, str, Decimal]]:
        debt = market.instruments[paydown.instrument]
        subjects: list[Instrument | Issuer] = [debt]
        subjects += filter(None, map(market.issuers.get, debt.all_originators))
        found = ((x, field, getattr(x, field)) for x in subjects for field in _figures(x))
        return (each for each in found if each[2] is not None)

    before = [(x, market.sent_figures.get(_key(*x[:2]))) for x in figures()]
    sources = _pay_down(market, paydown)
    return sources, tuple(
        ChangedFigure(_name(subject), field, was, now, sent)
        for ((subject, field, was), sent), (_, _, now) in zip(before, figures(), strict=True)
    )


def scale_sizes(
    market: MarketData, action: CorporateAction, ratio: Decimal, scaled: Container[str]
) -> tuple[set[str], tuple[ChangedFigure, ...]]:
    """For a bonus or a split. Another class of share may have `scaled` its issuer's float today."""
    share = market.instruments[action.instrument]
    company = market.issuers.get(share.issuer or "") if behaviour(share).is_share else None
    subjects: list[tuple[Instrument | Issuer, str]] = [(share, "outstanding")]
    subjects += [(company, "float_shares")] if company and company.issuer not in scaled else []
    sources, changed = set[str](), []
    for subject, field in subjects:
        current, known = getattr(subject, field), market.sent_figures.get(_key(subject, field))
        if current is None or _includes(market, subject, known, action, ratio):
            continue
        after = divide(current * ratio, 1, _PLACES)
        market.sent_figures.put(_key(subject, field), SentFigure(known.sent if known else current))
        sources |= _store(market, subject.but(**{field: after}))
        changed.append(ChangedFigure(_name(subject), field, current, after, known))
    return sources, tuple(changed)


def _includes(
    market: MarketData,
    subject: Instrument | Issuer,
    known: SentFigure | None,
    action: CorporateAction,
    ratio: Decimal,
) -> bool:
    """Whether the vendor's figure is for after the action already."""
    if not (known and known.earlier and known.changed):
        return known is None and subject.time.date() >= action.date
    is_recent = last_day_kept(market.calendar, known.changed) >= min(
        action.time.date(), action.date
    )
    is_nearer = abs(known.sent - known.earlier * ratio) < abs(known.sent - known.earlier)
    return known.changed >= action.date or (is_recent and is_nearer)


def _store(market: MarketData, subject: Instrument | Issuer) -> set[str]:
    if isinstance(subject, Issuer):
        return market.set_issuer(subject)
    return market.set_instrument(subject)


def put_back(market: MarketData, lowered: Sequence[ChangedFigure]) -> set[str]:
    """Undo `pay_down` or `scale_sizes`. A figure that has been sent anew since then stands."""
    sources: set[str] = set()
    for figure in lowered:
        is_issuers = figure.field in _ISSUERS_FIGURES
        subject = (market.issuers if is_issuers else market.instruments)[figure.subject]
        if getattr(subject, figure.field) != figure.after:
            continue
        market.sent_figures.put(_key(subject, figure.field), figure.sent)
        sources |= _store(market, subject.but(**{figure.field: figure.before}))
    return sources


def as_before(subject: _Subject, lowered: Sequence[ChangedFigure]) -> _Subject:
    own = (x for x in lowered if x.subject == _name(subject) and x.field in _figures(subject))
    return subject.but(**{x.field: x.before for x in own if getattr(subject, x.field) == x.after})


def _pay_down(market: MarketData, paydown: CorporateAction) -> set[str]:
    debt, cash = market.instruments[paydown.instrument], paydown.cash or ZERO
    if paydown.date >= (debt.maturity or date.max) and not debt.defaulted:
        # The redemption repays everything.
        return set()
    if paydown.reduces == "face":
        if debt.redemption_price != FACE:
            debt, _ = _lowered(market, paydown, debt, "redemption_price", lambda x: x - cash)
        debt, _ = _lowered(market, paydown, debt, "face", lambda x: x - cash)
        return market.set_instrument(debt)
    left = share_left(paydown)
    debt, repaid = _lowered(market, paydown, debt, "outstanding", lambda x: x * left)
    sources = market.set_instrument(debt)
    for name in debt.all_originators if repaid else ():
        if company := market.issuers.get(name):
            company, _ = _lowered(market, paydown, company, "abs_outstanding", lambda x: x - repaid)
            sources |= market.set_issuer(company)
    return sources


def _lowered(
    market: MarketData,
    paydown: CorporateAction,
    subject: _Subject,
    field: str,
    lower: Callable[[Decimal], Decimal],
) -> tuple[_Subject, Decimal]:
    """The record with the figure after the paydown, and how much the paydown takes off."""
    current: Decimal | None = getattr(subject, field)
    if current is None:
        return subject, ZERO
    key = _key(subject, field)
    known = market.sent_figures.get(key) or SentFigure(current)
    announced = min(paydown.time.date(), paydown.date)
    before, changed = current, known.changed
    if changed and known.earlier and last_day_kept(market.calendar, changed) >= announced:
        # A fall so near the paydown is taken to include it, unless it is too deep to be that.
        is_correction = current < lower(known.earlier) * _ROUNDING
        before = current if is_correction else max(current, known.earlier)
    after = max(divide(lower(before), 1, _PLACES), ZERO)
    market.sent_figures.put(key, SentFigure(known.sent, after, changed))
    is_sent_since = changed is not None and changed >= paydown.date
    return subject.but(**{field: current if is_sent_since else min(current, after)}), before - after


def _figures(subject: Instrument | Issuer) -> tuple[str, ...]:
    if isinstance(subject, Issuer):
        return _ISSUERS_FIGURES
    return (
        ("outstanding", "face", "redemption_price")
        if behaviour(subject).is_debt
        else ("outstanding",)
    )


def _key(subject: Instrument | Issuer, field: str) -> str:
    return f"{_name(subject)}\t{field}"


def _name(subject: Instrument | Issuer) -> str:
    return subject.issuer if isinstance(subject, Issuer) else subject.instrument
