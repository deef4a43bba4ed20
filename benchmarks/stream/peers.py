"""What the pipeline is measured beside, each as a process of its own.

python -m benchmarks.stream.peers handler REDIS_URL
python -m benchmarks.stream.peers floor REDIS_URL KAFKA
python -m benchmarks.stream.peers agent KAFKA
"""

import asyncio
import sys
from tempfile import TemporaryDirectory

import faust
import uvloop
from aiohttp import web
from aiohttp.typedefs import Handler
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from redis.asyncio import Redis

BARE_INPUTS, BARE_OUTPUT = ("bare.orders", "bare.trades"), "bare.out"
FLOOR_INPUTS, FLOOR_OUTPUT = ("floor.trades", "floor.market-data"), "floor.out"
_ACCEPT = b'{"verdict":"accept"}'


async def handler(redis_url: str) -> None:
    """It reads the body, and makes one write, which Redis syncs before it answers."""
    redis = Redis.from_url(redis_url, max_connections=1000)

    async def answer(request: web.Request) -> web.Response:
        await redis.set("bare", await request.read())
        return web.Response(body=_ACCEPT, content_type="application/json")

    await _serve(answer)


async def floor(redis_url: str, kafka: str) -> None:
    """Only the round trips that any design with the same guarantees must make.

    It asks where the input topics end, to see every fill that was published before the order. It
    then writes to Redis and to Kafka at once, so that the answer outlives either. Whatever has
    piled up shares these trips.
    """
    redis, probe = Redis.from_url(redis_url), AIOKafkaConsumer(bootstrap_servers=kafka)
    producer = AIOKafkaProducer(bootstrap_servers=kafka, enable_idempotence=True, acks="all")
    await asyncio.gather(probe.start(), producer.start())
    inputs = [TopicPartition(name, 0) for name in FLOOR_INPUTS]
    waiting = asyncio.Queue[tuple[bytes, asyncio.Future[None]]]()

    async def answer(request: web.Request) -> web.Response:
        done = asyncio.get_running_loop().create_future()
        waiting.put_nowait((await request.read(), done))
        await done
        return web.Response(body=_ACCEPT, content_type="application/json")

    async def commit() -> None:
        while batch := [await waiting.get()]:
            batch += [waiting.get_nowait() for _ in range(waiting.qsize())]
            await probe.end_offsets(inputs)
            text = b"\n".join(body for body, _ in batch)
            await asyncio.gather(
                redis.set("floor", text), producer.send_and_wait(FLOOR_OUTPUT, text, partition=0)
            )
            for _, done in batch:
                done.set_result(None)

    await asyncio.gather(_serve(answer), commit())


async def _serve(answer: Handler) -> None:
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
    uvloop.run({"handler": handler, "floor": floor, "agent": agent}[sys.argv[1]](*sys.argv[2:]))
