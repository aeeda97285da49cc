"""Delivery to one receiver: what to send next, and what to make of the answer."""

import logging
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable
from concurrent import futures

from forecaster.kafka.records import Place, Record
from forecaster.monitoring.notifier_metrics import NotifierMetrics
from forecaster.services.log_limit import LogLimit
from forecaster.services.loop import Loop
from forecaster.services.notifier.notices import Alert, Summary, read_alert
from forecaster.services.notifier.outbox import Outbox, Parcel
from forecaster.services.notifier.pacing import BURST, Pace
from forecaster.services.notifier.receivers import Receiver, Undelivered
from forecaster.services.notifier.refusals import Refusals
from forecaster.services.notifier.repeats import Repeats

log = logging.getLogger(__name__)

IDLE_WAIT = 0.2
LONGEST_SEND = 60.0
BACKLOG_WAIT = 10.0  # seconds that a message for people waits for the rest of a backlog to be read


class Courier(Loop):
    """A subclass reads the alerts. Each is sent on another thread, so that a slow receiver does not stop the loop."""

    metrics: NotifierMetrics

    def __init__(self, receiver: Receiver, rules: Collection[str] | None, metrics: NotifierMetrics) -> None:
        """`rules` are those whose alerts it delivers, or None for all."""
        super().__init__(now := time.monotonic)
        self.name, self.metrics, self._receiver, self._rules = receiver.name, metrics, receiver, rules
        self._outbox, self._pace, self._repeats = Outbox(), Pace(now, receiver.read_by_people), Repeats()
        self._refusals, self._log = Refusals(), LogLimit(now)
        self._sending: tuple[Parcel, futures.Future[None]] | None = None
        self._sent_at = 0.0

    @abstractmethod
    def _keep_refused(self, record: Record, answer: str) -> None:
        """Put an alert that the receiver will never take where an operator can find it."""

    def _take_all(self, records: Iterable[Record]) -> None:
        for record in records:
            self._take(record)
        if self._receiver.read_by_people:
            self._outbox.summarise(BURST, self._sending[0] if self._sending else None)

    def _note_waiting(self) -> None:
        parcels = self._outbox.parcels
        self.metrics.waiting.labels(self.name).set(self._now() - parcels[0].read_at if parcels else 0)

    def _take(self, record: Record) -> None:
        place = record.topic, record.partition
        offsets = {place: record.offset + 1}
        alert, rules = read_alert(record.value or b""), self._rules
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
            self._keep_refused(parcel.record, str(failure))
            self._outbox.remove(parcel)
            self._count("refused")

    def _count(self, outcome: str, alerts: int = 1) -> None:
        self.metrics.alerts.labels(self.name, outcome).inc(alerts)

    def _report(self, unready: str | None) -> None:
        self.unready = unready  # the gauge is the notifier's, which speaks for all couriers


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
