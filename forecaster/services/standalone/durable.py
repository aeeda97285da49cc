"""The engine on a folder. Each change is one transaction, which holds the threads, the alerts and the caller's own."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy

from forecaster.common.errors import Unavailable
from forecaster.engine.batch import Batch
from forecaster.engine.memory.host import MemoryHost
from forecaster.engine.settings import Settings
from forecaster.engine.time.present import Present
from forecaster.engine.time.pulse import Pulse
from forecaster.events import Event
from forecaster.events.parents import RecentParents
from forecaster.folder import contents
from forecaster.folder.alert_log import AlertLog
from forecaster.folder.folder import Folder
from forecaster.model.base import Model
from forecaster.monitoring.metrics import Metrics
from forecaster.services.reporting import BatchReporter

SAVE_EVERY = 60.0  # seconds, while only the clock moves


class _Host(MemoryHost):
    learns_in_step = False


class DurableEngine:
    """Any thread may make a `change`. `host` and `parents` are to be used only within one."""

    host: MemoryHost
    parents: RecentParents

    def __init__(self, folder: Folder, settings: Settings, model: Model, metrics: Metrics) -> None:
        self.folder, self.settings, self.metrics, self.model = folder, settings, metrics, model
        self.features = list(dict.fromkeys([*settings.features, *model.features]))  # to read from the records
        self.signals = list(dict.fromkeys([*settings.signals, *model.signals]))
        self.pulse = Pulse()  # as of the last change
        self.behind = False  # records are known to be waiting
        self.trouble: str | None = None  # why the last write failed, until one succeeds
        self._learned = model  # `model` is this one without the features that have drifted
        self._lock, self._is_loaded, self._saved_at = threading.Lock(), False, -math.inf
        self._batches: list[Batch] = []
        self._reporter = BatchReporter(metrics, time.monotonic)

    @contextmanager
    def change(self) -> Iterator[None]:
        """If it fails, nothing has changed: the next begins from what the folder holds."""
        database = self.folder.writer
        with self._lock:
            try:
                with database.transaction():
                    changes, self._batches = database.changes, []
                    self._load()
                    yield
                    if self.trouble or database.changes > changes or time.monotonic() - self._saved_at > SAVE_EVERY:
                        self._save()
            except BaseException as error:
                self._is_loaded = False
                self.trouble = str(error) if isinstance(error, Unavailable) else self.trouble
                raise
            self.trouble = None
            self._report()

    def feed(self, records: Sequence[list[Event]], history_until: float = -math.inf) -> None:
        """Within a change. Events up to `history_until` raise no alert."""
        if records:
            wall = time.time()
            self.host.store.partition.clock.pace.hear(wall)
            self._keep(self.host.feed(records, wall, lambda events, _: events, history_until))

    def tick(self, complete_until: float = -math.inf) -> None:
        """Within a change, and every moment or so: move the clock, and do all that is due.

        A follower that has read all that there is knows up to when the events are complete.
        """
        wall, clock = time.time(), self.host.store.partition.clock
        clock.wait(not self.behind, time.monotonic(), wall + self.settings.max_skew)
        if complete_until > clock.now:
            clock.reach(complete_until)
        present = Present([self.pulse])
        self.host.store.partition.heard_until = present.moment if present.is_stalled else math.inf
        self._keep(self.host.tick(wall, self.behind))
        if tally := self.metrics.take_tally():
            contents.add_coverage(self.folder.writer, tally, wall)

    def use(self, model: Model, since: float) -> None:
        """After the change that has stored it."""
        with self._lock:
            self._learned = model
            if self._is_loaded:
                self.host.engine.use(model, self.features, self.signals)
            self.metrics.learner.switched(model, since)
            self.model = self.host.engine.model if self._is_loaded else model

    def _load(self) -> None:
        if not self._is_loaded:
            store, position, drift = contents.load_engine(self.folder.writer, self.settings)
            position.features, position.signals = self.features, self.signals
            self.host = _Host(store, self._learned, position=position)
            self.host.engine.recall_drift(drift)
            self.parents, self._is_loaded = contents.parents_in(self.folder.writer), True

    def _save(self) -> None:
        """After a failure a write must be tried, so the time is among what is saved."""
        contents.save_engine(self.folder.writer, self.host)
        contents.named(self.folder.writer)["saved_at"] = time.time()
        self._saved_at = time.monotonic()

    def _keep(self, batches: Iterator[Batch]) -> None:
        alerts = AlertLog(self.folder.writer)
        for batch in batches:
            alerts.write(batch, time.time())
            self._batches.append(batch)

    def _report(self) -> None:
        engine, store, metrics = self.host.engine, self.host.store, self.metrics
        pulse = deepcopy(store.partition.pulse(self.behind, time.time()))
        # The clock leaps to a lone event only after a moment, and a question that follows it at once need not wait.
        likely = min(store.partition.clock.likely(within=self.settings.max_future), pulse.saved_at)
        pulse.now = pulse.own = max(pulse.now, likely)
        self.model, self.pulse = engine.model, pulse
        for batch in self._batches:
            self._reporter.count(batch, "the site")
            if batch.posts:
                self._reporter.posts(*batch.posts, engine.model)
        self._batches = []
        metrics.learner.ignored = engine.drift.features
        metrics.live_threads.labels(0).set(store.count_live())
        if self.pulse.now > -math.inf:
            metrics.event_time.labels(0).set(self.pulse.now)
