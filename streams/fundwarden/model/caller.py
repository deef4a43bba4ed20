"""What a worker says of the token that it was shown."""

from pydantic import Field

from fundwarden.model.outputs import Published


class Me(Published):
    holder: str | None = Field(description="Null on a worker without tokens")
    role: str | None = Field(description="Null on a worker without tokens")
    sends: tuple[str, ...] = Field(description="The types of event that the role may send")
