"""The funds of a shard, each with its mandate, and the pools that add up a manager's funds."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal

from fundwarden.engine import state as tables
from fundwarden.engine.alerts import Subject
from fundwarden.engine.book import Book
from fundwarden.engine.classifier import Classifier
from fundwarden.engine.market import Market
from fundwarden.engine.occasion import Occasion
from fundwarden.engine.portfolio import Portfolio
from fundwarden.engine.state import State
from fundwarden.engine.supervisor import Supervisor
from fundwarden.mandates.compiler import compile_mandate, parameters_of
from fundwarden.mandates.language import Document, MandateError
from fundwarden.mandates.rules import Mandate, RuleSet
from fundwarden.model.events import BadEvent, Fund
from fundwarden.model.parsing import suggestion


class Roster:
    def __init__(
        self,
        state: State,
        market: Market,
        classifier: Classifier,
        documents: Mapping[str, Document],
    ) -> None:
        self.portfolios: dict[str, Portfolio] = {}
        self._state = state
        self._market = market
        self._classifier = classifier
        self._documents = documents
        self._funds = state.table(tables.FUNDS)
        self._mandates: dict[tuple[str, frozenset[tuple[str, Decimal]]], Mandate] = {}
        self._holders: defaultdict[str, set[str]] = defaultdict(set)
        self._own: dict[str, Supervisor] = {}
        self._pools: defaultdict[str, dict[Subject, Supervisor]] = defaultdict(dict)
        for _, fund in self._funds.sorted():
            self._enrol(fund, self._mandate(fund))
        for manager in sorted({fund.manager for fund in self._funds.rows.values()}):
            self._regroup(manager, None)

    def portfolio(self, fund: str) -> Portfolio:
        if fund not in self.portfolios:
            raise BadEvent("fund", f"{fund} is unknown; send its fund event first")
        return self.portfolios[fund]

    def holding(self, sources: Iterable[str]) -> list[Portfolio]:
        """The funds whose totals depend on any of these instruments or issuers."""
        names = {name for source in sources for name in self._holders.get(source, ())}
        return [self.portfolios[name] for name in sorted(names)]

    def everyone(self) -> list[Portfolio]:
        return [self.portfolios[name] for name in sorted(self.portfolios)]

    def define(self, fund: Fund, occasion: Occasion) -> list[Portfolio]:
        """Add or replace a fund, and give the funds whose pools may have changed."""
        mandate, old = self._mandate(fund), self._funds.get(fund.fund)
        if old:
            self._own[fund.fund].retire(occasion, mandate.rule_sets["fund"])
        self._funds.put(fund.fund, fund)
        self._enrol(fund, mandate)
        managers = sorted({fund.manager, (old or fund).manager})
        return [portfolio for manager in managers for portfolio in self._regroup(manager, occasion)]

    def set_days(self, portfolios: Iterable[Portfolio]) -> None:
        """A pool is on the latest day that any of its funds has reached."""
        for portfolio in portfolios:
            own, *pools = portfolio.supervisors
            own.today = portfolio.book.today
            for pool in pools if portfolio.book.account.closed else ():
                pool.today = max(pool.today, own.today)

    def _mandate(self, fund: Fund) -> Mandate:
        document = self._documents.get(fund.mandate)
        if document is None:
            known = ", ".join(self._documents)
            raise BadEvent("mandate", f"{fund.mandate} is unknown; the mandates are {known}")
        wanted = parameters_of(document)
        for name, value in fund.parameters.items():
            if name not in wanted:
                hint = suggestion(name, wanted)
                raise BadEvent(f"parameters.{name}", f"is not used by {fund.mandate}{hint}")
            if value > 1:
                raise BadEvent(f"parameters.{name}", "must be a fraction, such as 0.8 for 80%")
        try:
            return self._compiled(fund.mandate, fund.parameters)
        except MandateError as error:
            raise BadEvent("parameters", str(error)) from None

    def _compiled(self, name: str, parameters: Mapping[str, Decimal]) -> Mandate:
        key = (name, frozenset(parameters.items()))
        if key not in self._mandates:
            self._mandates[key] = compile_mandate(self._documents[name], parameters)
        return self._mandates[key]

    def _enrol(self, fund: Fund, mandate: Mandate) -> None:
        if fund.fund not in self.portfolios:
            book = Book(self._state, self._market, fund)
            self.portfolios[fund.fund] = Portfolio(book, self._classifier, self._holders)
        portfolio = self.portfolios[fund.fund]
        portfolio.book.fund, portfolio.mandate = fund, mandate
        subject = Subject(fund.fund, fund.manager, fund.custodian, fund.mandate)
        own = Supervisor(self._state, self._market, subject, mandate.rule_sets["fund"])
        own.effective = fund.effective
        self._own[fund.fund] = own

    def _regroup(self, manager: str, occasion: Occasion | None) -> list[Portfolio]:
        members = [p for p in self.everyone() if p.book.fund.manager == manager]
        wanted: dict[Subject, RuleSet] = {}
        for portfolio in members:
            fund = portfolio.book.fund
            for across, rule_set in self._compiled(fund.mandate, {}).rule_sets.items():
                if across != "fund":
                    custodian = fund.custodian if across == "custodian" else None
                    wanted[Subject(None, manager, custodian, fund.mandate)] = rule_set
        pools = self._pools[manager]
        for subject in sorted(pools.keys() - wanted.keys(), key=lambda s: s.owner):
            assert occasion is not None
            pools.pop(subject).retire(occasion, None)
        for subject in wanted.keys() - pools.keys():
            pools[subject] = Supervisor(self._state, self._market, subject, wanted[subject])
        for portfolio in members:
            fund = portfolio.book.fund
            counting = [s for s in pools if s.custodian in (None, fund.custodian)]
            # The fund's own mandate first, so that a rejection cites its own clause.
            counting.sort(key=lambda subject: (subject.mandate != fund.mandate, subject.owner))
            supervisors = [self._own[fund.fund], *(pools[subject] for subject in counting)]
            if supervisors != portfolio.supervisors:
                portfolio.attach(supervisors)
        self.set_days(members)
        return members


def supervisors_of(portfolios: Iterable[Portfolio]) -> list[Supervisor]:
    """Each once: the funds' own, then the pools'."""
    found = {supervisor for portfolio in portfolios for supervisor in portfolio.supervisors}
    return sorted(found, key=lambda s: (s.subject.fund is None, s.subject.owner))
