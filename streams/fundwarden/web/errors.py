"""The one shape of every error."""

import json
from collections.abc import Mapping

from aiohttp import web

from fundwarden.model.outputs import Decision

SOON = {"Retry-After": "1"}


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
