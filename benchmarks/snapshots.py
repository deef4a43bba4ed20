"""A snapshot of every price, from JSON to its last alert, beside DuckDB recomputing the book."""

import json
from statistics import fmean, median
from time import perf_counter

from benchmarks.batch import Batch
from benchmarks.book import encoded
from benchmarks.desk import Desk
from benchmarks.results import Results, Target

_SECONDS_APART = 3


def beside_batch(results: Results, desk: Desk, repeats: int) -> None:
    batches = {threads: Batch(desk.book, threads) for threads in (1, 2)}
    ours, raised = [], []
    theirs: dict[int, list[float]] = {threads: [] for threads in batches}
    for _ in range(repeats):
        payload = encoded(desk.traffic.snapshot())
        seconds, alerts = desk.shard.reprice(payload)
        ours.append(seconds)
        raised.append(len(alerts))
        exceeded = {(alert.fund, alert.limit) for alert in alerts if alert.status == "exceeded"}
        for threads, batch in batches.items():
            started = perf_counter()
            breaches = batch.recompute_all(json.loads(payload))
            theirs[threads].append(perf_counter() - started)
            if {(breach.fund, breach.limit) for breach in breaches} != exceeded:
                raise RuntimeError(f"DuckDB finds {breaches}, and the engine {exceeded}")
    desk.restore_prices()
    threads = min(theirs, key=lambda threads: median(theirs[threads]))

    what = f"a snapshot of {len(desk.book.prices):,} prices, in process, to its last alert"
    beside = f"DuckDB recomputing the book (threads: {threads})"
    results.compare(what, beside, ours, theirs[threads], "ms", Target(3))
    apart = [_SECONDS_APART] * repeats
    results.compare(what, "the time between snapshots", ours, apart, "ms", Target(0.5))
    results.note("alerts raised or cleared by a snapshot, mean", fmean(raised), "alerts")
