"""What the pipeline is measured beside, each as a process of its own.

python -m benchmarks.stream.peers handler REDIS_URL
python -m benchmarks.stream.peers agent KAFKA
"""

import asyncio
import sys
from tempfile import TemporaryDirectory

import faust
import uvloop
from aiohttp import web
from redis.asyncio import Redis

BARE_INPUTS, BARE_OUTPUT = ("bare.orders", "bare.trades"), "bare.out"


async def handler(redis_url: str) -> None:
    """It reads the body, and makes one write, which Redis syncs before it answers."""
    redis = Redis.from_url(redis_url, max_connections=1000)

    async def answer(request: web.Request) -> web.Response:
        await redis.set("bare", await request.read())
        return web.Response(body=b'{"verdict":"accept"}', content_type="application/json")

    app = web.Application()
    app.add_routes([web.post("/v1/orders", answer)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    print(f"ready at http://127.0.0.1:{runner.addresses[0][1]}", flush=True)
    await asyncio.Event().wait()


async def agent(kafka: str) -> None:
    """It forwards each message unread, with Faust's own defaults, and keeps no state."""
    with TemporaryDirectory() as folder:
        app = faust.App(
            "bare",
            broker=f"kafka://{kafka}",
            datadir=folder,
            key_serializer="raw",
            value_serializer="raw",
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        output = app.topic(BARE_OUTPUT)

        @app.agent(app.topic(*BARE_INPUTS))
        async def forward(stream: faust.StreamT[bytes]) -> None:
            async for value in stream:
                await output.send(value=value)

        await app.start()
        print("ready at -", flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    uvloop.run({"handler": handler, "agent": agent}[sys.argv[1]](sys.argv[2]))
