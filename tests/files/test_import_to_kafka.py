"""Imports beside a running worker."""

import asyncio
import json
import os
import pty
import subprocess
from contextlib import suppress

import pytest

from fundwarden.agents.journal import read_journal
from tests.files.tables import EXAMPLES, VALUATION, booked
from tests.servers import COMMAND, PATIENCE_SECONDS, ready

pytestmark = pytest.mark.slow


async def test_with_kafka_alone_and_then_with_redis(settings, saved):
    async def run(*arguments):
        servers = ["--kafka", settings.kafka, "--namespace", settings.namespace]
        command = [*COMMAND, "import", *servers, *map(str, arguments)]
        process = await asyncio.create_subprocess_exec(*command, stderr=subprocess.PIPE)
        _, error = await asyncio.wait_for(process.communicate(), PATIENCE_SECONDS)
        return process.returncode, error.decode()

    redis, trades = ("--redis", settings.redis), EXAMPLES / "trades.csv"
    # No worker has run yet, so the second import finds the first only on its topic.
    assert (await run(EXAMPLES / "instruments.csv"))[0] == 0
    assert (await run(VALUATION, "--fund", "F1", "--mandate", "quant-hybrid"))[0] == 0
    async with ready(settings):
        assert (await run(trades, "--fund", "F1", *redis))[0] == 0
        again = await run(VALUATION, trades, "--fund", "F1")
        refused = await run(trades, "--fund", "F2", *redis)
        records = [json.loads(line.payload) async for line in read_journal(settings)]

    assert "events published: none" in again[1]
    assert refused[0] == 1
    assert "F2 is unknown" in refused[1]
    statement = booked(x["event"] for x in records if x["outcome"] == "applied")
    assert statement.nav == "49999435"
    assert "样例港口集团" in {x.group for x in statement.limits}


def test_a_terminal_gets_a_progress_bar_and_the_events_stay_apart():
    screen, terminal = pty.openpty()
    command = [*COMMAND, "import", EXAMPLES / "trades.csv", "--fund", "F1"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
        os.close(screen)

        assert [json.loads(line)["type"] for line in run.stdout] == ["fill", "fill"]
    assert b"reading" in shown
    assert b"2/2" in shown
