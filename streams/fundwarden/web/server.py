"""Puts the routes together, and answers /metrics, /healthz and /readyz."""

import asyncio
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST

from fundwarden.access import policy
from fundwarden.access.token_file import Keyring
from fundwarden.agents.worker import Worker
from fundwarden.web import pages
from fundwarden.web.errors import error_response
from fundwarden.web.gate import CALLER, NO_TOKENS, Gate
from fundwarden.web.listening import listening
from fundwarden.web.live import Live
from fundwarden.web.reading import read
from fundwarden.web.replays import Replays
from fundwarden.web.sending import send

_SENDING = {
    "/v1/orders": "order",
    "/v1/baskets": "basket",
    "/v1/what-if": "what_if",
    "/v1/cancels": "cancel",
    "/v1/instructions": "instruction",
    "/v1/revocations": "revocation",
    "/v1/events": None,
}
_FUND = "/v1/funds/{fund:[^/]+}"


@asynccontextmanager
async def serving(
    worker: Worker,
    host: str,
    port: int,
    *,
    keyring: Keyring | None = None,
    rate: int | None = None,
    tls: ssl.SSLContext | None = None,
    replays: Replays | None = None,
    simulated: pages.Clock | None = None,
) -> AsyncIterator[str]:
    gate, probes = Gate(keyring, rate, host), _Probes(worker, keyring)
    for_anyone = pages.pages(has_tokens=keyring is not None)
    for_anyone |= {"/healthz": probes.health, "/readyz": probes.readiness}
    app = web.Application(middlewares=[gate.middleware(worker.roles.metrics, for_anyone)])
    app.add_routes(web.get(path, handler) for path, handler in for_anyone.items())
    app.add_routes(web.post(path, partial(send, worker, gate, x)) for path, x in _SENDING.items())
    app.add_routes([web.get("/metrics", partial(_metrics, worker))])
    live = Live(worker, gate)

    async def past(request: web.Request) -> web.Response:
        if replays is None:
            raise web.HTTPNotFound
        return await read(replays, gate, request)

    async def statement(request: web.Request) -> web.Response:
        return await (past if request.query else live.statement)(request)

    reading: dict[str, Handler] = {
        "/v1/me": partial(pages.me, gate),
        "/console/condition": partial(pages.condition, worker, gate, simulated),
        "/v1/funds": live.funds,
        _FUND: statement,
        f"{_FUND}/limit": live.limit,
        f"{_FUND}/decisions": live.decisions,
        f"{_FUND}/explanations/{{id:[^/]+}}": past,
    }
    app.add_routes(web.get(path, handler) for path, handler in reading.items())
    async with listening(app, host, port, tls, gate.lobby) as url:
        try:
            yield url
        finally:
            if replays:
                replays.stop()


async def _metrics(worker: Worker, request: web.Request) -> web.Response:
    if token := request[CALLER].token:
        policy.check_reading(token, None)
    body = await worker.roles.metrics.exposition()
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})


class _Probes:
    """They need no token, so where there are tokens they do not say why a worker failed."""

    def __init__(self, worker: Worker, keyring: Keyring | None) -> None:
        self._worker, self._keyring = worker, keyring
        self._probe: asyncio.Task[str | None] | None = None

    async def health(self, _: web.Request) -> web.Response:
        if failure := self._worker.failure:
            return error_response(503, "stopping" if self._keyring else str(failure))
        return web.json_response({"status": "ok"})

    async def readiness(self, _: web.Request) -> web.Response:
        # Callers share a probe, so that a flood of them is none for Redis and Kafka.
        if self._probe is None or self._probe.done():
            self._probe = asyncio.create_task(self._worker.not_ready())
        reason = await asyncio.shield(self._probe)
        if self._keyring and self._worker.failure:
            reason = "stopping"
        elif self._keyring and not self._keyring.is_readable():
            reason = NO_TOKENS
        return error_response(503, reason) if reason else web.json_response({"status": "ready"})
