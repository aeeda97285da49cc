"""Delivery to one receiver from the alerts topic.

Each receiver has a consumer group of its own. What it has not taken waits in Kafka, where it costs no memory, outlives
a restart and holds up no other receiver.
"""

import logging
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from forecaster.common.errors import Unavailable
from forecaster.common.faults import OutOfRange
from forecaster.kafka.broker import Broker
from forecaster.kafka.consumer import Source
from forecaster.kafka.records import Place, Record
from forecaster.kafka.tail import Tail
from forecaster.monitoring.notifier_metrics import NotifierMetrics
from forecaster.services.loop import Fault
from forecaster.services.notifier import dead_letters
from forecaster.services.notifier.courier import IDLE_WAIT, Courier
from forecaster.services.notifier.outbox import MOST_HELD
from forecaster.services.notifier.receivers import TIMEOUT, Receiver
from forecaster.services.notifier.repeats import Repeats

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subscription:
    topic: str
    group: str  # with a receiver's name, it names that receiver's consumer group
    session_timeout: float
    rules: Collection[str] | None  # None for all


class TopicCourier(Courier):
    def __init__(
        self, receiver: Receiver, broker: Broker, subscription: Subscription, metrics: NotifierMetrics
    ) -> None:
        super().__init__(receiver, subscription.rules, metrics)
        self._broker, self._subscription = broker, subscription
        self._source: Source | None = None
        self._tail: Tail | None = None  # from the first pause until the reading has caught up
        self._assigned: list[Place] | None = None
        self._positions: dict[Place, int] = {}  # the next offset to read, of each partition that has started

    def _poll(self) -> None:
        if not self._source:
            wanted = self._subscription
            self._source = Source(self._broker, [wanted.topic], f"{wanted.group}-{self.name}", wanted.session_timeout)
        source = self._source
        self._read(source)
        self._await_answer(IDLE_WAIT if source.assigned is not None else 0)
        is_member, has_rebalanced = source.assigned is not None, source.assigned is not self._assigned
        if is_member and not (has_rebalanced and self._sending):  # an answer must find its parcel in the outbox
            self._start_partitions(source)
            self._commit(source)
            self._regulate_reading(source)
            self._send_next(caught_up=self._measure_lag(source))
            self._failures = 0
        self._note_waiting()
        self._report(source.health.fault or (None if is_member else "joining the consumer group"))

    def _read(self, source: Source) -> None:
        try:
            polled = source.poll(0 if self._sending else IDLE_WAIT, MOST_HELD)
        except OutOfRange as error:
            self._start_at_first(source, (error.topic, error.number))
            return
        polled = polled if source.assigned is self._assigned else {}
        self._positions |= {place: records[-1].offset + 1 for place, records in polled.items() if records}
        self._take_all(chain(*polled.values()))

    def _keep_refused(self, record: Record, answer: str) -> None:
        dead_letters.keep(self._broker, record, self.name, answer)

    def _start_partitions(self, source: Source) -> None:
        """After a rebalance, whatever was not finished is read again."""
        outbox = self._outbox
        if source.assigned is not self._assigned:
            self._assigned, self._positions, outbox.parcels = source.assigned, {}, []
            outbox.finished = {place: at for place, at in outbox.finished.items() if place in (self._assigned or ())}
            self.metrics.rebalances.inc()
        not_started = set(self._assigned or ()) - self._positions.keys()
        for place, first in source.first_offsets(not_started).items():
            known = [offset for offset in (source.committed(place), outbox.finished.get(place)) if offset is not None]
            self._positions[place] = max(known, default=first)
            source.start(place, self._positions[place])
            log.info("%s: reading partition %d from offset %d", self.name, place[1], self._positions[place])

    def _start_at_first(self, source: Source, place: Place) -> None:
        """The topic no longer has the next offset. Repeating alerts is better than missing some."""
        topic, number = place
        first = source.first_offsets([place]).get(place)
        if first is None or place not in self._positions:
            raise Unavailable("kafka", f"partition {number} of {topic} does not say where it begins")
        if (expired := first - self._positions[place]) > 0:
            self._count("expired", expired)
            log.warning("%s: Kafka deleted %d alerts of partition %d before they were read", self.name, expired, number)
        else:
            log.warning("%s: partition %d has lost its end, and is read again from its start", self.name, number)
        self._positions[place], self._repeats = first, Repeats()
        self._outbox.pass_over({place: first})
        source.start(place, first)

    def _commit(self, source: Source) -> None:
        source.commit(self._outbox.finished, wait=True)
        self._outbox.finished = {}

    def _regulate_reading(self, source: Source) -> None:
        """Pause while the outbox is full."""
        is_full = self._outbox.is_full
        for place in self._positions:
            if is_full:
                source.pause(place)
            else:
                source.resume(place)
        if is_full and not self._tail:
            self._tail = Tail(self._broker)

    def _measure_lag(self, source: Source) -> bool:
        """Count all that waits, here and in Kafka. Returns whether the reading is known to have caught up."""
        ends = self._tail.ends(self._positions) if self._tail else {}
        unread, is_known = 0, True
        for place in self._positions:
            offset, lag = source.position(place)
            unread += max(lag or 0, ends.get(place, 0) - offset, 0)
            is_known &= lag is not None
        self.metrics.lag.labels(self.name).set(unread + sum(parcel.alerts for parcel in self._outbox.parcels))
        caught_up = is_known and not unread
        if caught_up and not self._outbox.is_full:
            self._close_tail()
        return caught_up

    def _close_tail(self) -> None:
        tail, self._tail = self._tail, None
        if tail:
            tail.close()

    def _recover(self, fault: Fault) -> None:
        self._leave()

    def _close(self) -> None:
        self._await_answer(TIMEOUT)
        if self._source and self._assigned and self._source.assigned is self._assigned:
            with suppress(Unavailable):  # they will be delivered again
                self._commit(self._source)
        self._leave()
        self._broker.close()

    def _leave(self) -> None:
        self._close_tail()
        source, self._source = self._source, None
        if source:
            source.close()
