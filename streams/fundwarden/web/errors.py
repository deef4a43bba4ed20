"""The one shape of every error."""

import json
from collections.abc import Callable, Mapping
from typing import TypeVar

from aiohttp import web

from fundwarden.model.outputs import Decision

SOON = {"Retry-After": "1"}

T = TypeVar("T")


class Refused(Exception):
    def __init__(
        self,
        status: int,
        reason: str,
        field: str | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.status, self.field, self.headers = status, field, headers or {}


def error_response(
    status: int, reason: str, field: str | None = None, decision: Decision | None = None
) -> web.Response:
    body = {
        "error": reason,
        "field": field,
        "decision": decision and decision.model_dump(mode="json"),
    }
    return json_response(json.dumps(body, ensure_ascii=False), status)


def json_response(text: str, status: int = 200) -> web.Response:
    return web.Response(status=status, text=text, content_type="application/json")


def field_of(name: str, reader: Callable[[str], T], text: str) -> T:
    try:
        return reader(text)
    except ValueError as error:
        raise Refused(400, str(error), name) from None
