"""Turning what a worker did into metrics and log lines. Counters move only once a batch is committed."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from forecaster.common.compiled import Floats
from forecaster.engine.labels import MOST_SECTIONS
from forecaster.kafka.records import Place, Record
from forecaster.kafka.topics import Topic
from forecaster.model.base import Model
from forecaster.model.fitted.effects import CATEGORY, Feature
from forecaster.model.fitted.site import SiteModel
from forecaster.monitoring import coverage
from forecaster.monitoring.metrics import Metrics
from forecaster.redis.held import HeldBatch, HeldPartition
from forecaster.redis.store import Store
from forecaster.services.log_limit import LogLimit
from forecaster.threads.thread import POST

log = logging.getLogger(__name__)

PROBED, PROBE_EVERY = 5, 1.0  # so many threads are looked for in other partitions, in so many seconds
POSTS_WITHOUT = 10  # if so many posts lack a feature and none has had it, its name is probably misspelt


class Reporter:
    def __init__(self, metrics: Metrics, store: Store, topic: Topic, now: Callable[[], float]) -> None:
        self._metrics, self._store, self._topic, self._now = metrics, store, topic, now
        self._log = LogLimit(now)
        self._probed_at = -math.inf
        self._posts_without: dict[str, float] = defaultdict(float)

    def published(self, records: Mapping[Place, Sequence[Record]]) -> None:
        if records:
            oldest = min(some[0].timestamp for some in records.values()) / 1000
            self._metrics.latency.observe(max(time.time() - oldest, 0))

    def committed(self, batches: Sequence[HeldBatch]) -> None:
        for batch in batches:
            self._count(batch)
            self._warn(batch)
            self._set_gauges(batch.partition)
            coverage.score(batch.checks, batch.threads, self._metrics)
        if self._topic.partitions > 1 and self._now() - self._probed_at >= PROBE_EVERY:
            self._probe_for_scatter(batches)

    def posts(self, posts: int, found: Mapping[str, Floats], model: Model) -> None:
        """Count what so many posts held for each feature, and warn of one that they never have."""
        known = {one.name: one for one in model.effects.features} if isinstance(model, SiteModel) else {}
        for name, values in found.items():
            tally = known.get(name, Feature(name, CATEGORY)).tally(values) | {"missing": posts - len(values)}
            for outcome, count in tally.items():
                self._metrics.feature_values.labels(name, outcome).inc(count)
            before = self._posts_without[name]
            self._posts_without[name] = -math.inf if len(values) else before + posts
            if before < POSTS_WITHOUT <= self._posts_without[name]:
                log.warning("no post has had the feature %r so far; check --features and --fields", name)

    def _count(self, batch: HeldBatch) -> None:
        metrics = self._metrics
        metrics.forecasts.labels("event").inc(len(batch.forecasts) - batch.ticks)
        metrics.forecasts.labels("tick").inc(batch.ticks)
        metrics.skipped_ticks.inc(batch.skipped_ticks)
        for outcome, count in batch.outcomes.items():
            metrics.events.labels(outcome).inc(count)
        for rule, _ in batch.alerts:
            metrics.alerts.labels(rule).inc()
        for rule in batch.dropped_alerts:
            metrics.dropped_alerts.labels(rule).inc()

    def _warn(self, batch: HeldBatch) -> None:
        """Log and count what was wrong."""
        self._log.dead_letters(batch.dead_letters, self._metrics)
        if batch.misdated:
            self._metrics.misdated.inc(len(batch.misdated))
            text = "partition %d has an event with a wrong time, at or before offset %d"
            self._log.warn("misdated", text, batch.partition.number, batch.misdated[0])
        if batch.unranked:
            self._metrics.unranked.inc(batch.unranked)
            self._log.warn("unranked", f"a post's section is past the limit of {MOST_SECTIONS}, or is no short text")
        for thread_id in batch.missing:
            self._state_fault("thread_missing", "thread %r was evicted or deleted from Redis", thread_id)

    def _set_gauges(self, partition: HeldPartition) -> None:
        self._metrics.live_threads.labels(partition.number).set(partition.live)
        self._metrics.overdue_ticks.labels(partition.number).set(partition.overdue)
        if partition.clock.now > -math.inf:
            self._metrics.event_time.labels(partition.number).set(partition.clock.now)

    def _probe_for_scatter(self, batches: Sequence[HeldBatch]) -> None:
        """Right keys still scatter a thread when producers hash them differently. Such a thread lacks its post here."""
        orphans = [name for batch in batches for name in batch.changed if batch.threads[name].source != POST]
        for thread_id in orphans[:PROBED]:
            self._probed_at = self._now()
            states = self._store.peek([(number, thread_id) for number in range(self._topic.partitions)])
            if sum(state is not None for state in states) > 1:
                text = "thread %r is undercounted: it lies in several partitions; use `forecaster repartition`"
                self._state_fault("thread_scattered", text, thread_id)

    def _state_fault(self, fault: str, text: str, thread_id: str) -> None:
        self._metrics.state_faults.labels(fault).inc()
        self._log.warn(fault, text, thread_id)
