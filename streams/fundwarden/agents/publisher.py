"""The order of a commit: Redis first, then Kafka, and only then is the outbox cleared."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TypeVar

from aiokafka import AIOKafkaProducer
from aiokafka.errors import BrokerResponseError, KafkaError
from redis.exceptions import RedisError

from fundwarden.agents.metrics import Metrics
from fundwarden.agents.settings import JOURNAL, CannotContinue, Settings
from fundwarden.store.ledger import Commit, Fenced, Ledger, Message, Snapshot

log = logging.getLogger(__name__)
T = TypeVar("T")
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.05, 1.0


class Publisher:
    """Commits for one ledger. A crash at any step leaves it for the next owner to finish."""

    def __init__(
        self, settings: Settings, ledger: Ledger, producer: AIOKafkaProducer, metrics: Metrics
    ) -> None:
        self.ledger = ledger
        self.retired = False
        # Held from a commit until its messages are published.
        self.busy = asyncio.Lock()
        self._settings = settings
        self._producer = producer
        self._metrics = metrics

    async def claim(self) -> Snapshot:
        return await self.persist("claim the state", self.ledger.claim)

    async def finish(self, snapshot: Snapshot) -> None:
        """Publish what the last owner left, which completes the takeover."""
        for number, messages in snapshot.outbox:
            await self._publish(number, await self._after_the_journal(messages))
        if not self.retired:
            role = self.ledger.prefix.removeprefix(f"{self._settings.namespace}:")
            self._metrics.role_held.labels(role).set_function(lambda: not self.retired)

    async def commit(self, commit: Commit, *, journal_first: bool = False) -> None:
        """`journal_first` is for an outcome that the clock decided, which a rebuild could not work
        out again. Nobody hears of it, or of what followed from it, until the journal has it."""
        async with self.busy:
            written = commit._replace(replies=()) if journal_first else commit
            with self._metrics.commit_seconds.time():
                number = await self.persist("commit", partial(self.ledger.commit, written))
            messages = commit.messages
            if journal_first:
                messages = await self._after_the_journal(messages)
                await self.persist("answer", partial(self.ledger.answer, commit.replies))
            if commit.messages:
                await self._publish(number, messages)

    async def persist(self, what: str, attempt: Callable[[], Awaitable[T]]) -> T:
        """Try until the server is back, or the ledger is no longer ours."""
        pause, logged = _FIRST_PAUSE_SECONDS, False
        while not self.retired:
            try:
                return await attempt()
            except (RedisError, KafkaError, OSError) as error:
                if isinstance(error, BrokerResponseError) and not error.retriable:
                    raise CannotContinue(f"Kafka refuses to {what}: {error!r}") from error
                self._metrics.retries.inc()
                if not logged:
                    log.warning("%s cannot %s, and will retry: %r", self.ledger.prefix, what, error)
                logged = True
            await asyncio.sleep(pause)
            pause = min(pause * 2, _LONGEST_PAUSE_SECONDS)
        raise Fenced(self.ledger.prefix)

    async def _after_the_journal(self, messages: Sequence[Message]) -> list[Message]:
        records = [message for message in messages if message.topic == JOURNAL]
        if records:
            await self.persist("publish", partial(self._send, records))
        return [message for message in messages if message.topic != JOURNAL]

    async def _publish(self, number: int, messages: Sequence[Message]) -> None:
        await self.persist("publish", partial(self._send, messages))
        await self.persist("clear the outbox", partial(self.ledger.mark_published, number))

    async def _send(self, messages: Sequence[Message]) -> None:
        # send() only queues. The broker's answer is in the future that it gives.
        answers = [
            await self._producer.send(
                self._settings.topic(topic),
                value.encode(),
                key=key.encode() if key else None,
                partition=partition,
            )
            for topic, partition, key, value in messages
        ]
        for answer in await asyncio.gather(*answers, return_exceptions=True):
            if isinstance(answer, BaseException):
                raise answer
