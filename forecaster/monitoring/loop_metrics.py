"""The metrics that a worker and `repartition` share, with what each means. No label names a thread."""

from collections.abc import Iterable, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from forecaster.events import REASONS

STATE_FAULTS = ("fenced", "lost", "truncated", "history_expired", "thread_missing", "thread_scattered")
FROZEN_BECAUSE = {
    "offline": "it has no leader that answers",
    "output": "a partition that it publishes to has no leader, or too few replicas in sync",
    "resharding": "Redis is moving its keys",
}
SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)


class LoopMetrics:
    _LAG_MEANING = "Records not yet read"

    def __init__(self, prefix: str, outcomes: Sequence[str], reasons: Sequence[str], *lag_labels: str) -> None:
        self.registry, self._prefix = CollectorRegistry(), prefix
        self._process = ProcessCollector(registry=self.registry)
        counter, gauge = self._counter, self._gauge
        self.events = counter("events", "Input records, by what became of them", "outcome")
        self.dead_letters = counter("dead_letters", "Records sent to the dead-letter topic", "reason")
        self.rebalances = counter("rebalances", "Assignments received from the consumer group")
        self.server_errors = counter("server_errors", "Failed calls to a server", "server")
        self.state_faults = counter("state_faults", "Times that stored state was not as expected", "fault")
        self.lag = gauge("lag_records", self._LAG_MEANING, *lag_labels)
        self.frozen = gauge("frozen_partitions", "Partitions held that cannot go on just now", "cause")
        self.ready = gauge("ready", "1 while it is in its group, the servers answer and nothing is frozen")
        start_at_zero(self.events, (*outcomes, "skipped", "tombstone", "rejected"))
        start_at_zero(self.dead_letters, (*REASONS, *reasons))
        start_at_zero(self.server_errors, ("kafka", "redis", "registry"))
        start_at_zero(self.state_faults, STATE_FAULTS)
        self.freeze([])

    def include(self, other: "LoopMetrics") -> None:
        """Those of another loop of this process."""
        other.registry.unregister(other._process)
        self.registry.register(other.registry)

    def freeze(self, causes: Sequence[str]) -> None:
        """Give the cause of each partition that is frozen now."""
        for cause in FROZEN_BECAUSE:
            self.frozen.labels(cause).set(causes.count(cause))

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, self._prefix, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, self._prefix, registry=self.registry)

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        return Histogram(name, meaning, labels, self._prefix, registry=self.registry, buckets=SECONDS)


class RepartitionMetrics(LoopMetrics):
    def __init__(self) -> None:
        super().__init__("forecaster_repartition", ["copied"], ["no_thread"], "topic", "partition")
        self.waiting = self._gauge("waiting_comments", "Comments of the whole group that wait for their parent")


def start_at_zero(metric: Counter, values: Iterable[str]) -> None:
    """A series that exists from the start lets `rate` see its first increase."""
    for value in values:
        metric.labels(value)
