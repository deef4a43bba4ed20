"""Compares what was sent, answered, journalled, published, stored and replayed.

It reads raw JSON, and shares no code with fundwarden or with the rest of the harness.
"""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

LOST, DOUBLED, CHANGED = "lost", "doubled", "changed"
_NUMBERS = ("quantity", "price", "fees", "amount", "cash")
_WORDS = ("instrument", "side", "order", "date")


class Audit:
    def __init__(self, folder: Path, shards: int) -> None:
        """`folder` has redis.json, and sent, answers, journal, published and replayed.jsonl."""
        # The subjects of each finding, by its class and reason.
        self.findings: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
        # How much there was to look at.
        self.seen: Counter[str] = Counter()
        self._folder, self._shards = folder, shards
        self._terms: dict[str, bytes] = {}
        self._broadcast: set[str] = set()
        self._aborted: set[str] = set()
        self._malformed: set[str] = set()
        self._books: defaultdict[str, Decimal] = defaultdict(Decimal)
        self._applied: dict[str, list[int]] = {}
        self._journalled: dict[str, bytes] = {}
        self._to_replay: set[str] = set()
        self._verdicts: dict[str, str] = {}
        self._chains: defaultdict[int, dict[int, tuple[bytes, bytes]]] = defaultdict(dict)
        self._read_sent()
        self._read_journal()
        self._check_chains()
        self._check_inputs()
        self._check_answers(self._check_published())
        self._check_redis()
        self._check_replay()

    def count(self, kind: str) -> int:
        return sum(len(found) for (each, _), found in self.findings.items() if each == kind)

    def _find(self, kind: str, reason: str, subject: object) -> None:
        self.findings[kind, reason].add(str(subject))

    def _lines(self, name: str) -> Iterator[dict]:
        with (self._folder / f"{name}.jsonl").open("rb") as lines:
            yield from map(json.loads, lines)

    def _read_sent(self) -> None:
        for line in self._lines("sent"):
            self.seen[f"{line['kind']} inputs"] += 1
            if line["kind"] == "malformed":
                self._malformed.add(line["payload"])
                continue
            event = json.loads(line["payload"])
            if line["kind"] == "aborted":
                self._aborted.add(_name(event))
                continue
            self._terms[_name(event)] = _terms(event)
            if "fund" not in event:
                self._broadcast.add(_name(event))
            self.seen["closes"] += event["type"] == "day_close"
            self._book(event)

    def _book(self, event: dict) -> None:
        """Everything has settled by the end, and accrued fees are never paid."""
        books, fund, type = self._books, event.get("fund"), event["type"]
        if type == "opening":
            books[f"{fund} cash"] += Decimal(event["cash"])
            for position in event["positions"]:
                books[f"{fund} {position['instrument']}"] += Decimal(position["quantity"])
        elif type == "fill":
            bought = Decimal(event["quantity"]) * (1 if event["side"] == "buy" else -1)
            books[f"{fund} {event['instrument']}"] += bought
            paid = bought * Decimal(event["price"]) + Decimal(event.get("fees", 0))
            books[f"{fund} cash"] -= paid
        elif type in ("subscription", "redemption"):
            books[f"{fund} cash"] += Decimal(event["amount"]) * (-1 if type == "redemption" else 1)

    def _read_journal(self) -> None:
        places: dict[tuple[int, int], bytes] = {}
        sources: dict[int, str] = {}
        for record in self._lines("journal"):
            place, digest = (record["shard"], record["sequence"]), _digest(record)
            if places.get(place) == digest:
                self.seen["records published again"] += 1
                continue
            self.seen["journal records"] += 1
            chain, link = (
                self._chains[place[0]],
                (_digest(record["previous"]), _digest(record["hash"])),
            )
            if (
                place in places
                or sources.setdefault(place[1], record["source"]) != record["source"]
                or chain.setdefault(record["number"], link) != link
            ):
                self._find(CHANGED, "two journal records in one place", place)
            if place not in places and record["outcome"] == "applied":
                self._take_applied(record)
            places.setdefault(place, digest)
            self.seen["repeats ignored"] += record["outcome"] == "repeated"
            for output in record["outputs"]:
                self._take_journalled(output)
        for sequence in range(1, max(sources, default=0)):
            if sequence not in sources:
                self._find(LOST, "a hole in the sequence", sequence)

    def _take_applied(self, record: dict) -> None:
        event = record["event"]
        name = _name(event)
        self._applied.setdefault(name, []).append(record["shard"])
        self._to_replay.update(output["id"] for output in record["outputs"])
        if name in self._terms and self._terms[name] != _terms(event):
            self._find(CHANGED, "an input applied with other terms", name)
        if event["type"] == "order" and not any(o["type"] == "decision" for o in record["outputs"]):
            self._find(LOST, "an order with no decision", name)

    def _take_journalled(self, output: dict) -> None:
        if output["id"] not in self._journalled:
            self.seen[output.get("verdict") or output["type"]] += 1
            self.seen["breaches"] += output.get("status") == "opened"
        if self._journalled.setdefault(output["id"], _digest(output)) != _digest(output):
            self._find(CHANGED, "one output id with two contents", output["id"])
        if output["type"] == "dead_letter":
            self._malformed.discard(output["payload"])
        self._take_verdict(output)

    def _take_verdict(self, output: dict) -> None:
        if output["type"] == "decision" and output["order"]:
            order = f"{output['fund']} {output['order']}"
            if self._verdicts.setdefault(order, output["verdict"]) != output["verdict"]:
                self._find(CHANGED, "two verdicts for one order", order)

    def _check_chains(self) -> None:
        for shard, chain in self._chains.items():
            for number, (previous, _) in chain.items():
                if number > 1 and (number - 1 not in chain or chain[number - 1][1] != previous):
                    self._find(LOST, "a break in a shard's chain", (shard, number))

    def _check_inputs(self) -> None:
        for name in self._terms:
            shards = self._applied.get(name, [])
            wanted = self._shards if name in self._broadcast else 1
            if len(set(shards)) < wanted:
                self._find(LOST, "an input never applied", name)
            if len(shards) > min(wanted, len(set(shards))):
                self._find(DOUBLED, "an input applied twice", name)
        for name in self._applied.keys() - self._terms.keys():
            what = "an aborted input" if name in self._aborted else "an input never sent"
            self._find(DOUBLED, f"{what} was applied", name)
        for payload in self._malformed:
            self._find(LOST, "a malformed input with no dead letter", payload)

    def _check_published(self) -> set[str]:
        published = set()
        for output in self._lines("published"):
            published.add(output["id"])
            self._take_verdict(output)
            if output["id"] not in self._journalled:
                self._find(LOST, "a published output never journalled", output["id"])
            elif self._journalled[output["id"]] != _digest(output):
                self._find(CHANGED, "one output id with two contents", output["id"])
        for name in self._journalled.keys() - published:
            self._find(LOST, "a journalled output never published", name)
        return published

    def _check_answers(self, published: set[str]) -> None:
        for answer in self._lines("answers"):
            self.seen["HTTP answers"] += 1
            self._take_verdict(answer)
            if answer["id"] not in published:
                self._find(LOST, "an answer never published", answer["order"])
            elif self._journalled.get(answer["id"]) != _digest(answer):
                self._find(CHANGED, "an answer that differs from the journal", answer["order"])

    def _check_redis(self) -> None:
        stored: defaultdict[str, Decimal] = defaultdict(Decimal)
        for key, rows in json.loads((self._folder / "redis.json").read_bytes()).items():
            _, _, shard, table, fund, *_ = f"{key}:".split(":")
            if table == "position":
                if int(rows["records"]) < max(self._chains[int(shard)], default=0):
                    self._find(LOST, "Redis has forgotten journalled commits", f"shard {shard}")
                continue
            for row in map(json.loads, rows.values()):
                if table == "account":
                    stored[f"{fund} cash"] += Decimal(row.get("cash", 0))
                else:
                    sign = 1 if row["side"] == "long" else -1
                    stored[f"{fund} {row['instrument']}"] += sign * Decimal(row["quantity"])
        for name in stored.keys() | self._books.keys():
            self.seen["balances"] += 1
            if stored[name] != self._books[name]:
                subject = f"{name} is {stored[name]}, not {self._books[name]}"
                self._find(DOUBLED, "a balance that the fills do not give", subject)

    def _check_replay(self) -> None:
        replayed = set()
        for output in self._lines("replayed"):
            replayed.add(output["id"])
            if self._journalled.get(output["id"]) != _digest(output):
                self._find(CHANGED, "an output that differs in a replay", output["id"])
        for name in self._to_replay - replayed:
            self._find(CHANGED, "an output that differs in a replay", name)


def _name(event: dict) -> str:
    return f"{event['type']} {event.get('fund', '*')} {event['id']}"


def _terms(event: dict) -> bytes:
    numbers = [str(Decimal(event.get(field, 0)).normalize()) for field in _NUMBERS]
    return _digest(numbers + [event.get(field) for field in _WORDS])


def _digest(value: object) -> bytes:
    return hashlib.blake2b(json.dumps(value, sort_keys=True).encode(), digest_size=12).digest()
