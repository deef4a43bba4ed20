"""The one way in for raw input: read it, apply it once, or say why not."""

import hashlib
import json
from typing import Literal, NamedTuple

from fundwarden.engine import state as tables
from fundwarden.engine.engine import Engine
from fundwarden.engine.occasion import event_key
from fundwarden.engine.records import Seen
from fundwarden.model.events import BadEvent, Event, WhatIf
from fundwarden.model.outputs import Decision, Output
from fundwarden.model.parsing import parse_event
from fundwarden.model.refusals import refuse


class Receipt(NamedTuple):
    outcome: Literal["applied", "repeated", "refused"]
    event: Event | None
    outputs: list[Output]


def receive(engine: Engine, payload: bytes, source: str, topic: str | None = None) -> Receipt:
    event = None
    try:
        event = parse_event(payload, topic)
        if isinstance(event, WhatIf):
            # It changes nothing, so a repeat gets the answer of the moment.
            return Receipt("applied", event, engine.apply(event))
        return _apply_once(engine, event)
    except BadEvent as error:
        return Receipt("refused", event, refuse(payload, source, error, topic))


def _apply_once(engine: Engine, event: Event) -> Receipt:
    table, key, digest = engine.state.table(tables.SEEN), event_key(event), _digest(event)
    if seen := table.get(key):
        if seen.digest != digest:
            problem = f"{event.id} was used by an earlier {event.type} with other content"
            raise BadEvent("id", f"{problem}, which stands")
        return Receipt("repeated", event, [seen.decision] if seen.decision else [])
    outputs = engine.apply(event)
    decision = next((output for output in outputs if isinstance(output, Decision)), None)
    table.put(key, Seen(digest, event.time.date(), decision))
    return Receipt("applied", event, outputs)


def _digest(event: Event) -> str:
    # Defaults are left out, so that a field added later does not change stored digests.
    content = event.model_dump(mode="json", exclude_defaults=True)
    # A retry may be stamped afresh, but an id that comes back on another day is another event.
    content["time"] = str(event.time.date())
    return hashlib.blake2b(json.dumps(content, sort_keys=True).encode(), digest_size=16).hexdigest()
