"""Takes the events out of journal records, in the order in which they were applied."""

import json
from collections.abc import Iterable

from pydantic import ValidationError

from fundwarden.files.event_files import Input, UnreadableFile
from fundwarden.model.outputs import JournalRecord


def applied_events(lines: Iterable[Input]) -> list[Input]:
    """Plain events pass through. A record that several shards or retries wrote counts once."""
    plain: list[Input] = []
    journalled: dict[int, Input | None] = {}
    for line in lines:
        if not _is_record(line.payload):
            plain.append(line)
            continue
        try:
            record = JournalRecord.model_validate_json(line.payload)
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(map(str, first["loc"]))
            raise UnreadableFile(
                f"{line.source}: journal record: {field}: {first['msg']}"
            ) from None
        event = Input(json.dumps(record.event, ensure_ascii=False).encode(), record.source)
        if record.outcome == "applied" or record.sequence not in journalled:
            journalled[record.sequence] = event if record.outcome == "applied" else None
    if lost := next((n for n in range(1, len(journalled) + 1) if n not in journalled), None):
        raise UnreadableFile(f"the journal lacks record {lost}; every shard is needed, whole")
    return [event for _, event in sorted(journalled.items()) if event] + plain


def _is_record(payload: bytes) -> bool:
    if b'"sequence"' not in payload:
        return False
    try:
        data = json.loads(payload)
    except (ValueError, RecursionError):
        return False
    return isinstance(data, dict) and "sequence" in data and "type" not in data
