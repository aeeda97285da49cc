"""Delivery to one receiver from the folder's log of alerts."""

import logging
from contextlib import suppress

from forecaster.common.errors import Unavailable
from forecaster.folder.alert_log import AlertLog
from forecaster.folder.folder import DEAD_LETTERS, Folder
from forecaster.kafka.records import Record
from forecaster.monitoring.notifier_metrics import NotifierMetrics
from forecaster.services.ingest.feeds.feed import SiteRecord
from forecaster.services.loop import Fault
from forecaster.services.notifier.courier import IDLE_WAIT, Courier
from forecaster.services.notifier.outbox import MOST_HELD
from forecaster.services.notifier.receivers import TIMEOUT, Receiver

log = logging.getLogger(__name__)

_PLACE = "alerts", 0  # the log is like a topic with one partition


class FolderCourier(Courier):
    """Make it before any event is taken, so that a new receiver misses no alert."""

    def __init__(self, receiver: Receiver, metrics: NotifierMetrics, folder: Folder, rules: list[str] | None) -> None:
        super().__init__(receiver, rules, metrics)
        self._folder, self._alerts = folder, AlertLog(folder.reader)
        with folder.writer.transaction():
            self._next = AlertLog(folder.writer).next_for(self.name)

    def _poll(self) -> None:
        if not self._outbox.is_full:
            alerts = self._alerts.starting_at(self._next, MOST_HELD)
            self._take_all(SiteRecord(_PLACE[0], number, alert) for number, alert in alerts)
            self._next = alerts[-1][0] + 1 if alerts else self._next
        unread = self._alerts.count_from(self._next)
        self.metrics.lag.labels(self.name).set(unread + sum(parcel.alerts for parcel in self._outbox.parcels))
        self._send_next(caught_up=not unread)
        if self._sending:
            self._await_answer(IDLE_WAIT)
        elif not unread or self._outbox.is_full:
            self.stopping.wait(IDLE_WAIT)
        self._note_waiting()
        self._commit()
        self._failures = 0
        self._report(None)

    def _commit(self) -> None:
        if finished := self._outbox.finished.get(_PLACE):
            with self._folder.writer.transaction():
                AlertLog(self._folder.writer).note_delivered(self.name, before=finished)
            self._outbox.finished = {}

    def _keep_refused(self, record: Record, answer: str) -> None:
        self._folder.keep_dead_letters(f"the receiver {self.name}", [(record.value, answer)])
        log.warning("%s: it refuses an alert (%s), which is now in %s", self.name, answer, DEAD_LETTERS)

    def _recover(self, fault: Fault) -> None:
        """The outbox still knows what has been delivered, so a full disk repeats nothing."""

    def _close(self) -> None:
        self._await_answer(TIMEOUT)
        with suppress(Unavailable):  # they will be delivered again
            self._commit()
