"""Reads mandate files, and lays each over the definitions that the agreements share."""

from functools import cache
from importlib.resources import files
from typing import Any

import yaml
from pydantic import ValidationError

from fundwarden.mandates.compiler import check_definitions, compile_mandate
from fundwarden.mandates.language import Document, MandateError

_BUNDLED = files("fundwarden.mandates") / "bundled"
_COMMON = "common.yaml"


@cache
def bundled_mandates() -> dict[str, Document]:
    paths = [p for p in _BUNDLED.iterdir() if p.name.endswith(".yaml") and p.name != _COMMON]
    documents = [load_mandate(path.read_text("utf-8"), path.name) for path in paths]
    return {document.name: document for document in sorted(documents, key=lambda d: d.name)}


def load_mandate(text: str, source: str) -> Document:
    try:
        document = Document.model_validate(_over_common(_read(text)))
        check_definitions(document)
        compile_mandate(document, {})
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(str(part) for part in first["loc"] if "[" not in str(part))
        problem = first["msg"].removeprefix("Value error, ")
        raise MandateError(f"{source}: {field}: {problem}") from None
    except (MandateError, yaml.YAMLError) as error:
        raise MandateError(f"{source}: {error}") from None
    return document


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


def _read(text: str) -> dict[str, Any]:
    data = yaml.load(text, _Loader)
    if not isinstance(data, dict):
        raise MandateError("must be a mapping with name, title, cure and limits")
    for section in ("classes", "sums", "limits"):
        if not isinstance(data.setdefault(section, {}), dict):
            raise MandateError(f"{section}: must be a mapping by name")
    if not isinstance(data.setdefault("optional_lists", []), list):
        raise MandateError("optional_lists: must be a list of names")
    return data


@cache
def _common() -> dict[str, Any]:
    return _read((_BUNDLED / _COMMON).read_text("utf-8"))


def _over_common(own: dict[str, Any]) -> dict[str, Any]:
    common = _common()
    return {
        **common,
        **own,
        "optional_lists": common["optional_lists"] + own["optional_lists"],
        "classes": common["classes"] | own["classes"],
        "sums": common["sums"] | own["sums"],
        # Only the limits that the mandate names apply.
        "limits": {
            name: common["limits"].get(name, {}) | limit if isinstance(limit, dict) else limit
            for name, limit in own["limits"].items()
        },
    }
