"""The desk's routes, /metrics, /healthz and /readyz."""

import json
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from fundwarden.agents.settings import CannotContinue
from fundwarden.agents.worker import DECISION_SECONDS, Undecided, Worker
from fundwarden.model.events import BadEvent
from fundwarden.model.outputs import DeadLetter, Decision, Output
from fundwarden.model.parsing import MAX_EVENT_BYTES, parse_event
from fundwarden.model.refusals import refuse

_ROUTES = {
    "/v1/orders": "order",
    "/v1/baskets": "basket",
    "/v1/what-if": "what_if",
    "/v1/cancels": "cancel",
}
_WORKER = web.AppKey("worker", Worker)


@asynccontextmanager
async def serving(worker: Worker, host: str, port: int) -> AsyncIterator[str]:
    app = web.Application(client_max_size=MAX_EVENT_BYTES, middlewares=[_errors_as_json])
    app[_WORKER] = worker
    app.add_routes(
        [
            *(web.post(path, partial(_ask, kind)) for path, kind in _ROUTES.items()),
            web.get("/metrics", _metrics),
            web.get("/healthz", _health),
            web.get("/readyz", _readiness),
        ]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=DECISION_SECONDS)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except (OSError, UnicodeError) as error:
            raise CannotContinue(f"cannot listen on {host}:{port}: {error}") from None
        bound, bound_port = runner.addresses[0][:2]
        yield f"http://{f'[{bound}]' if ':' in bound else bound}:{bound_port}"
    finally:
        await runner.cleanup()


async def _ask(kind: str, request: web.Request) -> web.Response:
    worker = request.app[_WORKER]
    if "Origin" in request.headers:
        # Any web page that a user of this machine opens could otherwise reserve a fund's room.
        return _error(403, "orders from a web page are refused")
    payload = await request.read()
    try:
        event = parse_event(payload)
        if event.type != kind:
            raise BadEvent("type", f"must be {kind} here, got {event.type}")
    except BadEvent as error:
        return _refusal(400, refuse(payload, "http", error, "orders"))
    try:
        with worker.roles.metrics.order_seconds.time():
            outputs = await worker.ask(event, payload)
    except Undecided as error:
        return _error(503, str(error))
    if not outputs:
        return web.Response(status=204)
    if isinstance(outputs[0], DeadLetter):
        field = outputs[0].field
        return _refusal(409 if field in ("id", "order") else 422 if field else 500, outputs)
    return web.Response(text=outputs[0].model_dump_json(), content_type="application/json")


async def _metrics(request: web.Request) -> web.Response:
    body = generate_latest(request.app[_WORKER].roles.metrics.registry)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})


async def _health(request: web.Request) -> web.Response:
    failure = request.app[_WORKER].failure
    return _error(503, str(failure)) if failure else web.json_response({"status": "ok"})


async def _readiness(request: web.Request) -> web.Response:
    reason = await request.app[_WORKER].not_ready()
    return _error(503, reason) if reason else web.json_response({"status": "ready"})


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPClientError as error:
        response = _error(error.status, error.text or error.reason)
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response


def _refusal(status: int, outputs: Sequence[Output]) -> web.Response:
    letter, *rest = outputs
    assert isinstance(letter, DeadLetter)
    decision = next((output for output in rest if isinstance(output, Decision)), None)
    return _error(status, letter.reason, letter.field, decision)


def _error(
    status: int, reason: str, field: str | None = None, decision: Decision | None = None
) -> web.Response:
    body = {
        "error": reason,
        "field": field,
        "decision": decision and decision.model_dump(mode="json"),
    }
    return web.Response(
        status=status, text=json.dumps(body, ensure_ascii=False), content_type="application/json"
    )
