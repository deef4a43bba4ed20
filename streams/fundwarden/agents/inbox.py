"""What the router sends to a shard, and what a shard answers to a caller that is waiting."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from fundwarden.model.outputs import TaggedOutput

# Kafka headers that a producer may set on an input.
SOURCE_HEADER, REPLY_HEADER = "fundwarden-source", "fundwarden-reply"


class Entry(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    sequence: int
    topic: str
    source: str
    payload: bytes
    # worker/token of a caller that waits for the outputs.
    reply: str | None = None
    # Another shard has the same input and answers for it.
    echo: bool = False
    # Field and problem, for what only the router can tell is wrong.
    refusal: tuple[str | None, str] | None = None


class Batch(BaseModel):
    format: Literal[1] = 1
    # Counts from 1 for each shard, so that a repeat or a hole shows.
    number: int
    entries: list[Entry]


class Reply(BaseModel):
    token: str
    outputs: list[TaggedOutput]
