"""Takes the events out of journal records, in the order in which they were applied."""

import json
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import ValidationError

from fundwarden.files.event_files import Input, UnreadableFile
from fundwarden.model.outputs import Decision, JournalRecord


class Past(NamedTuple):
    line: Input
    # The verdict that the journal has for it.
    verdict: str | None = None


def applied_events(lines: Iterable[Input]) -> list[Past]:
    """Plain events pass through. A record that several shards or retries wrote counts once."""
    plain: list[Past] = []
    journalled: dict[int, Past | None] = {}
    for line in lines:
        if not _is_record(line.payload):
            plain.append(Past(line))
            continue
        record = _record(line)
        event = Input(json.dumps(record.event, ensure_ascii=False).encode(), line.source)
        verdict = next((o.verdict for o in record.outputs if isinstance(o, Decision)), None)
        if record.outcome == "applied":
            journalled[record.sequence] = Past(event, verdict)
        journalled.setdefault(record.sequence, None)
    if lost := next((n for n in range(1, len(journalled) + 1) if n not in journalled), None):
        why = (
            f"{plain[0].line.source} is no record in UTF-8 JSON"
            if plain
            else "it needs every shard"
        )
        raise UnreadableFile(f"the journal lacks record {lost}: {why}")
    return [past for _, past in sorted(journalled.items()) if past] + plain


def _record(line: Input) -> JournalRecord:
    try:
        return JournalRecord.model_validate_json(line.payload)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        raise UnreadableFile(f"{line.source}: journal record: {field}: {first['msg']}") from None


def _is_record(payload: bytes) -> bool:
    if b'"sequence"' not in payload:
        return False
    try:
        data = json.loads(payload)
    except (ValueError, RecursionError):
        return False
    return isinstance(data, dict) and "sequence" in data and "type" not in data
