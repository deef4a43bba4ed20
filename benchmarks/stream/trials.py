"""Each measurement. Ours and its peer take turns, so that both meet the same machine."""

import asyncio
import json
import statistics
import time
from collections import defaultdict
from operator import truediv
from typing import NamedTuple

from benchmarks.batch import Batch
from benchmarks.book import encoded
from benchmarks.results import Results, Target, percentile
from benchmarks.stream import http_load
from benchmarks.stream.desk import Desk
from benchmarks.stream.feed import messages
from benchmarks.stream.http_load import RATE, Answers
from benchmarks.stream.peers import BARE_INPUTS, BARE_OUTPUT, FLOOR_INPUTS, FLOOR_OUTPUT
from benchmarks.stream.rig import Rig, processor_seconds, stop
from benchmarks.stream.stages import WARM_UP_ORDERS
from tests.chaos.cluster import Worker

_PEERS = "benchmarks.stream.peers"
_SNAPSHOT_SECONDS = 3
_BARE, _QUIET, _BUSY = "empty handler", "HTTP decision", "HTTP decision, with snapshots"
_FLOOR = "the guarantees' round trips alone"
# A worker that is this slow without snapshots is overloaded, and would seem not to mind them.
_OVERLOADED_SECONDS = 0.2


class Effort(NamedTuple):
    funds: int
    turns: int
    http_seconds: int
    flood: int
    singles: int


async def post_orders(desk: Desk, url: str, seconds: int, *, snapshots: bool = False) -> Answers:
    bodies, prices = [], {}
    for number in range(seconds * RATE):
        if snapshots and number % (_SNAPSHOT_SECONDS * RATE) == RATE:
            prices[number] = desk.message(desk.traffic.snapshot())
        bodies.append(encoded(desk.traffic.order()))

    def publish_prices(number: int) -> None:
        if number in prices:
            desk.feed.send(prices[number])

    answers = await http_load.post_all(url, bodies, publish_prices)
    desk.tidy()
    return answers


async def http(rig: Rig, desk: Desk, worker: Worker, effort: Effort, results: Results) -> None:
    peer, seconds = await rig.start(_PEERS, "handler", rig.redis), effort.http_seconds
    bodies = [encoded(desk.traffic.order())] * (seconds * RATE)
    desk.feed.create([*FLOOR_INPUTS, FLOOR_OUTPUT])
    floor = await rig.start(_PEERS, "floor", rig.redis, rig.kafka)
    for each in (peer, floor):
        await http_load.post_all(each.url, bodies[:RATE])
    # The worker gets it too, since the traffic will later fill or cancel it.
    await http_load.post_all(worker.url, bodies[:1])
    await post_orders(desk, worker.url, 2)
    runs: defaultdict[str, list[Answers]] = defaultdict(list)
    for _ in range(effort.turns):
        runs[_BARE].append(await http_load.post_all(peer.url, bodies))
        runs[_FLOOR].append(await http_load.post_all(floor.url, bodies))
        runs[_QUIET].append(await post_orders(desk, worker.url, seconds))
        runs[_BUSY].append(await post_orders(desk, worker.url, seconds, snapshots=True))
    await asyncio.gather(stop(peer), stop(floor))
    failures = {name: sum(run.failures for run in each) for name, each in runs.items()}
    bare = "an empty aiohttp handler with one synced Redis write"

    def at(share: float, name: str) -> list[float]:
        return [percentile(run.seconds, share) for run in runs[name]]

    for ours, theirs, beside, share, most in (
        (_QUIET, _BARE, bare, 0.5, 2),
        (_QUIET, _BARE, bare, 0.99, 2),
        (_BUSY, _QUIET, "the quiet run", 0.99, 3),
    ):
        own, other = at(share, ours), at(share, theirs)
        valid = not failures[ours] and statistics.median(at(0.5, theirs)) < _OVERLOADED_SECONDS
        what = f"{ours}, p{share * 100:.0f} at {RATE} a second"
        results.compare(what, beside, own, other, "ms", Target(most), valid=valid)
    for share in (0.5, 0.99):
        what, ratios = (
            f"{_FLOOR}, p{share * 100:.0f}",
            map(truediv, at(share, _FLOOR), at(share, _BARE)),
        )
        results.note(what, statistics.median(at(share, _FLOOR)), "ms")
        results.note(f"{what}, beside the {_BARE}", statistics.median(ratios), "times")
    for name, each in runs.items():
        results.latencies[name] = [x for run in each for x in run.seconds]
        results.note(f"{name}: answers that were no decision", failures[name], "requests")
    results.note(f"{_BUSY}, p50", statistics.median(results.latencies[_BUSY]), "ms")
    rejected = sum(run.rejections for run in runs[_QUIET]) / len(results.latencies[_QUIET])
    results.note("HTTP orders rejected", 100 * rejected, "%")


async def flood(rig: Rig, desk: Desk, worker: Worker, effort: Effort, results: Results) -> None:
    feed = desk.feed
    feed.create([*BARE_INPUTS, BARE_OUTPUT])
    peer = await rig.start(_PEERS, "agent", rig.kafka)

    def forward(events: list[dict]) -> float:
        ready, count = messages("bare", events), feed.count(BARE_OUTPUT) + len(events)
        started = time.monotonic()
        feed.publish(ready)
        feed.wait_for({(BARE_OUTPUT, 1): count})
        return time.monotonic() - started

    turns, before = [], (processor_seconds(worker), processor_seconds(peer))
    for _ in range(effort.turns + 1):
        events = desk.trading(effort.flood, filled=1)
        turns.append((len(events) / desk.apply(events), len(events) / forward(events)))
    what, beside = "Orders and fills, topic to topic, one worker", "a bare Faust agent"
    # The first turn warms both up.
    results.compare(what, beside, *zip(*turns[1:], strict=True), "a second", Target(1, "at least"))
    for name, process, used in zip(("worker", "bare agent"), (worker, peer), before, strict=True):
        each = (processor_seconds(process) - used) / len(turns) / effort.flood
        results.note(f"The {name}'s processor time for each of those", each, "µs")
    await stop(peer)


def snapshots(desk: Desk, effort: Effort, results: Results) -> None:
    batch, turns, alerts = Batch(desk.book), [], []
    with desk.feed.watching(f"{desk.namespace}.alerts") as watch:
        for event in (make() for make in [desk.spike, desk.traffic.snapshot] * effort.turns):
            message = desk.message(event)
            sent = time.monotonic()
            desk.feed.send(message)
            times = watch.times(event["id"], quiet_seconds=0.5)
            alerts.append(len(times))
            started = time.monotonic()
            batch.recompute_all(json.loads(message[1]))
            turns.append((times[-1] - sent, time.monotonic() - started))
    what = f"A snapshot of {len(desk.book.prices):,} prices, from its topic to its last alert"
    beside = "DuckDB recomputing the whole book"
    results.compare(what, beside, *zip(*turns, strict=True), "ms", Target(3))
    results.note("Alerts from each of those snapshots", statistics.median(alerts), "alerts")


async def singles(desk: Desk, effort: Effort, results: Results) -> None:
    """One event at a time, on an idle worker."""

    async def timed(topic: str, events: list[dict]) -> list[float]:
        seconds = []
        with desk.feed.watching(f"{desk.namespace}.{topic}") as watch:
            for event in events:
                message, sent = desk.message(event), time.monotonic()
                desk.feed.send(message)
                seconds.append(watch.times(event["id"])[0] - sent)
                await asyncio.sleep(0.02)
        return seconds

    orders = [desk.traffic.order() for _ in range(effort.singles)]
    results.note_times("Order to decision over Kafka", await timed("decisions", orders))
    fills = [desk.breaking_fill(orders[-1], number) for number in range(effort.singles)]
    results.note_times("Fill to alert", await timed("alerts", fills))


async def stages(rig: Rig, desk: Desk, effort: Effort, results: Results) -> None:
    file = rig.folder / "stages.json"
    worker = await rig.serve(desk.namespace, 1, "benchmarks.stream.stages", str(file))
    await post_orders(desk, worker.url, WARM_UP_ORDERS // RATE)
    answers = await post_orders(desk, worker.url, effort.http_seconds)
    await stop(worker)
    means = json.loads(file.read_text())
    rest = statistics.mean(answers.seconds) - sum(means.values())
    for stage, seconds in {"HTTP both ways, and parsing": rest, **means}.items():
        results.note(f"An HTTP order's mean time: {stage}", seconds, "ms")


async def second_worker(rig: Rig, desk: Desk, effort: Effort, results: Results) -> None:
    """With two shards, so that each worker has one."""

    def rate() -> float:
        floods = (desk.trading(effort.flood, filled=1) for _ in range(effort.turns))
        return statistics.median(len(events) / desk.apply(events) for events in floods)

    first = await rig.serve(desk.namespace, 2)
    desk.open()
    results.note("Orders and fills, two shards on one worker", rate(), "a second")
    second = await rig.serve(desk.namespace, 2)
    # Both shards have been loaded once this is through.
    desk.apply([desk.traffic.snapshot()])
    results.note("Orders and fills, two shards on two workers", rate(), "a second")
    await asyncio.gather(stop(first), stop(second))
