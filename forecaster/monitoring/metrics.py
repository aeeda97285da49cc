"""The stream's metrics, with what each means. No label names a thread."""

from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from forecaster.durations import format_duration
from forecaster.events import REASONS
from forecaster.messages import Layout
from forecaster.model.base import Model
from forecaster.monitoring.learner_metrics import LearnerMetrics

OUTCOMES = ("counted", "duplicate", "tombstone", "rejected")
STREAM_REASONS = ("future", "wrong_key")
STATE_FAULTS = ("fenced", "lost", "truncated", "history_expired", "thread_missing", "thread_scattered")
FROZEN_BECAUSE = {
    "offline": "it has no leader that answers",
    "output": "a partition that it publishes to has no leader, or too few replicas in sync",
    "resharding": "Redis is moving its keys",
}
SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 3600)


class Metrics:
    def __init__(self, layout: Layout, rules: Sequence[str], model: Model) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter, gauge, histogram = self._counter, self._gauge, self._histogram

        self.events = counter("events", "Input records, by what became of them", "outcome")
        self.dead_letters = counter("dead_letters", "Records sent to the dead-letter topic", "reason")
        self.forecasts = counter("forecasts", "Forecasts published", "trigger")
        self.alerts = counter("alerts", "Alerts published", "rule")
        self.dropped_alerts = counter("alerts_dropped", "Alerts that were older than --max-alert-age", "rule")
        self.misdated = counter("misdated_events", "Events whose time was replaced, or is in doubt")
        self.feature_values = counter("feature_values", "Posts, by what each feature held", "feature", "outcome")
        self.unranked = counter("unranked_posts", "Posts whose section has no ranking of its own")
        self.rebalances = counter("rebalances", "Assignments received from the consumer group")
        self.server_errors = counter("server_errors", "Failed calls to a server", "server")
        self.state_faults = counter("state_faults", "Times that stored state was not as expected", "fault")

        self.lag = gauge("lag_records", "Records not yet read", "partition")
        self.live_threads = gauge("live_threads", "Threads not yet retired", "partition")
        self.overdue_ticks = gauge("overdue_ticks", "Threads whose tick is due and not yet published", "partition")
        self.event_time = gauge("event_time_seconds", "The partition's clock, as Unix time", "partition")
        self.frozen = gauge("frozen_partitions", "Partitions held that cannot go on just now", "cause")
        self.ready = gauge("ready", "1 while the worker is in its group, both servers answer and nothing is frozen")
        self.learner = LearnerMetrics(model)
        self.registry.register(self.learner)

        self.step_seconds = histogram("step_seconds", "Time per batch in each step of the commit order", "step")
        self.latency = histogram(
            "event_latency_seconds", "From a batch's oldest record timestamp to its forecasts' ack"
        )

        self.scored = counter("scored_forecasts", "Sampled forecasts whose horizon has passed", "horizon")
        self.pinball = counter("pinball_loss", "Their summed pinball score on log(1 + new comments)", "horizon")
        self.coverage = counter("interval_outcomes", "Where their outcomes fell", "horizon", "interval", "outcome")

        # A series that exists from the start lets `rate` see its first increase.
        for metric, values in (
            (self.events, OUTCOMES),
            (self.dead_letters, (*REASONS, *STREAM_REASONS)),
            (self.forecasts, ("event", "tick")),
            (self.alerts, rules),
            (self.dropped_alerts, rules),
            (self.server_errors, ("kafka", "redis")),
            (self.state_faults, STATE_FAULTS),
            (self.frozen, FROZEN_BECAUSE),
        ):
            for value in values:
                metric.labels(value)
        for horizon in map(format_duration, layout.horizons):
            self.scored.labels(horizon)
            self.pinball.labels(horizon)
            for interval, _, _ in layout.intervals:
                for outcome in ("below", "inside", "above"):
                    self.coverage.labels(horizon, interval, outcome)

    def forget_partitions(self) -> None:
        for metric in (self.lag, self.live_threads, self.overdue_ticks, self.event_time):
            metric.clear()
        self.freeze([])

    def freeze(self, causes: Sequence[str]) -> None:
        """Give the cause of each partition that is frozen now."""
        for cause in FROZEN_BECAUSE:
            self.frozen.labels(cause).set(causes.count(cause))

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, "forecaster", registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, "forecaster", registry=self.registry)

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        return Histogram(name, meaning, labels, "forecaster", registry=self.registry, buckets=SECONDS)
