"""Delivery to one receiver.

Each receiver has a consumer group of its own. What it has not taken waits in Kafka, where it costs no memory, outlives
a restart and holds up no other receiver.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass

from forecaster.common.errors import Unavailable
from forecaster.common.faults import OutOfRange
from forecaster.kafka.broker import Broker
from forecaster.kafka.consumer import Source
from forecaster.kafka.records import Place, Record
from forecaster.kafka.tail import Tail
from forecaster.monitoring.notifier_metrics import NotifierMetrics
from forecaster.services.log_limit import LogLimit
from forecaster.services.loop import Fault, Loop
from forecaster.services.notifier import dead_letters
from forecaster.services.notifier.notices import Alert, Summary, read_alert
from forecaster.services.notifier.outbox import MOST_HELD, Outbox, Parcel
from forecaster.services.notifier.pacing import BURST, Pace
from forecaster.services.notifier.receivers import TIMEOUT, Receiver, Undelivered
from forecaster.services.notifier.refusals import Refusals
from forecaster.services.notifier.repeats import Repeats

log = logging.getLogger(__name__)

IDLE_WAIT = 0.2
LONGEST_SEND = 60.0
BACKLOG_WAIT = 10.0  # seconds that a message for people waits for the rest of a backlog to be read


@dataclass(frozen=True)
class Subscription:
    topic: str
    group: str  # with a receiver's name, it names that receiver's consumer group
    session_timeout: float
    rules: Collection[str] | None  # None for all


class Courier(Loop):
    """A notice is sent on another thread, so that a slow receiver does not cost this one its place in the group."""

    metrics: NotifierMetrics

    def __init__(
        self,
        receiver: Receiver,
        broker: Broker,
        subscription: Subscription,
        metrics: NotifierMetrics,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__(now)
        self.name, self.metrics = receiver.name, metrics
        self._receiver, self._broker, self._subscription = receiver, broker, subscription
        self._outbox, self._pace, self._repeats = Outbox(), Pace(now, receiver.read_by_people), Repeats()
        self._refusals, self._log = Refusals(), LogLimit(now)
        self._source: Source | None = None
        self._tail: Tail | None = None  # from the first pause until the reading has caught up
        self._assigned: list[Place] | None = None
        self._positions: dict[Place, int] = {}  # the next offset to read, of each partition that has started
        self._sending: tuple[Parcel, futures.Future[None]] | None = None
        self._sent_at = 0.0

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
        parcels = self._outbox.parcels
        self.metrics.waiting.labels(self.name).set(self._now() - parcels[0].read_at if parcels else 0)
        self._report(source.health.fault or (None if is_member else "joining the consumer group"))

    def _read(self, source: Source) -> None:
        try:
            polled = source.poll(0 if self._sending else IDLE_WAIT, MOST_HELD)
        except OutOfRange as error:
            self._start_at_first(source, (error.topic, error.number))
            return
        if source.assigned is self._assigned:
            for records in polled.values():
                for record in records:
                    self._take(record)
        if self._receiver.read_by_people:
            self._outbox.summarise(BURST, self._sending[0] if self._sending else None)

    def _take(self, record: Record) -> None:
        place = record.topic, record.partition
        offsets = {place: record.offset + 1}
        self._positions.update(offsets)
        alert, rules = read_alert(record.value or b""), self._subscription.rules
        if not alert:
            self._pass_over(offsets, "unreadable")
            log.warning("%s: partition %d, offset %d is not an alert", self.name, record.partition, record.offset)
        elif rules is not None and alert.rule not in rules:
            self._pass_over(offsets, "filtered")
        elif self._receiver.read_by_people and self._repeats.is_repeat(alert.id, place, record.offset):
            self._pass_over(offsets, "repeated")
            log.info("%s: alert %.80r was published again, and is shown once", self.name, alert.id)
        else:
            self._outbox.parcels.append(Parcel(alert, offsets, self._now(), record))

    def _pass_over(self, offsets: dict[Place, int], outcome: str) -> None:
        self._outbox.pass_over(offsets)
        self._count(outcome)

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

    def _send_next(self, caught_up: bool) -> None:
        outbox, allowance = self._outbox, self._pace.allowance()
        if self._sending or not outbox.parcels or not allowance:
            return
        waited = self._now() - outbox.parcels[0].read_at
        if self._receiver.read_by_people and not caught_up and waited < BACKLOG_WAIT:
            return
        outbox.summarise(allowance)
        if parcel := self._refusals.choose(outbox.parcels, self._pace.may_retry()):
            self._sent_at = self._now()
            self._sending = parcel, _in_background(lambda: self._receiver.send(parcel.notice))

    def _await_answer(self, seconds: float) -> None:
        if not self._sending:
            return
        parcel, answer = self._sending
        if not futures.wait([answer], seconds).done:
            if self._now() - self._sent_at > LONGEST_SEND:  # its thread is left to itself
                self._sending = None
                self._note_failure(parcel, Undelivered(f"no answer in {LONGEST_SEND:.0f} s", is_outage=True))
            return
        self._sending = None
        try:
            answer.result()
        except Undelivered as failure:
            self._note_failure(parcel, failure)
        else:
            self._outbox.remove(parcel)
            self._refusals.delivered(parcel)
            self._pace.sent()
            self._count("delivered" if isinstance(parcel.notice, Alert) else "summarised", parcel.alerts)
            log.info("%s: delivered %s", self.name, _describe(parcel))

    def _note_failure(self, parcel: Parcel, failure: Undelivered) -> None:
        self.metrics.failures.labels(self.name).inc()
        if failure.is_outage:
            wait = self._pace.failed(failure.retry_after)
            log.warning("%s: %s; trying again in %.1f s", self.name, failure, wait)
            if not failure.retry_after and self._refusals.failed(parcel):
                self._give_up(parcel, failure)
            return
        if parcel.strikes:
            self._pace.refused_again()
        if self._refusals.refused(parcel):
            self._give_up(parcel, failure)
        elif self._refusals.seems_broken:
            text = "%s: it refuses all that it is sent (%s). Check its address; its alerts are kept meanwhile"
            self._log.warn("broken", text, self.name, failure)
        else:
            self._log.warn(
                str(failure), "%s: %s for %s, which it will get again", self.name, failure, _describe(parcel)
            )

    def _give_up(self, parcel: Parcel, failure: Undelivered) -> None:
        """A summary is never dropped, as it stands for good alerts too. It loses the titles, which strangers wrote."""
        if isinstance(parcel.notice, Summary):
            parcel.notice.largest, parcel.strikes = [], 1
            log.warning("%s: it refuses %s (%s), which will list none of them", self.name, _describe(parcel), failure)
        else:
            assert parcel.record
            dead_letters.keep(self._broker, parcel.record, self.name, str(failure))
            self._outbox.remove(parcel)
            self._count("refused")

    def _count(self, outcome: str, alerts: int = 1) -> None:
        self.metrics.alerts.labels(self.name, outcome).inc(alerts)

    def _report(self, unready: str | None) -> None:
        self.unready = unready  # the gauge is the notifier's, which speaks for all couriers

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


def _in_background(work: Callable[[], None]) -> futures.Future[None]:
    """Unlike an executor's thread, this one does not keep the process from ending."""
    outcome = futures.Future[None]()

    def run() -> None:
        try:
            work()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="send", daemon=True).start()
    return outcome


def _describe(parcel: Parcel) -> str:
    if isinstance(parcel.notice, Alert):
        return f"alert {parcel.notice.id!r:.80}"
    return f"a summary of {parcel.alerts} alerts"
