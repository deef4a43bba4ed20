"""What the HTTP routes give besides outputs, statements and explanations."""

from pydantic import Field

from fundwarden.model.outputs import Decision, Published, TaggedOutput
from fundwarden.model.statement import Summary


class Funds(Published):
    funds: tuple[Summary, ...]
    silent_shards: tuple[int, ...] = Field(description="Their funds are missing from the list")


class Decisions(Published):
    decisions: tuple[Decision, ...] = Field(description="The latest first")


class Outputs(Published):
    outputs: tuple[TaggedOutput, ...]
