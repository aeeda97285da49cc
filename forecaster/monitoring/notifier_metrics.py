"""The notifier's metrics, with what each means. A label names a receiver, and never holds its URL."""

from collections.abc import Sequence

from forecaster.monitoring.loop_metrics import LoopMetrics

OUTCOMES = (
    "delivered",
    "summarised",  # delivered as part of a summary
    "filtered",  # of a rule that --rules leaves out
    "repeated",  # published a second time, and not shown to people again
    "refused",  # for good, by the receiver, and kept as a dead letter
    "unreadable",  # a record that is not an alert
    "expired",  # deleted by Kafka before it was read
)


class NotifierMetrics(LoopMetrics):
    _LAG_MEANING = "Records that wait, whether read or not"

    def __init__(self, receivers: Sequence[str]) -> None:
        super().__init__("forecaster_notifier", [], [], "receiver")
        for unused in (self.events, self.dead_letters, self.state_faults, self.frozen):
            self.registry.unregister(unused)
        self.alerts = self._counter("alerts", "Alerts, by what became of them", "receiver", "outcome")
        self.failures = self._counter("failures", "Tries at delivery that failed", "receiver")
        self.waiting = self._gauge("waiting_seconds", "Since the oldest undelivered alert was read", "receiver")
        for receiver in receivers:
            self.failures.labels(receiver)
            for outcome in OUTCOMES:
                self.alerts.labels(receiver, outcome)
