"""The loop: poll, work through the commit order, and recover from whatever interrupts it."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

from forecaster.model import duplicates
from forecaster.model.base import Model
from forecaster.monitoring import coverage
from forecaster.monitoring.learner_metrics import LearnerView
from forecaster.monitoring.metrics import Metrics
from forecaster.stream.assignment import Assignment
from forecaster.stream.batch import Batch
from forecaster.stream.faults import Fenced, StateLost, Unavailable
from forecaster.stream.intake import take_in
from forecaster.stream.kafka.broker import Broker, Topic
from forecaster.stream.kafka.consumer import OutOfRange
from forecaster.stream.kafka.producer import Sink
from forecaster.stream.kafka.records import Record
from forecaster.stream.redis.state import Codec
from forecaster.stream.redis.store import Store
from forecaster.stream.reporting import Reporter
from forecaster.stream.settings import Settings
from forecaster.stream.update import Update
from forecaster.stream.warmup import warm_up

log = logging.getLogger(__name__)

RECORDS = 4000  # per poll, at most
TICKS, TICKS_WHEN_BEHIND = 2000, 400  # likewise, so that neither starves the other
IDLE_WAIT, SAVE_EVERY, CHECK_EVERY, LONGEST_BACKOFF = 0.1, 1.0, 3.0, 5.0
STUCK_AFTER = 120.0  # longer than all the timeouts of one poll and its batch together


class Worker:
    """`now` is the monotonic clock."""

    def __init__(
        self,
        settings: Settings,
        model: Model,
        broker: Broker,
        store: Store,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings, self.model, self._broker, self._store = settings, model, broker, store
        self._now = now
        self._after_step: Callable[[str], None] = lambda step: None  # where tests break into the commit order
        self._codec, self._sink = Codec(model), Sink(broker)
        self.metrics = Metrics(settings.layout, [rule.name for rule in settings.rules], model)
        self.metrics.learner.view = LearnerView() if settings.follow else None
        self.topic = self._ensure_topics()
        self._reporter = Reporter(self.metrics, store, self.topic, now)
        self.stopping = threading.Event()
        self.unready: str | None = "starting"  # the reason, or None when ready
        self._assignment: Assignment | None = None
        self._polled_at = self._step_began = math.inf
        self._checked_at = self._offsets_at = -math.inf
        self._busy = False
        self._offered = model, self.metrics.learner.since
        self.asked_features: tuple[str, ...] = ()  # by a learner that runs apart

    @property
    def stuck(self) -> bool:
        """An idle worker, or one that waits for a server, still goes round its loop."""
        return self._now() - self._polled_at > STUCK_AFTER

    def offer(self, model: Model, since: float) -> None:
        """From any thread: use this model from the next batch on."""
        self._offered = model, since

    def prepare(self) -> None:
        """Compile before joining the group, where the pause could cost this worker its place."""
        self._store.connection.warn_of_eviction()
        warm_up(self.model, self._settings.layout, self._settings.rules)

    def run(self) -> None:
        """Until `stopping` is set. Raises `InputError` where going on would give wrong counts."""
        failures = 0
        try:
            while not self.stopping.is_set():
                self._polled_at = self._now()
                try:
                    self._poll()
                    if self.unready is None:
                        failures = 0
                except (Unavailable, Fenced, StateLost) as fault:
                    self._recover(fault)
                    self.stopping.wait(min(0.1 * 2 ** min(failures, 10), LONGEST_BACKOFF))
                    failures += 1
            self._commit_offsets(wait=True)
        finally:
            self._report("stopping")
            self._leave()
            self._sink.close()
            self._broker.close()

    def _poll(self) -> None:
        assignment = self._assignment = self._assignment or Assignment(
            self._broker, self._store, self._settings, self.metrics, self.topic
        )
        try:
            records = assignment.source.poll(0 if self._busy else IDLE_WAIT, RECORDS)
        except OutOfRange as error:
            assignment.explain_out_of_range(error.number)
            assignment.suspend()
            return
        except Unavailable:
            self._leave()
            raise
        if assignment.source.assigned is None:
            self._report("joining the consumer group")
            self.metrics.forget_partitions()
        elif not assignment.current:
            assignment.take(assignment.source.assigned)
        else:
            self._process(assignment, records)
            if self._now() - self._checked_at > CHECK_EVERY:
                assignment.check_servers()
                self._checked_at = self._now()
            self._report(None)

    def _process(self, assignment: Assignment, records: dict[int, list[Record]]) -> None:
        """The commit order. Until `commit` succeeds nothing has changed, and the records will be read again."""
        self._step_began = self._now()
        features = self._switch()
        batches = self._read(assignment, records)
        if not batches:
            return
        self._load(batches)
        self._step("load")
        update = Update(batches, self._settings, self.model, time.time())
        self._step("forecast")
        self._sink.publish(
            {
                self._settings.output_topic: update.messages,
                self._settings.alerts_topic: [message for batch in batches for _, message in batch.alerts],
                self._settings.dead_letter_topic: [message for batch in batches for message in batch.dead_letters],
            }
        )
        self._reporter.published(records)
        self._step("publish")
        self._store.commit(batches, self._settings, self._codec, update.scores)
        self._step("commit")
        if self._now() - self._offsets_at >= SAVE_EVERY:
            self._commit_offsets()
        self._reporter.committed(batches, update)
        self._reporter.posts(batches, features, self.model)
        self._step("offsets")

    def _switch(self) -> list[str]:
        """Take any model that was offered, and say which features the posts are read for."""
        model, since = self._offered
        if model is not self.model:
            self.model, self._codec = model, Codec(model)
            self.metrics.learner.switched(model, since)
        settings = self._settings
        features = list(dict.fromkeys((*settings.features, *self.asked_features, *model.features)))
        settings.decoder.keep([*features, *filter(None, [settings.sections])])
        return features

    def _read(self, assignment: Assignment, records: dict[int, list[Record]]) -> list[Batch]:
        """A batch for each partition with records, something due, or a clock that has not been saved of late."""
        batches, now, wall, self._busy = [], self._now(), time.time(), False
        for partition in assignment.partitions:
            offset, lag = assignment.source.position(partition.number)
            batch = Batch(partition, behind=lag is None or lag > 0)
            take_in(batch, records.get(partition.number, ()), self._settings, self.topic.partitions > 1, wall)
            partition.offset = max(offset, partition.offset or 0)
            partition.clock.wait(not batch.behind, now, wall + self._settings.max_skew)
            due = partition.ticks_due or partition.checks_due
            self._busy |= due
            if partition.number in records or due or now - partition.saved_at >= SAVE_EVERY:
                partition.saved_at = now
                self.metrics.lag.labels(partition.number).set(max(lag or 0, 0))
                batches.append(batch)
        return batches

    def _load(self, batches: Sequence[Batch]) -> None:
        behind = any(batch.behind and batch.events for batch in batches)
        self._store.find_due(batches, 1 + (TICKS_WHEN_BEHIND if behind else TICKS) // len(batches))
        wanted = []
        for batch in batches:
            ids = [event.thread_id for _, event in batch.events]
            ids += [thread_id for thread_id, _ in batch.due] + list(map(coverage.thread_of, batch.checks))
            if ids:
                wanted.append((batch, list(dict.fromkeys(ids))))
        states = self._store.load([(batch.partition, ids) for batch, ids in wanted])
        for (batch, ids), packed in zip(wanted, states, strict=True):
            batch.threads = dict(zip(ids, map(self._codec.unpack, packed), strict=True))
        self._load_buckets(batches)

    def _load_buckets(self, batches: Sequence[Batch]) -> None:
        """A long thread keeps most ids beside its state, and only those that could match are read."""
        wanted, threads = [], []
        for batch in batches:
            ids: dict[str, list[str]] = {name: [] for name, thread in batch.threads.items() if thread.bucketed}
            for _, event in batch.events if ids else ():
                if event.event_id is not None and event.thread_id in ids:
                    ids[event.thread_id].append(event.event_id)
            for name in filter(ids.get, ids):
                threads.append(batch.threads[name])
                wanted.append((batch.partition, name, list(duplicates.wanted(threads[-1].bucketed, ids[name]))))
        for thread, buckets in zip(threads, self._store.load_buckets(wanted), strict=True):
            thread.buckets = buckets

    def _commit_offsets(self, *, wait: bool = False) -> None:
        """Kafka's offsets only serve lag tools, so failing to write them stops nothing."""
        self._offsets_at = self._now()
        if self._assignment and self._assignment.current:
            offsets = {held.number: held.offset for held in self._assignment.partitions if held.offset is not None}
            try:
                self._assignment.source.commit(offsets, wait=wait)
            except Unavailable as fault:
                self._reporter.fault(fault)

    def _recover(self, fault: Unavailable | Fenced | StateLost) -> None:
        self._reporter.fault(fault)
        self._report(str(fault))
        self._busy = False
        if isinstance(fault, Fenced):
            self._leave()  # only the group can say whose the partition is
        elif self._assignment:
            self._assignment.suspend()

    def _leave(self) -> None:
        assignment, self._assignment = self._assignment, None
        if assignment:
            assignment.source.close()

    def _report(self, unready: str | None) -> None:
        self.unready = unready
        self.metrics.ready.set(unready is None)

    def _step(self, name: str) -> None:
        began, self._step_began = self._step_began, self._now()
        self.metrics.step_seconds.labels(name).observe(self._step_began - began)
        self._after_step(name)

    def _ensure_topics(self) -> Topic:
        settings = self._settings
        topic = self._broker.ensure(settings.input_topic, settings.partitions)
        # Compaction keeps each thread's last forecast, and retention then removes those of threads long retired.
        retention = int(1000 * (settings.retire_after + settings.keep_retired))
        configs = {"cleanup.policy": "compact,delete", "retention.ms": str(retention)}
        self._broker.ensure(settings.output_topic, settings.partitions or topic.partitions, configs)
        self._broker.ensure(settings.dead_letter_topic, None)
        if settings.rules:
            self._broker.ensure(settings.alerts_topic, None)
        return topic
