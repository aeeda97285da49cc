"""The worker's side of learning: a thread that fetches each new model and makes it ready, away from the stream."""

import logging
import threading

from forecaster.common.errors import InputError, Unavailable
from forecaster.engine.settings import Settings
from forecaster.learning.online.sample import longest_whole_age
from forecaster.learning.online.status import Status
from forecaster.model.fitted.site import successor
from forecaster.model.modelfile import parse_model
from forecaster.monitoring.learner_metrics import LearnerView
from forecaster.redis.registry import Offer, Registry
from forecaster.redis.sampled import glance
from forecaster.redis.store import Store
from forecaster.services.learner.supervisor import Supervisor
from forecaster.services.worker.warmup import build_tables
from forecaster.services.worker.worker import Worker

log = logging.getLogger(__name__)

EVERY = 1.0
PARTITIONS_A_ROUND = 16  # every worker counts the sample in all partitions, so with many it does so less often


class Follower(threading.Thread):
    """With an `origin`, only models that were learned from that one are taken."""

    def __init__(
        self, settings: Settings, store: Store, worker: Worker, origin: str | None, supervisor: Supervisor | None
    ) -> None:
        super().__init__(name="follower", daemon=True)
        self._settings, self._store, self._worker, self._registry = settings, store, worker, Registry(store)
        self._origin, self._supervisor = origin, supervisor
        self._model, self._trouble = worker.model, ""
        self._rounds = self._sampled = 0
        max_age = longest_whole_age(settings.retire_after, settings.keep_retired)
        self._offer = Offer(worker.topic.partitions, list(settings.features), max_age, list(settings.signals))

    def run(self) -> None:
        while not self._worker.stopping.wait(EVERY):
            self.follow()
        if self._supervisor:
            self._supervisor.stop()

    def close(self) -> None:
        self._worker.stopping.set()
        self.join()

    def follow(self) -> None:
        """Whatever goes wrong here is said once, and the worker goes on with the model that it has."""
        try:
            self._registry.make_offer(self._offer)
            status, self._rounds = self._registry.status(), self._rounds + 1
            if self._rounds % (1 + self._offer.partitions // PARTITIONS_A_ROUND) == 0:
                self._sampled = glance(self._store, self._store.clocks(self._offer.partitions, "complete")).threads
            if self._supervisor and self._sampled:
                self._supervisor.tend()
            running = self._registry.holder() is not None
            view = LearnerView(running, self._sampled, status.candidates, status.verdict, status.progress)
            self._worker.metrics.learner.view = view
            self._take(status)
            self._trouble = ""
        except Exception as error:
            if str(error) != self._trouble:
                expected = isinstance(error, Unavailable | InputError)
                log.warning("cannot follow the learner: %s. Forecasts go on", error, exc_info=not expected)
            self._trouble = str(error)

    def _take(self, status: Status) -> None:
        self._worker.asked = tuple(status.features), tuple(status.signals)
        if not status.models or self._origin not in (None, status.origin):
            return
        newest = status.models[0]
        if newest["id"] == self._model.id:
            return
        if text := self._registry.model(newest["id"]):  # unless the next has already replaced it
            parsed = parse_model(text)
            if (new := successor(self._model, parsed)) is parsed:
                build_tables(new, self._settings)
                log.info("switching to model %s. %s", new.id, newest["about"])
            self._model = new
            self._worker.offer(new, newest["adopted_at"])
