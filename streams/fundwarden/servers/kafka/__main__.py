"""The broker's process. It takes its log's path and a listening socket, and prints one line."""

import asyncio
import logging
import socket
import sqlite3
import struct
import sys
from contextlib import ExitStack, closing, suppress
from functools import partial

from confluent_kafka import Producer

from fundwarden.servers.kafka import READY
from fundwarden.servers.kafka.broker import Broker
from fundwarden.servers.kafka.wire import GROUP_CALLS, Api, Call, read_frame, write_frame

log = logging.getLogger("fundwarden.servers.kafka")


async def serve(path: str, listener: socket.socket) -> None:
    try:
        broker = Broker(path, *listener.getsockname())
    except sqlite3.Error as error:
        print(f"{path}: {error}", flush=True)
        return
    # librdkafka's mock cluster coordinates the groups. It lives as long as this client.
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0, "logger": log})
    (mock,) = host.list_topics(timeout=10).brokers.values()
    await asyncio.start_server(partial(converse, broker, (mock.host, mock.port)), sock=listener)
    print(READY, flush=True)
    while True:
        await asyncio.sleep(1)
        with suppress(sqlite3.Error):  # Producers meet the same, and that is logged.
            broker.expire_transactions()


async def converse(
    broker: Broker,
    coordinator: tuple[str, int],
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
) -> None:
    """Answers one connection's calls in their order."""
    link: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def ask_coordinator(call: Call) -> bytes:
        nonlocal link
        if not link:
            link = await asyncio.open_connection(*coordinator)
            stack.callback(link[1].close)
        await write_frame(link[1], call.frame)
        return await read_frame(link[0])

    with closing(writer), ExitStack() as stack, suppress(asyncio.IncompleteReadError, OSError):
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            while True:
                call = Call(await read_frame(reader))
                if call.api in GROUP_CALLS:
                    answer = await ask_coordinator(call)
                elif call.api is Api.OFFSET_COMMIT:
                    verdict = call.read_answer(await ask_coordinator(call))
                    answer = call.answer(broker.commit_offsets(call.fields, verdict))
                else:
                    answer = call.answer(await broker.answer(call))
                if call.api is not Api.PRODUCE or call.fields["required_acks"]:
                    await write_frame(writer, answer)
                # Calls that are already buffered would otherwise keep other clients waiting.
                await asyncio.sleep(0)
        except (ValueError, TypeError, struct.error) as error:
            log.warning("closed a connection after a bad request: %.200r", str(error))
        except sqlite3.Error as error:
            # Closing also drops the calls behind this one, so a producer's retry keeps its order.
            log.error("the embedded broker cannot use its log: %s", error)


if __name__ == "__main__":
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    asyncio.run(serve(sys.argv[1], socket.socket(fileno=int(sys.argv[2]))))
