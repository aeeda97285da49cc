"""Watching where partitions end, for a reader that has paused."""

from collections.abc import Collection
from contextlib import suppress

from kafka import errors
from kafka.structs import TopicPartition

from forecaster.kafka.broker import TIMEOUT, Broker
from forecaster.kafka.consumer import CONSUMER
from forecaster.kafka.records import Place


class Tail:
    """A consumer outside any group, which stays at the end and discards what it reads.

    Only a fetch tells the true end on every broker: when asked for it, Tansu leaves out the last batch. And a paused
    consumer fetches nothing.
    """

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._consumer = broker.client("consumer", auto_offset_reset="latest", **CONSUMER)

    def ends(self, places: Collection[Place]) -> dict[Place, int]:
        """Those that are known so far. It does not wait, so call it again and again."""
        wanted = {TopicPartition(*place) for place in places}
        with self._broker.answering():
            if wanted != self._consumer.assignment():
                self._consumer.assign(list(wanted))
            self._consumer.poll(0, 10_000)
        return {place: end for place in wanted if (end := self._consumer.highwater(place)) is not None}

    def close(self) -> None:
        with suppress(errors.KafkaError, OSError):
            self._consumer.close(autocommit=False, timeout_ms=TIMEOUT * 1000)
