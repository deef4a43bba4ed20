"""Reads mandate text, laying it over the definitions that it builds on. No files are touched."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import yaml
from pydantic import ValidationError

from fundwarden.mandates.compiler import check_definitions, compile_mandate
from fundwarden.mandates.language import Document, MandateError

HOUSE = "house"
Source = dict[str, Any]


@dataclass(frozen=True)
class Shelf(Mapping[str, Document]):
    """The mandates that are there before any event adds one, by name."""

    common: Source
    sources: dict[str, Source]
    documents: dict[str, Document]

    def __getitem__(self, name: str) -> Document:
        return self.documents[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.documents)

    def __len__(self) -> int:
        return len(self.documents)

    def with_documents(self, documents: Mapping[str, Document]) -> "Shelf":
        return replace(self, documents={**self.documents, **documents})

    def read(self, text: str, source: str, *, house: bool = False) -> Document:
        """With `house`, a fund's own limits: their ids get a prefix, so they replace nothing."""
        try:
            own = read_yaml(text)
            merged = self._house(own) if house else self.merged(own)
            document = Document.model_validate(merged)
            if document.name == HOUSE and not house:
                raise MandateError(f"name: {HOUSE} is kept for house limits")
            if house and any(limit.across != "fund" for limit in document.limits.values()):
                raise MandateError("limits: house limits are of one fund, so take no across")
            check_definitions(document)
            compile_mandate(document, {})
        except ValidationError as error:
            first = error.errors()[0]
            field = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
            problem = first["msg"].removeprefix("Value error, ")
            raise MandateError(f"{source}: {field}: {problem}") from None
        except (MandateError, yaml.YAMLError) as error:
            raise MandateError(f"{source}: {error}") from None
        except RecursionError:
            raise MandateError(f"{source}: is nested too deeply") from None
        return document

    def merged(self, own: Source) -> Source:
        """Only the limits that a mandate names, or that the one it extends has, apply."""
        own, common = dict(own), self.common
        base = {**common, "limits": {}}
        if (parent := own.pop("extends", None)) is not None:
            if not isinstance(parent, str) or parent not in self.sources:
                raise MandateError(f"extends: must be one of {', '.join(self.sources)}")
            if "version" not in own:
                raise MandateError("version: is needed with extends")
            base = self.sources[parent]
        limits = dict(base["limits"])
        for name, limit in own["limits"].items():
            if limit == "off" and name in limits:
                del limits[name]
            elif isinstance(limit, dict):
                limits[name] = limits.get(name, common["limits"].get(name, {})) | limit
            else:
                limits[name] = limit
        return {
            **base,
            **own,
            "optional_lists": base["optional_lists"] + own["optional_lists"],
            "classes": base["classes"] | own["classes"],
            "sums": base["sums"] | own["sums"],
            "limits": limits,
        }

    def _house(self, own: Source) -> Source:
        for field in ("name", "extends", "fees"):
            if field in own:
                raise MandateError(f"{field}: is not for house limits")
        usual = {"name": HOUSE, "title": "House limits", "cure": {"within": "10 trading days"}}
        merged: Source = usual | self.merged(own)
        merged["limits"] = {
            f"{HOUSE}-{name}": {"clause": HOUSE} | limit if isinstance(limit, dict) else limit
            for name, limit in merged["limits"].items()
        }
        return merged


class _Loader(yaml.BaseLoader):
    """Leaves every scalar as text, so that no figure passes through a float."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise MandateError(f"line {self.line + 1}: use a class or sum instead of an alias")
        return super().compose_node(parent, index)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        names = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in names[:index]:
                raise MandateError(f"line {key.start_mark.line + 1}: {key.value} is given twice")
        return super().construct_mapping(node, deep)


def read_yaml(text: str) -> dict[str, Any]:
    data = yaml.load(text, _Loader)
    if not isinstance(data, dict):
        raise MandateError("must be a mapping with name, title, cure and limits")
    for section in ("classes", "sums", "limits"):
        if not isinstance(data.setdefault(section, {}), dict):
            raise MandateError(f"{section}: must be a mapping by name")
    if not isinstance(data.setdefault("optional_lists", []), list):
        raise MandateError("optional_lists: must be a list of names")
    return data
