"""Reading a topic as a member of a consumer group."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress

import kafka
from kafka import errors
from kafka.structs import OffsetAndMetadata, TopicPartition

from forecaster.stream.faults import Unavailable
from forecaster.stream.kafka.broker import TIMEOUT, Broker
from forecaster.stream.kafka.records import Record

JOIN_WAIT = 0.3
CONSUMER = {"enable_auto_commit": False, "fetch_max_wait_ms": 100, "allow_auto_create_topics": False}


class OutOfRange(Exception):
    """The topic does not hold the offset asked for in this partition."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


class Source:
    """A member of a consumer group. Partitions arrive paused, and flow once `start` has said from where."""

    def __init__(self, broker: Broker, topic: str, group: str, session_timeout: float) -> None:
        self._broker, self._topic = broker, topic
        self._consumer = broker.client(
            "consumer",
            group_id=group,
            auto_offset_reset="none",
            session_timeout_ms=int(session_timeout * 1000),
            heartbeat_interval_ms=int(min(session_timeout / 3, 3) * 1000),
            **CONSUMER,
        )
        # A new list after each rebalance, and None during one. The client's I/O thread sets it, inside `poll`.
        self.assigned: list[int] | None = None
        listener = {
            "on_partitions_revoked": lambda _, partitions: setattr(self, "assigned", None),
            "on_partitions_assigned": lambda _, partitions: self._hold(partitions),
        }
        self._consumer.subscribe([topic], listener=type("Listener", (kafka.ConsumerRebalanceListener,), listener)())

    def poll(self, wait: float, most: int) -> dict[int, list[Record]]:
        """A join that completes between two polls is thrown away, so do nothing else while `assigned` is None."""
        with self._broker.answering():
            try:
                polled = self._consumer.poll(1000 * (JOIN_WAIT if self.assigned is None else wait), most)
            except errors.OffsetOutOfRangeError as error:
                raise OutOfRange(next(iter(error.args[0])).partition) from None
        return {place.partition: records for place, records in polled.items()}

    def start(self, number: int, offset: int) -> None:
        self._consumer.seek(self._place(number), offset)
        self._consumer.resume(self._place(number))

    def pause(self) -> None:
        self._consumer.pause(*self._consumer.assignment())

    def position(self, number: int) -> tuple[int, int | None]:
        """The next offset, which passes over transaction markers, and the records after it if that is known."""
        with self._broker.answering():
            offset = self._consumer.position(self._place(number), 0)  # any wait would be for a missing leader
        end = self._consumer.highwater(self._place(number))
        return offset, None if end is None else end - offset

    def first_offsets(self, numbers: Iterable[int]) -> dict[int, int]:
        with self._broker.answering():
            found = self._consumer.beginning_offsets([self._place(number) for number in numbers], TIMEOUT * 1000)
        return {place.partition: offset for place, offset in found.items()}

    def committed(self, number: int) -> int | None:
        with self._broker.answering():
            offset: int | None = self._consumer.committed(self._place(number), timeout_ms=TIMEOUT * 1000)
        return offset

    def commit(self, offsets: Mapping[int, int], *, wait: bool = False) -> None:
        places = {self._place(number): OffsetAndMetadata(offset, "", -1) for number, offset in offsets.items()}
        with self._broker.answering():
            if places and wait:
                self._consumer.commit(places, TIMEOUT * 1000)
            elif places:
                self._consumer.commit_async(places)

    def close(self) -> None:
        """Leave the group, but never in the middle of a join.

        A leave would queue behind the join and could remove the leader just elected. Apache Kafka then starts over,
        but Tansu waits for that leader for ever. So if the join does not end soon, the session is left to expire.
        """
        deadline = time.monotonic() + TIMEOUT
        with suppress(Unavailable, OutOfRange):
            while self.assigned is None and time.monotonic() < deadline:
                self.poll(0, 1)
        if self.assigned is None:
            self._consumer._coordinator.reset_generation()
        with suppress(errors.KafkaError, OSError):
            self._consumer.close(autocommit=False, timeout_ms=TIMEOUT * 1000)

    def _hold(self, places: Iterable[TopicPartition]) -> None:
        for place in places:
            self._consumer.pause(place)
            self._consumer.seek(place, 0)  # without a position, `poll` would raise
        self.assigned = sorted(place.partition for place in places)

    def _place(self, number: int) -> TopicPartition:
        return TopicPartition(self._topic, number)
