"""The engine's host between Kafka and Redis: poll, work through the commit order, and recover from any fault."""

import gc
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from forecaster.common.errors import Unavailable
from forecaster.common.faults import Fenced, OutOfRange
from forecaster.engine.engine import Engine
from forecaster.engine.time.present import NOT_READY
from forecaster.kafka import topic_warnings, topics
from forecaster.kafka.broker import Broker
from forecaster.kafka.producer import Sink
from forecaster.kafka.records import Place, Record
from forecaster.model.base import Model
from forecaster.monitoring.learner_metrics import LearnerView
from forecaster.monitoring.metrics import Metrics
from forecaster.redis.held import HeldBatch, HeldPartition
from forecaster.redis.store import Store
from forecaster.services.loop import Fault, Loop
from forecaster.services.worker.assignment import Assignment
from forecaster.services.worker.intake import take_in
from forecaster.services.worker.publishing import publish
from forecaster.services.worker.reporting import Reporter
from forecaster.services.worker.settings import WorkerSettings
from forecaster.services.worker.site_watch import SiteWatch
from forecaster.services.worker.warmup import warm_up

log = logging.getLogger(__name__)

RECORDS = 4000  # per poll, at most
RECORDS_WHILE_TICKING = 400  # under --every-tick, where the ticks must keep up with a backlog
TICKS, TICKS_WHEN_BEHIND = 2000, 1000  # per poll at most, so that they do not starve the events
WALKED, WALKED_WHEN_BEHIND = 1000, 100  # likewise
IDLE_WAIT, SAVE_EVERY, CHECK_EVERY = 0.1, 1.0, 1.0  # seconds


_Asked = tuple[tuple[str, ...], tuple[str, ...]]  # the features and the signals that a learner apart wants kept


class _Published(NamedTuple):
    batches: list[HeldBatch]
    places: object  # the assignment that they were read under


class Worker(Loop):
    metrics: Metrics
    feed_trouble: str | None = None  # a worker can only guess that from the silence

    def __init__(
        self,
        settings: WorkerSettings,
        model: Model,
        broker: Broker,
        store: Store,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._settings, self._broker, self._store = settings, broker, store
        super().__init__(now)
        self._after_step: Callable[[str], None] = lambda step: None  # where tests break into the commit order
        self._engine, self._sink = Engine(settings, model), Sink(broker)
        self.metrics = Metrics(settings.layout, [rule.name for rule in settings.rules], model)
        self.metrics.learner.view = LearnerView() if settings.learns else None
        self.topic = self._ensure_topics()
        self._reporter = Reporter(self.metrics, store, self.topic, now)
        self._site = SiteWatch(store, self.topic.partitions, self._engine, self.metrics)
        self._site.show(NOT_READY)
        self._assignment: Assignment | None = None
        self._step_began = math.inf
        self._checked_at = self._offsets_at = -math.inf
        self._busy = False  # there is work to do even if no record comes, so a poll must not wait
        self._unpublished_in: object = None  # the assignment, while it has records whose messages did not get through
        self._unwritten: _Published | None = None  # batches that are published, while Redis will not take them
        self._offered = model, self.metrics.learner.since
        self.asked: _Asked = (), ()
        self._taken: tuple[Model, _Asked] = model, self.asked

    @property
    def model(self) -> Model:
        return self._engine.model

    def offer(self, model: Model, since: float) -> None:
        """From any thread: use this model from the next batch on."""
        self._offered = model, since

    def prepare(self) -> None:
        """Compile before joining the group, where the pause could cost this worker its place."""
        settings, broker = self._settings, self._broker
        for warning in (
            *topic_warnings.about_input(broker, settings.input_topic, settings.retire_after),
            *topic_warnings.about_replication(broker, [settings.input_topic, *settings.outputs]),
            *self._store.connection.warnings(),
        ):
            log.warning("%s", warning)
        self._site.recall_drift()
        warm_up(self.model, self._settings.layout, self._settings.rules)

    def _poll(self) -> None:
        assignment = self._assignment = self._assignment or Assignment(
            self._broker, self._store, self._settings, self.metrics, self.topic, self._save
        )
        try:
            self._advance(assignment)
        except OutOfRange as error:
            assignment.suspend()
            assignment.explain(error)

    def _advance(self, assignment: Assignment) -> None:
        most = RECORDS_WHILE_TICKING if self._busy and self._settings.every_tick else RECORDS
        try:
            records = assignment.source.poll(0 if self._busy else IDLE_WAIT, most)
        except Unavailable:
            self._leave()
            raise
        if assignment.source.assigned is None:
            self._report(assignment.source.health.fault or "joining the consumer group")
            self.metrics.forget_partitions()
        elif not assignment.current:
            self._write_again(assignment)
            assignment.take(assignment.source.assigned)
        else:
            self._process(assignment, records)
            if self._now() - self._checked_at > CHECK_EVERY:
                assignment.tend()
                self._site.tend(assignment.partitions, self._now(), time.time())
                self._checked_at = self._now()
            stuck = self._unpublished_in is assignment.source.assigned
            self._report(assignment.trouble or ("the last batch could not be published" if stuck else None))

    def _process(self, assignment: Assignment, records: dict[Place, list[Record]]) -> None:
        """The commit order. Until `commit` succeeds nothing has changed, and the records will be read again."""
        self._step_began = self._now()
        self._switch_model()
        batches = self._read(assignment, records)
        if not batches:
            return
        self._load(batches)
        batches = _without_moving(assignment, batches)
        self._step("load")
        update = self._engine.update(batches, time.time())
        self._step("forecast")
        if records:
            self._unpublished_in = assignment.source.assigned
        batches = publish(batches, update, self._sink, assignment, self._settings)
        if records:
            self._unpublished_in = None
        self._reporter.published(records)
        self._step("publish")
        self._engine.settle(batches)
        self._unwritten = _Published(batches, assignment.source.assigned)
        self._store.commit(batches, self._settings, self._engine.codec)
        self._unwritten = None
        batches = _without_moving(assignment, batches)
        self._step("commit")
        self._busy |= any(batch.woken_early for batch in batches)
        if self._now() - self._offsets_at >= SAVE_EVERY:
            self._commit_offsets()
        self._conclude(batches)
        self._step("offsets")

    def _write_again(self, assignment: Assignment) -> None:
        """Reading the records again would publish their messages again, for as long as Redis is full or read-only."""
        if self._unwritten and self._unwritten.places is assignment.source.assigned:
            batches = self._unwritten.batches
            self._store.commit(batches, self._settings, self._engine.codec)
            self._conclude([batch for batch in batches if not batch.partition.moving])
        self._unwritten = None

    def _conclude(self, batches: Sequence[HeldBatch]) -> None:
        self._failures = 0
        self._reporter.committed(batches)
        self._reporter.posts(*self._engine.conclude(batches), self.model)

    def _switch_model(self) -> None:
        """Take any model that was offered, and read the events for its features and signals."""
        (model, since), (before, asked_before), asked = self._offered, self._taken, self.asked
        if model is not before or asked != asked_before:
            self._engine.use(model, *asked)
            self._taken = model, asked
        if model is not before:
            self.metrics.learner.switched(model, since)
        if model.fit_id != before.fit_id:
            del before  # its tables take megabytes and lie in cycles, and `serve` seldom collects those
            gc.collect()
        self.metrics.learner.ignored = self._engine.drift.features
        self._settings.decoder.keep(self._engine.features, self._settings.labels, self._engine.signals)

    def _read(self, assignment: Assignment, records: dict[Place, list[Record]]) -> list[HeldBatch]:
        """A batch for each partition with records, something due, or a clock that has not been saved of late."""
        batches, now, wall, self._busy = [], self._now(), time.time(), False
        for partition in assignment.partitions:
            place = assignment.place(partition.number)
            offset, lag = assignment.source.position(place)
            batch = HeldBatch(partition, behind=lag is None or lag > 0)
            if place in records:
                batch.site_time = -math.inf if batch.behind else self._site.time_at(now)
                partition.clock.pace.hear(wall)
            take_in(batch, records.get(place, ()), self._engine, self._settings, self.topic.partitions > 1, wall)
            partition.offset = max(offset, partition.offset or 0)
            partition.caught_up = not batch.behind and place not in assignment.source.health.uncertain
            partition.polled_at = wall
            partition.clock.wait(partition.caught_up, now, wall + self._settings.max_skew)
            due = partition.ticks_due or partition.checks_due
            self._busy |= due
            has_work = place in records or due or partition.review.sections or partition.review.cursor
            if has_work or now - partition.saved_at >= SAVE_EVERY:
                partition.saved_at = now
                self.metrics.lag.labels(partition.number).set(max(lag or 0, 0))
                batches.append(batch)
        return batches

    def _load(self, batches: Sequence[HeldBatch]) -> None:
        behind = any(batch.behind and batch.events for batch in batches) and not self._settings.every_tick
        self._store.find_due(batches, 1 + (TICKS_WHEN_BEHIND if behind else TICKS) // len(batches))
        self._engine.choose(batches)
        walked, walks = WALKED_WHEN_BEHIND if behind else WALKED, sum(batch.walks for batch in batches)
        self._busy |= walks > 0
        self._store.load(batches, self._settings, self._engine.codec, 1 + walked // max(walks, 1))

    def _save(self, partition: HeldPartition) -> None:
        self._store.commit([HeldBatch(partition)], self._settings, self._engine.codec)

    def _commit_offsets(self, *, wait: bool = False) -> None:
        """Kafka's offsets only serve lag tools, so failing to write them stops nothing."""
        self._offsets_at = self._now()
        if (assignment := self._assignment) and assignment.current:
            held = assignment.partitions
            offsets = {assignment.place(one.number): one.offset for one in held if one.offset is not None}
            try:
                assignment.source.commit(offsets, wait=wait)
            except Unavailable as fault:
                self._note(fault)

    def _recover(self, fault: Fault) -> None:
        self._busy = False
        self._site.forget_time()
        if not isinstance(fault, Unavailable):
            self._unwritten = None
        if isinstance(fault, Fenced):
            self._leave()  # only the group can say whose the partition is
        elif self._assignment:
            self._assignment.suspend()

    def _report(self, unready: str | None) -> None:
        super()._report(unready)
        if unready:
            self._site.show(NOT_READY)

    def _close(self) -> None:
        if self.stopping.is_set():  # after an error, the offsets in memory are not to be trusted
            self._commit_offsets(wait=True)
        self._leave()
        self._sink.close()
        self._broker.close()

    def _leave(self) -> None:
        assignment, self._assignment = self._assignment, None
        if assignment:
            assignment.source.close()

    def _step(self, name: str) -> None:
        began, self._step_began = self._step_began, self._now()
        self.metrics.step_seconds.labels(name).observe(self._step_began - began)
        self._after_step(name)

    def _ensure_topics(self) -> topics.Topic:
        settings, broker, replication = self._settings, self._broker, self._settings.replication
        topic = topics.ensure(broker, settings.input_topic, settings.partitions, replication)
        # Compaction keeps each thread's last forecast, and retention then removes those of threads long retired.
        retention = int(1000 * (settings.retire_after + settings.keep_retired))
        configs = {"cleanup.policy": "compact,delete", "retention.ms": str(retention)}
        topics.ensure(broker, settings.output_topic, settings.partitions or topic.partitions, replication, configs)
        for name in settings.outputs[1:]:
            topics.ensure(broker, name, None, replication)
        return topic


def _without_moving(assignment: Assignment, batches: Sequence[HeldBatch]) -> list[HeldBatch]:
    """Freeze the partitions whose keys Redis Cluster is moving, and give the other batches."""
    for batch in batches:
        if batch.partition.moving:
            assignment.freeze(batch.partition, "resharding")
    return [batch for batch in batches if not batch.partition.moving]
