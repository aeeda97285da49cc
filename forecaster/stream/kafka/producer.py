"""Publishing."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from kafka import errors
from kafka.future import Future
from kafka.partitioner import murmur2

from forecaster.stream.faults import Unavailable
from forecaster.stream.kafka.broker import TIMEOUT, Broker
from forecaster.stream.kafka.records import Message

PUBLISH_TIMEOUT = 15
_REFUSALS = errors.MessageSizeTooLargeError, errors.RecordListTooLargeError, errors.InvalidRecordError
# Every publish ends in a flush, so lingering adds no delay and only keeps a batch whole.
PRODUCER = {"linger_ms": 1000, "batch_size": 262144, "max_block_ms": TIMEOUT * 1000, "allow_auto_create_topics": False}


class Sink:
    """Publishes, and returns only once the broker has acknowledged everything."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._producer: Any = None

    def publish(self, messages: Mapping[str, Iterable[Message]]) -> None:
        self._producer = self._producer or self._broker.client("producer", **PRODUCER)
        try:
            with self._broker.answering():
                self._deliver(messages)
        except Unavailable:
            self.close()  # drops what is queued, which would otherwise pile up with each retry
            raise

    def _deliver(self, messages: Mapping[str, Iterable[Message]]) -> None:
        producer, sent = self._producer, []
        for topic, some in messages.items():
            count = 0
            for key, value, headers, instead in some:
                count = count or len(producer.partitions_for(topic))
                try:
                    future = producer.send(topic, value, key, headers, partition_for(key or b"", count))
                except errors.MessageSizeTooLargeError as error:
                    future = Future().failure(error)
                sent.append((future, topic, instead))
        if sent:
            producer.flush(PUBLISH_TIMEOUT)
        for future, topic, instead in sent:
            if not future.is_done:  # its batch was split after the flush began
                with suppress(*_REFUSALS):
                    future.get(PUBLISH_TIMEOUT)
            if instead and isinstance(future.exception, _REFUSALS):
                self._deliver({topic: [instead]})
            elif future.exception:  # a flush only logs it
                raise future.exception

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            with suppress(errors.KafkaError):
                producer.close(timeout=0)
            producer._sender.force_close()  # close() skips this when its flush times out


@lru_cache(maxsize=16384)
def partition_for(key: bytes, partitions: int) -> int:
    """As Kafka's Java client partitions. It is slow in Python, and busy threads come again."""
    return (int(murmur2(key)) & 0x7FFFFFFF) % partitions
