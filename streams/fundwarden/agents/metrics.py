"""Prometheus metrics. No label names an order or an instrument."""

from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from fundwarden.engine.engine import Engine
from fundwarden.engine.intake import Receipt
from fundwarden.engine.roster import supervisors_of
from fundwarden.model.outputs import Alert, Decision

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)


class Metrics:
    def __init__(self, engines: Callable[[], Iterable[Engine]]) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.registry.register(_Books(engines))
        self.events = self._counter("events", "Inputs taken", "type", "outcome")
        self.decisions = self._counter("decisions", "Decisions published", "verdict")
        self.violations = self._counter("violations", "Limits named in rejections", "limit")
        self.alerts = self._counter("alerts", "Alerts published", "limit", "status")
        self.dead_letters = self._counter("dead_letters", "Inputs that were not applied")
        self.retries = self._counter("retries", "Calls to Redis or Kafka that had to be repeated")
        self.no_decisions = self._counter(
            "no_decisions", "Orders told that they cannot be judged for now", "reason"
        )
        self.http_refusals = self._counter(
            "http_refusals", "Requests refused for their token, their size or their rate", "status"
        )
        self.lag_seconds = self._gauge("lag_seconds", "Age of the oldest waiting input", "shard")
        self.server_up = self._gauge("server_up", "Whether it answers", "server")
        self.commit_seconds = self._histogram("commit", "Time for one commit to Redis")
        self.order_seconds = self._histogram("http_order", "Time to answer an order over HTTP")
        for verdict in ("accept", "reject"):
            self.decisions.labels(verdict)

    def count(self, receipt: Receipt, *, echo: bool) -> None:
        if not echo:
            self.events.labels(receipt.event.type if receipt.event else "", receipt.outcome).inc()
        for output in receipt.outputs:
            if isinstance(output, Decision):
                self.decisions.labels(output.verdict).inc()
                for limit in {violation.limit for violation in output.violations}:
                    self.violations.labels(limit).inc()
            elif isinstance(output, Alert):
                self.alerts.labels(output.limit, output.status).inc()
            elif output.type == "dead_letter" and not echo:
                self.dead_letters.inc()

    def _counter(self, name: str, text: str, *labels: str) -> Counter:
        return Counter(f"fundwarden_{name}", text, labels, registry=self.registry)

    def _gauge(self, name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"fundwarden_{name}", text, labels, registry=self.registry)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(
            f"fundwarden_{name}_seconds", text, buckets=_SECONDS, registry=self.registry
        )


class _Books(Collector):
    """Read from the shards at each scrape, so that a shard that has moved leaves nothing behind."""

    def __init__(self, engines: Callable[[], Iterable[Engine]]) -> None:
        self._engines = engines

    def collect(self) -> Iterator[GaugeMetricFamily]:
        nav = GaugeMetricFamily("fundwarden_nav_yuan", "Net asset value", labels=["fund"])
        breaches = GaugeMetricFamily(
            "fundwarden_open_breaches",
            "Breaches on record",
            labels=["manager", "fund", "limit", "cause"],
        )
        counts: Tally[tuple[str, ...]] = Tally()
        for engine in self._engines():
            portfolios = engine.roster.everyone()
            for portfolio in portfolios:
                if portfolio.book.account.closed and portfolio.nav is not None:
                    nav.add_metric([portfolio.name], float(portfolio.nav))
            for supervisor in supervisors_of(portfolios):
                subject = supervisor.subject
                for watch in supervisor.breaches:
                    assert watch.breach
                    counts[
                        subject.manager, subject.fund or "", watch.limit, watch.breach.cause
                    ] += 1
        for labels, count in counts.items():
            breaches.add_metric(labels, count)
        yield from (nav, breaches)
