"""Learning beside the engine: deciding when to look at the sample, and taking the model that comes of it."""

import gc
import json
import logging
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict
from typing import Any

from forecaster.folder.contents import Models
from forecaster.folder.folder import DATABASE, Folder
from forecaster.learning.online.contest import Verdict
from forecaster.learning.online.learner import Learner, Progress, progress_from
from forecaster.learning.online.sample import longest_whole_age
from forecaster.model.base import Model
from forecaster.model.fitted.site import successor
from forecaster.model.modelfile import load_model, model_text, parse_model
from forecaster.monitoring.learner_metrics import LearnerView
from forecaster.monitoring.loop_metrics import LoopMetrics
from forecaster.services.learner.service import STUCK_AFTER
from forecaster.services.loop import Fault, Loop
from forecaster.services.standalone.durable import DurableEngine
from forecaster.services.worker.warmup import build_tables

log = logging.getLogger(__name__)

PAUSE, LONGEST_BACKOFF = 1.0, 600.0


def model_to_resume(folder: Folder, start: Model | None) -> tuple[Model, float]:
    """The one that the folder had, and when that was adopted. A `start` that is new to it begins the learning again."""
    models = Models(folder.writer)
    with folder.writer.transaction():
        status = models.status()
        text = models.model(status.models[0]["id"]) if status.models else None
        if start and (start.id != status.origin or not text):
            status.origin, status.progress = start.id, Progress()
            models.publish(status, status.note_look(None, start, None, time.time()), text := model_text(start))
    return (parse_model(text), status.models[0]["adopted_at"]) if text else (load_model(), time.time())


class Learning(Loop):
    """Whatever goes wrong here, forecasts go on with the model that there is."""

    def __init__(self, engine: DurableEngine, model: Model) -> None:
        super().__init__(time.monotonic)
        self._engine, self._model, self._models = engine, model, Models(engine.folder.writer)
        self._max_age = longest_whole_age(engine.settings.retire_after, engine.settings.keep_retired)
        self.metrics: LoopMetrics = engine.metrics
        self._status, self._next_try, self._failed_looks = self._models.status(), -math.inf, 0

    @property
    def stuck(self) -> bool:
        return False  # a look that takes too long is ended

    def look_if_due(self, is_stopping: Callable[[], bool], after_import: bool = False) -> None:
        engine = self._engine
        with engine.change():
            position, store = engine.host.position, engine.host.store
            now = store.partition.clock.believed if after_import else store.partition.clock.complete
            new_threads, first_time, sampled = position.new_threads, position.first_time, len(store.sample.times)
        self._show(sampled)
        learner = Learner(self._model, self._max_age, self._status.progress)
        if now == -math.inf or not sampled or not learner.wants_to_look(new_threads, now, first_time):
            return
        if self._now() >= self._next_try and (answer := self._look(now, is_stopping)):
            self._take(answer, new_threads)
            self._show(sampled)

    def _poll(self) -> None:
        self.look_if_due(self.stopping.is_set)
        self._failures = 0
        self.stopping.wait(PAUSE)

    def _show(self, sampled: int) -> None:
        status = self._status
        view = LearnerView(not self._failed_looks, sampled, status.candidates, status.verdict, status.progress)
        self._engine.metrics.learner.view = view

    def _look(self, now: float, is_stopping: Callable[[], bool]) -> dict[str, Any] | None:
        engine, settings = self._engine, self._engine.settings
        task = {
            "database": str(engine.folder.path / DATABASE),
            "model": model_text(self._model).decode(),
            "progress": asdict(self._status.progress),
            "features": settings.features or self._model.features,
            "signals": settings.signals or self._model.signals,
            "now": now,
            "max_age": self._max_age,
        }
        try:
            answer: dict[str, Any] = json.loads(_in_another_process(json.dumps(task).encode(), is_stopping))
        except (OSError, ValueError) as error:
            if not is_stopping():
                self._failed_looks += 1
                self._next_try = self._now() + min(2.0 ** min(self._failed_looks, 20), LONGEST_BACKOFF)
                log.warning("the learner has failed: %s. Forecasts go on, and it will try again", error)
            return None
        self._failed_looks = 0
        return answer

    def _take(self, answer: dict[str, Any], seen_threads: int) -> None:
        for level, text in answer["log"]:
            log.log(level, "%s", text)
        before, parsed = self._model, parse_model(answer["model"].encode())
        model = before if parsed.id == before.id else successor(before, parsed)
        if model is parsed:
            build_tables(model, self._engine.settings)
        verdict = answer["verdict"] and Verdict(**answer["verdict"])
        with self._engine.change():
            status = self._models.status()
            status.progress = progress_from(answer["progress"])
            entry = status.note_look(verdict, model, before, time.time())
            self._models.publish(status, entry, answer["model"].encode())
            self._engine.host.position.new_threads -= seen_threads
        self._status, self._model = status, model
        if verdict:
            log.info("%s", verdict)
        if entry:
            self._engine.use(model, entry["adopted_at"])
        if model is parsed:
            del before  # its tables take megabytes and lie in cycles
            gc.collect()

    def _report(self, unready: str | None) -> None:
        self.unready = unready  # the gauge is the whole process's

    def _note(self, fault: Fault) -> None:
        """The process's main loop meets the same fault, and says so."""

    def _recover(self, fault: Fault) -> None:
        """The look is taken again, since its outcome could not be stored."""

    def _close(self) -> None:
        """A look that was under way has been ended already."""


def _in_another_process(task: bytes, is_stopping: Callable[[], bool]) -> bytes:
    """The child ends when its standard input does, so it cannot outlive a process that is killed."""
    # -P keeps the working directory off its path, where a user's own forecaster.py would run in our place.
    command = [sys.executable, "-P", "-m", "forecaster.services.standalone.look"]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("FORECASTER_")}
    pipe, deadline = subprocess.PIPE, time.monotonic() + STUCK_AFTER
    # In a session of its own, it is spared the Ctrl-C that is meant for us.
    with (
        ThreadPoolExecutor(1, "look") as reading,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True) as child,
    ):
        assert child.stdin
        assert child.stdout
        try:
            answer = reading.submit(child.stdout.readline)
            child.stdin.write(task + b"\n")
            child.stdin.flush()
            while not wait([answer], 0.2).done:
                if is_stopping() or time.monotonic() > deadline:
                    raise ChildProcessError(f"it was ended after {STUCK_AFTER:.0f} s")
            if not answer.result():
                raise ChildProcessError(f"its process ended with status {child.wait()}")
            return answer.result()
        finally:
            child.kill()
