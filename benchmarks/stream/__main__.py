"""Measures the pipeline beside its peers, and writes stream.json."""

import argparse
import json
import time
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

import uvloop

from benchmarks import report
from benchmarks.book import Book
from benchmarks.results import Results, Target
from benchmarks.stream import trials
from benchmarks.stream.desk import Desk
from benchmarks.stream.feed import Feed
from benchmarks.stream.rig import Rig, resident_bytes, rig, stop
from benchmarks.stream.trials import Effort

_FULL = Effort(funds=200, turns=3, http_seconds=6, flood=4000, singles=60)
_QUICK = Effort(funds=20, turns=1, http_seconds=3, flood=3000, singles=10)
_PARTS = ("http", "flood", "snapshots", "singles", "stages", "second-worker")


async def measure(servers: Rig, feed: Feed, effort: Effort, parts: list[str]) -> Results:
    results, book = Results(), Book(effort.funds)
    desk = Desk(feed, book, "bench", 1)

    async def serve(what: str):
        started = time.monotonic()
        worker = await servers.serve(desk.namespace, 1)
        results.note(f"Start-up {what}", time.monotonic() - started, "s")
        results.note(f"Resident memory {what}", resident_bytes(worker) / 1e6, "MB")
        return worker

    worker = await serve("of an idle worker")
    idle = resident_bytes(worker)
    holdings = sum(len(held) for fund in book.funds for held in fund.holdings.values())

    def per_holding() -> float:
        return (resident_bytes(worker) - idle) / holdings

    desk.open()
    results.note("Memory a holding, in the worker that opened the funds", per_holding(), "B")
    await stop(worker)
    worker = await serve("with the book, from Redis")
    what = "Memory a holding, loaded from Redis, above an idle worker"
    results.compare(what, "1 KB", [per_holding()], [1024], "B", Target(1))
    if "stages" in parts:
        await stop(worker)
        await trials.stages(servers, desk, effort, results)
        worker = await servers.serve(desk.namespace, 1)
    if "http" in parts:
        await trials.http(servers, desk, worker, effort, results)
    if "flood" in parts:
        await trials.flood(servers, desk, worker, effort, results)
    if "snapshots" in parts:
        trials.snapshots(desk, effort, results)
    if "singles" in parts:
        await trials.singles(desk, effort, results)
    await stop(worker)
    if "second-worker" in parts:
        await trials.second_worker(servers, Desk(feed, book, "pair", 2), effort, results)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stream", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--quick", action="store_true", help="a tenth of the book, and one turn")
    parser.add_argument("--only", action="append", choices=_PARTS, help="may be repeated")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    effort = _QUICK if arguments.quick else _FULL
    with rig() as servers, closing(Feed(servers.kafka)) as feed:
        results = uvloop.run(measure(servers, feed, effort, arguments.only or [*_PARTS]))
    (arguments.out / "stream.json").write_text(json.dumps(asdict(results)))
    print(report.markdown(results))


if __name__ == "__main__":
    main()
