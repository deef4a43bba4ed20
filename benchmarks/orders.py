"""One order, from JSON to its decision and reservation: beside peers, and on larger books."""

from collections.abc import Sequence
from itertools import chain
from statistics import fmean, median
from time import perf_counter

from benchmarks.batch import Batch
from benchmarks.book import Event, encoded
from benchmarks.desk import Desk
from benchmarks.gate import Gate
from benchmarks.results import Results, Target
from benchmarks.shard import Timing

WHAT = "one order, from JSON to decision, reserved"
# DuckDB is slow and steady, so it takes only the first orders of each repeat.
_BATCH_SHARE = 0.02
Repeats = list[list[Timing]]


def beside_peers(results: Results, desk: Desk, repeats: int, orders: int) -> None:
    gate = Gate(desk.book)
    gate.trade(desk.traffic.open_orders)
    batches = {threads: Batch(desk.book, threads) for threads in (1, 2)}
    ours: Repeats = []
    gated: Repeats = []
    batched: dict[int, Repeats] = {threads: [] for threads in batches}
    for _ in range(repeats):
        waiting, events = list(desk.traffic.open_orders), desk.traffic.trading(orders)
        ours.append(desk.shard.trade([encoded(event) for event in events]))
        gated.append(gate.trade(events))
        first = [x for x in events if x["type"] == "order"][: round(orders * _BATCH_SHARE)]
        for threads, batch in batches.items():
            batch.replace_orders(waiting)
            batched[threads].append([_recompute(batch, order) for order in first])
    threads = min(batched, key=lambda threads: median(_means(batched[threads])))
    recomputed = batched[threads]

    beside = "openpit, one issuer limit in Python"
    results.compare(WHAT, beside, _means(ours), _means(gated), "µs", Target(3))
    beside = f"DuckDB recomputing the fund (threads: {threads})"
    results.compare(WHAT, beside, _means(ours), _means(recomputed), "µs", Target(50, "faster"))
    _describe(results, list(chain(*ours)))
    results.note("orders that openpit rejects", _percent([x.rejected for x in chain(*gated)]), "%")
    pairs = chain(*map(zip, ours, recomputed))
    alike = _percent([own.rejected == other.rejected for own, other in pairs])
    results.note("orders on which DuckDB gives our verdict", alike, "%")
    for name, series in (("fundwarden", ours), ("openpit", gated), ("DuckDB", recomputed)):
        results.latencies[f"order in process: {name}"] = [x.seconds for x in chain(*series)]


def on_larger_books(
    results: Results, standard: Desk, larger: dict[str, Desk], repeats: int, orders: int
) -> None:
    timings: dict[Desk, Repeats] = {desk: [] for desk in (standard, *larger.values())}
    for _ in range(repeats):
        for desk, series in timings.items():
            series.append(desk.shard.trade([encoded(x) for x in desk.traffic.trading(orders)]))
    usual = _means(timings[standard])
    for name, desk in larger.items():
        what = f"one order, with {name}"
        results.compare(what, "the standard book", _means(timings[desk]), usual, "µs", Target(1.3))
        rejected = _percent([x.rejected for x in chain(*timings[desk])])
        results.note(f"orders rejected, with {name}", rejected, "%")


def _recompute(batch: Batch, order: Event) -> Timing:
    payload = encoded(order)
    started = perf_counter()
    breaches = batch.check(payload)
    return Timing(perf_counter() - started, bool(breaches))


def _describe(results: Results, timings: Sequence[Timing]) -> None:
    results.note("one order, median", median(x.seconds for x in timings), "µs")
    results.note(
        "an accepted order, mean", fmean(x.seconds for x in timings if not x.rejected), "µs"
    )
    results.note("a rejected order, mean", fmean(x.seconds for x in timings if x.rejected), "µs")
    results.note("orders rejected", _percent([x.rejected for x in timings]), "%")


def _means(repeats: Repeats) -> list[float]:
    return [fmean(timing.seconds for timing in timings) for timings in repeats]


def _percent(answers: Sequence[bool]) -> float:
    return 100 * fmean(answers)
