"""Bases for the objects that a worker makes and keeps by the hundred thousand."""

from dataclasses import dataclass
from typing import Any, Self, TypeVar, dataclass_transform

from pydantic import BaseModel

_T = TypeVar("_T")
_MOST_KEPT = 10_000
_GIVEN: dict[frozenset[str], set[str]] = {}
_set = object.__setattr__


@dataclass_transform(frozen_default=True)
def record(cls: type[_T]) -> type[_T]:
    """A dataclass that mypy keeps frozen. Guarded at run time, it is five times slower to make."""
    return dataclass(slots=True, unsafe_hash=True)(cls)


class Lean(BaseModel):
    """Only for frozen models."""

    def model_post_init(self, _: Any) -> None:
        """The set of the fields that were given is larger than the fields, so like ones share."""
        given = self.__pydantic_fields_set__
        if shared := _GIVEN.get(key := frozenset(given)):
            _set(self, "__pydantic_fields_set__", shared)
        elif len(_GIVEN) < _MOST_KEPT:
            _GIVEN[key] = given

    def but(self, **changes: Any) -> Self:
        """A copy with other values, which are not checked. Quicker than `model_copy`."""
        copy = object.__new__(type(self))
        _set(copy, "__dict__", self.__dict__ | changes)
        _set(copy, "__pydantic_fields_set__", self.__pydantic_fields_set__)
        _set(copy, "__pydantic_extra__", None)
        _set(copy, "__pydantic_private__", None)
        return copy
