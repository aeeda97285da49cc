"""Publishing."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from kafka import errors
from kafka.partitioner import murmur2
from kafka.structs import TopicPartition

from forecaster.common.errors import Unavailable
from forecaster.kafka import topics
from forecaster.kafka.batching import Sent, send_all
from forecaster.kafka.broker import TIMEOUT, Broker
from forecaster.kafka.probe import Health
from forecaster.kafka.records import Message, Place

PUBLISH_TIMEOUT = 15
_TOO_LARGE = errors.MessageSizeTooLargeError, errors.RecordListTooLargeError
_REFUSALS = *_TOO_LARGE, errors.InvalidRecordError
# Every publish ends in a flush, so lingering adds no delay and only keeps a batch whole. While a full batch waits, each
# send wakes the client's thread, so batches are as large as Kafka takes by default.
PRODUCER = {
    "linger_ms": 1000,
    "batch_size": 1_000_000,
    "max_block_ms": TIMEOUT * 1000,
    "allow_auto_create_topics": False,
    "metrics_enabled": False,
}
Outgoing = Mapping[str, Sequence[Message]]  # by topic


class Sink:
    """Publishes, and returns only once the broker has acknowledged everything."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._producer: Any = None
        self._sent: list[Sent] = []  # since the last flush
        self._batch_size = PRODUCER["batch_size"]
        self._limits: dict[str, float] = {}  # per topic, its largest batch in bytes, where we may know it
        self._refused: dict[str, int] = {}  # per topic, the smallest message that was too large

    def begin(self, outgoing: Outgoing) -> None:
        """Hand over messages that have no stand-in. They are safe only once the next `publish` returns."""
        with self._publishing(outgoing):
            self._send(outgoing)

    def publish(self, outgoing: Outgoing) -> None:
        """A refusal is fatal to an idempotent producer, so messages that may be refused go last, by themselves."""
        with self._publishing(outgoing):
            self._require({topic: [one for one in some if not one.instead] for topic, some in outgoing.items()})
            self._offer({topic: [one for one in some if one.instead] for topic, some in outgoing.items()})

    def close(self) -> None:
        producer, self._producer, self._sent = self._producer, None, []
        if producer:
            with suppress(errors.KafkaError):
                producer.close(timeout=0)
            # close() leaves the sender running when its flush times out, and the client has no public way to stop it.
            with suppress(AttributeError):
                producer._sender.force_close()

    @contextmanager
    def _publishing(self, outgoing: Outgoing) -> Iterator[None]:
        try:
            with self._broker.answering():
                if unknown := [topic for topic, some in outgoing.items() if some and topic not in self._limits]:
                    self._learn_limits(unknown)
                yield
        except Unavailable:
            self.close()  # drops what is queued, which would otherwise pile up with each retry
            self._limits, self._refused = {}, {}
            raise

    def _learn_limits(self, names: Sequence[str]) -> None:
        self._require({})  # what was begun
        self.close()  # the next producer's batches must fit these topics too
        for topic, settings in topics.configs(self._broker, names).items():
            self._limits[topic] = float(settings.get("max.message.bytes", math.inf))
        if math.inf not in self._limits.values():
            self._batch_size = PRODUCER["batch_size"]

    def _require(self, outgoing: Outgoing) -> None:
        """Deliver messages that have no stand-in, and raise the first failure."""
        for _, _, error in self._deliver(outgoing):
            raise error

    def _offer(self, outgoing: Outgoing) -> None:
        """Send messages that have a stand-in. One refusal fails others with it, so those are tried again one by one."""
        failed = self._deliver({topic: [self._fitting(topic, one) for one in some] for topic, some in outgoing.items()})
        if failed and not any(isinstance(error, _REFUSALS) for _, _, error in failed):
            raise failed[0][2]
        for topic, message, _ in sorted(failed, key=lambda failure: _size(failure[1])):
            for _, refused, error in self._deliver({topic: [self._fitting(topic, message)]}):
                if not refused.instead or not isinstance(error, _REFUSALS):
                    raise error
                if isinstance(error, _TOO_LARGE):
                    self._refused[topic] = _size(refused)
                self._require({topic: [refused.instead]})

    def _fitting(self, topic: str, message: Message) -> Message:
        limit = min(self._limits[topic], self._refused.get(topic, math.inf))
        return message.instead if message.instead and _size(message) >= limit else message

    def _send(self, outgoing: Outgoing) -> None:
        if not self._producer and any(outgoing.values()):
            batch_size = int(min(self._batch_size, *self._limits.values()))  # a limit applies to whole batches
            self._producer = self._broker.client("producer", **PRODUCER | {"batch_size": batch_size})
        for topic, some in outgoing.items():
            count = len(self._producer.partitions_for(topic)) if some else 0
            by_partition = defaultdict(list)
            for message in some:
                by_partition[partition_for(message.key or b"", count)].append(message)
            for number, messages in by_partition.items():
                self._sent += send_all(self._producer, TopicPartition(topic, number), messages)

    def _deliver(self, outgoing: Outgoing) -> list[tuple[str, Message, Exception]]:
        """Returns what failed, of these and of what was begun."""
        self._send(outgoing)
        sent, self._sent = self._sent, []
        if not sent:
            return []
        if not self._flush(sent):
            self._batch_size //= 4
            raise Unavailable("kafka", "Kafka refused a batch as too large; the next will be smaller")
        failed = []
        for topic, messages, future, _ in sent:
            if not future.is_done:  # its batch was split after the flush began
                with suppress(errors.BrokerResponseError):
                    future.get(PUBLISH_TIMEOUT)
            if future.exception:  # a flush only logs it
                failed += [(topic, message, future.exception) for message in messages]
        if failed:
            self.close()
        return failed

    def _flush(self, sent: Sequence[Sent]) -> bool:
        """False if a batch was over a limit unknown to us, and track of its messages was lost when it was split."""
        if any(one.was_split for one in sent):  # the flush might wait in vain for its parts
            return False
        try:
            self._producer.flush(PUBLISH_TIMEOUT)
        except errors.UnknownError:
            return False
        return not any(one.was_split for one in sent)


def blocked(outgoing: Mapping[str, Iterable[Message]], health: Health) -> set[Place]:
    """The partitions that these messages need, and that take no writes just now."""
    needed = set()
    for topic in {topic for topic, _ in health.unwritable}:
        # A missing topic is listed as its partition 0.
        count = health.topics[topic].partitions if topic in health.topics else 1
        needed |= {(topic, partition_for(message.key or b"", count)) for message in outgoing.get(topic, ())}
    return needed & health.unwritable


@lru_cache(maxsize=16384)
def partition_for(key: bytes, partitions: int) -> int:
    """As Kafka's Java client partitions. It is slow in Python, and busy threads come again."""
    return (int(murmur2(key)) & 0x7FFFFFFF) % partitions


def _size(message: Message) -> int:
    headers = sum(len(name) + len(value) for name, value in message.headers or ())
    return len(message.key or b"") + len(message.value or b"") + headers
