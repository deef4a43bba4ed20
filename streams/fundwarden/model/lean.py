"""A base for the models that a worker keeps by the hundred thousand."""

from typing import Any

from pydantic import BaseModel

_MOST_KEPT = 10_000
_GIVEN: dict[frozenset[str], set[str]] = {}


class Lean(BaseModel):
    """Only for frozen models."""

    def model_post_init(self, _: Any) -> None:
        """The set of the fields that were given is larger than the fields, so like ones share."""
        given = self.__pydantic_fields_set__
        if shared := _GIVEN.get(key := frozenset(given)):
            object.__setattr__(self, "__pydantic_fields_set__", shared)
        elif len(_GIVEN) < _MOST_KEPT:
            _GIVEN[key] = given
