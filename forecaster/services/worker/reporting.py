"""The metrics and log lines that only a worker has: of partitions, and of Redis."""

import math
import time
from collections.abc import Callable, Mapping, Sequence

from forecaster.kafka.records import Place, Record
from forecaster.kafka.topics import Topic
from forecaster.monitoring.metrics import Metrics
from forecaster.redis.held import HeldBatch, HeldPartition
from forecaster.redis.store import Store
from forecaster.services.reporting import BatchReporter
from forecaster.threads.thread import POST

PROBED, PROBE_EVERY = 5, 1.0  # so many threads are looked for in other partitions, in so many seconds


class Reporter(BatchReporter):
    def __init__(self, metrics: Metrics, store: Store, topic: Topic, now: Callable[[], float]) -> None:
        super().__init__(metrics, now)
        self._store, self._topic, self._now = store, topic, now
        self._probed_at = -math.inf

    def published(self, records: Mapping[Place, Sequence[Record]]) -> None:
        if records:
            oldest = min(some[0].timestamp for some in records.values()) / 1000
            self._metrics.latency.observe(max(time.time() - oldest, 0))

    def committed(self, batches: Sequence[HeldBatch]) -> None:
        for batch in batches:
            self.count(batch, f"partition {batch.partition.number}")
            self._log.dead_letters(batch.dead_letters, self._metrics)
            for thread_id in batch.missing:
                self._state_fault("thread_missing", "thread %r was evicted or deleted from Redis", thread_id)
            self._set_gauges(batch.partition)
        if self._topic.partitions > 1 and self._now() - self._probed_at >= PROBE_EVERY:
            self._probe_for_scatter(batches)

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
