"""The learner's process: hold the group's lock, look at the sample when there is news, and publish the models."""

import logging
import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from forecaster.common.errors import Unavailable
from forecaster.common.faults import Fenced
from forecaster.learning.online.contest import Verdict
from forecaster.learning.online.learner import Learner, Progress
from forecaster.learning.online.status import Status
from forecaster.model.base import Model
from forecaster.model.modelfile import load_model, model_text, parse_model
from forecaster.redis.frontier import Frontier
from forecaster.redis.registry import LOCK_SECONDS, Registry
from forecaster.redis.sampled import glance, read_sample
from forecaster.redis.store import Store

log = logging.getLogger(__name__)

PAUSE = 1.0
READING_SHARE = 0.2  # of the time, at most, goes to reading the sample while a backlog brings news without end
STUCK_AFTER = 1800.0  # no fit takes this long


class LearnerService:
    """`start` is the model to begin from; without one, the learning goes on from where the group has got to."""

    def __init__(
        self,
        store: Store,
        token: str,
        start: Model | None,
        features: Sequence[str],
        signals: Sequence[str],
        max_age: float | None,
    ) -> None:
        self._store, self._registry, self._token = store, Registry(store), token
        self._start, self._features, self._signals, self._max_age = start, list(features), list(signals), max_age
        self._holding, self._went_round_at = False, time.monotonic()

    def run(self) -> None:
        """For ever. While another holds the lock, stand by."""
        threading.Thread(target=self._keep_lock, daemon=True).start()
        while True:
            self._went_round_at = time.monotonic()
            try:
                if self._registry.lock(self._token):
                    self._holding = True
                    self._learn()
            except (Unavailable, Fenced) as fault:
                log.warning("%s; trying again", fault)
                time.sleep(3 * PAUSE)
            self._holding = False
            time.sleep(PAUSE)

    def release(self) -> None:
        self._holding = False
        with suppress(Unavailable):
            self._registry.lock(self._token, 0)

    def _keep_lock(self) -> None:
        while time.monotonic() - self._went_round_at < STUCK_AFTER:
            with suppress(Unavailable):
                if self._holding:
                    self._registry.lock(self._token)
            time.sleep(LOCK_SECONDS / 8)
        log.error("the learner has been stuck for %.0f s, and ends so that another can take over", STUCK_AFTER)
        os._exit(1)

    def _learn(self) -> None:
        status, model = self._take_over()
        log.info("learning in process %d, from model %s", os.getpid(), model.id)
        threads, frontier = 0, Frontier(self._store, time.monotonic)  # the threads are those at the last look
        while self._registry.holder() == self._token and self._registry.status().stored == status.stored:
            self._went_round_at, pause = time.monotonic(), PAUSE
            if (offer := self._registry.offer()) and (complete := frontier.read(offer.partitions)):
                learner = Learner(model, self._max_age or offer.max_age, status.progress)
                seen = glance(self._store, complete, status.progress.looked_until)
                new_threads = max(seen.new, seen.threads - threads)
                if learner.wants_to_look(new_threads, seen.complete, seen.oldest):
                    features = self._features or offer.features or model.features
                    signals = self._signals or offer.signals or model.signals
                    sample, threads = read_sample(self._store, complete, features, signals), seen.threads
                    pause = max(PAUSE, (time.monotonic() - self._went_round_at) / READING_SHARE)
                    verdict = learner.look(sample) if len(sample) else None
                    self._publish(status, verdict, learner.model, model)
                    model = learner.model
                    del sample  # or two would be held while the next is read
            time.sleep(pause)

    def _take_over(self) -> tuple[Status, Model]:
        status = self._registry.status()
        status.features, status.signals = self._features, self._signals
        text = self._registry.model(status.models[0]["id"]) if status.models else None
        if self._start and (self._start.id != status.origin or not text):
            status.origin, status.progress = self._start.id, Progress()
            self._publish(status, None, self._start, None)
            return status, self._start
        if not text:
            status.progress = Progress()
        self._registry.publish(self._token, status)
        return status, parse_model(text) if text else load_model()

    def _publish(self, status: Status, verdict: Verdict | None, model: Model, before: Model | None) -> None:
        entry = status.note_look(verdict, model, before, time.time())
        self._registry.publish(self._token, status, entry, model_text(model) if entry else b"")
        if verdict:
            log.info("%s", verdict)
