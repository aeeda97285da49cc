"""The main loop of `run`: it imports, starts the other loops, and moves the clock."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from forecaster.common.durations import HOUR
from forecaster.common.errors import InputError
from forecaster.engine.time.present import FEED_SILENT, NOT_READY, STATES, Present
from forecaster.events import Event
from forecaster.folder.alert_log import AlertLog
from forecaster.model.base import Model
from forecaster.monitoring.metrics import Metrics
from forecaster.services.loop import Fault, Loop
from forecaster.services.notifier.notifier import Notifier
from forecaster.services.standalone.durable import DurableEngine
from forecaster.services.standalone.follower import FolderFollower
from forecaster.services.standalone.history import import_events
from forecaster.services.standalone.learning import Learning
from forecaster.services.worker.warmup import warm_up

log = logging.getLogger(__name__)

EVERY = 0.25  # seconds


class Standalone(Loop):
    """Each of the other loops has a thread. A site or a receiver that is down leaves the process healthy and ready."""

    metrics: Metrics

    def __init__(
        self,
        engine: DurableEngine,
        follower: FolderFollower | None,
        notifier: Notifier | None,
        learning: Learning | None,
    ) -> None:
        super().__init__(time.monotonic)
        self._engine, self._follower, self._learning, self.metrics = engine, follower, learning, engine.metrics
        self._receivers = notifier.names if notifier else []
        self._loops: list[Loop] = [loop for loop in (follower, notifier, learning) if loop]
        self._threads, self._running = ThreadPoolExecutor(3, "loop"), list[Future[None]]()
        self._tidied_at = -math.inf
        for loop in (follower, notifier):
            if loop:
                self.metrics.include(loop.metrics)
        self._report("starting")

    @property
    def model(self) -> Model:
        return self._engine.model

    @property
    def feed_trouble(self) -> str | None:
        return self._follower.trouble if self._follower else None

    @property
    def stuck(self) -> bool:
        return super().stuck or any(loop.stuck for loop in self._loops)

    def prepare(self) -> None:
        settings = self._engine.settings
        for name, count in AlertLog(self._engine.folder.reader).waiting().items():
            if count and name not in self._receivers:
                log.warning(
                    "%d alerts have not gone to %s, which is not in --to. --to %s=URL sends them", count, name, name
                )
        warm_up(self.model, settings.layout, settings.rules)

    def import_history(self, read: Callable[[], Sequence[Event]], follows_parents: bool) -> None:
        """And learn from it, so that the first live event already meets the site's own model."""

        def tell(done: int, total: int) -> bool:
            self._report(f"importing past events: {done:,} of {total:,}")
            return not self.stopping.is_set()

        self._report("reading past events")
        follows_parents |= bool(self._follower and self._follower.follows_parents)
        if import_events(self._engine, events := read(), follows_parents, tell) and not self.stopping.is_set():
            log.info("imported %d past events", len(events))
        del events
        if self._learning:
            self._report("learning from past events")
            self._learning.look_if_due(self.stopping.is_set, after_import=True)

    def _poll(self) -> None:
        engine = self._engine
        if damage := engine.folder.damage:
            raise InputError(str(damage))
        with engine.change():
            engine.tick()
            if self._now() - self._tidied_at > HOUR:
                AlertLog(engine.folder.writer).forget_old(time.time(), self._receivers)
                self._tidied_at = self._now()
        self._running = self._running or [self._threads.submit(loop.run) for loop in self._loops]
        for running in self._running:
            if running.done():
                running.result()  # raises what ended it
        self._failures = 0
        self._report(None)
        self.stopping.wait(EVERY)

    def _report(self, unready: str | None) -> None:
        super()._report(unready)
        status = Present([self._engine.pulse]).status(time.time(), self._engine.settings.rankings)
        state = NOT_READY if unready else FEED_SILENT if self.feed_trouble else status.state
        for one in STATES:
            self.metrics.status.labels(one).set(one == state)
        if status.newest_event_ts is not None:
            self.metrics.newest_event.set(status.newest_event_ts)

    def _recover(self, fault: Fault) -> None:
        """The next change begins from what the folder holds."""

    def _close(self) -> None:
        for loop in self._loops:
            loop.stopping.set()
        self._threads.shutdown()
