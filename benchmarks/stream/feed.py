"""Publishes events and watches the output topics, through librdkafka, which costs little."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.book import Event, encoded
from fundwarden.model.events import TOPIC_OF
from tests.chaos.cluster import PATIENCE_SECONDS, Failure

Message = tuple[str, bytes]


def messages(namespace: str, events: Iterable[Event]) -> list[Message]:
    return [(f"{namespace}.{TOPIC_OF[event['type']]}", encoded(event)) for event in events]


class Feed:
    def __init__(self, kafka: str) -> None:
        self._servers = {"bootstrap.servers": kafka, "socket.nagle.disable": True, "log_level": 2}
        self._producer = Producer(self._servers | {"linger.ms": 0, "enable.idempotence": True})
        self._bulk = Producer(self._servers | {"linger.ms": 5, "enable.idempotence": True})
        self._probe = self._consumer()

    def close(self) -> None:
        self._probe.close()

    def create(self, topics: Iterable[str]) -> None:
        admin = AdminClient(self._servers)
        for created in admin.create_topics([NewTopic(name, 1, 1) for name in topics]).values():
            created.result()

    def send(self, message: Message) -> None:
        """Without waiting for the broker."""
        self._producer.produce(*message)

    def publish(self, many: Iterable[Message]) -> None:
        for message in many:
            self._bulk.produce(*message)
        if self._bulk.flush(PATIENCE_SECONDS):
            raise Failure("Kafka did not take what was published")

    def count(self, topic: str, partitions: int = 1) -> int:
        each = (TopicPartition(topic, number) for number in range(partitions))
        return sum(self._probe.get_watermark_offsets(tp, PATIENCE_SECONDS)[1] for tp in each)

    def wait_for(self, counts: Mapping[tuple[str, int], int]) -> None:
        """Until each topic, given with its number of partitions, holds that many records."""
        deadline = time.monotonic() + 2 * PATIENCE_SECONDS
        for topic, count in counts.items():
            while self.count(*topic) < count:
                if time.monotonic() > deadline:
                    raise Failure(f"{topic[0]} never reached {count} records")
                time.sleep(0.02)

    @contextmanager
    def watching(self, topic: str) -> Iterator["Watch"]:
        with closing(self._consumer()) as consumer:
            consumer.assign([TopicPartition(topic, 0, self.count(topic))])
            # So that it is connected, and fetching, before anything is timed.
            consumer.poll(0.5)
            yield Watch(consumer)

    def _consumer(self) -> Consumer:
        return Consumer(self._servers | {"group.id": "unused", "enable.auto.commit": False})


class Watch:
    def __init__(self, consumer: Consumer) -> None:
        self._consumer = consumer

    def times(self, event: str, quiet_seconds: float = 0) -> list[float]:
        """When each of the event's outputs came, until none has for that long."""
        found: list[float] = []
        while record := self._consumer.poll(quiet_seconds if found else PATIENCE_SECONDS):
            now = time.monotonic()
            if record.error():
                raise KafkaException(record.error())
            if json.loads(record.value())["event"] == event:
                found.append(now)
        if not found:
            raise Failure(f"nothing was published for {event}")
        return found
