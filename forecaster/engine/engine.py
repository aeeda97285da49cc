"""The engine, as its hosts see it."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.engine.alerts import outcomes
from forecaster.engine.batch import Admitted, Batch
from forecaster.engine.settings import Settings
from forecaster.engine.stored.codec import Codec
from forecaster.engine.ticks import review
from forecaster.engine.ticks.plan import plan_of
from forecaster.engine.ticks.policy import TickPolicy
from forecaster.engine.time import dating
from forecaster.engine.update import Update
from forecaster.events.event import COUNTS, DELETES, NO_TIME, SNAPSHOT, TITLE, Event
from forecaster.events.features import feature_value
from forecaster.model.base import Model
from forecaster.model.drift import Drift
from forecaster.model.fitted.site import ignoring
from forecaster.threads.crowd import SharedNames


class Engine:
    """A host takes each round of batches, one for each of its partitions, through these steps:

    1. `admit` each event.
    2. Have the store note the timers that are due, call `choose`, and have the store load the threads.
    3. `update`, and publish what that gives.
    4. `settle`, and have the store commit.
    5. `conclude`.

    Until the commit, nothing has changed but the partitions. After a failure, read those from the store again.
    """

    def __init__(self, settings: Settings, model: Model) -> None:
        self.settings, self.drift, self._policy = settings, Drift(), TickPolicy(settings)
        self._shared_names = SharedNames()
        self.use(model)

    def use(self, model: Model, more_features: Sequence[str] = (), more_signals: Sequence[str] = ()) -> None:
        """Switch to a model, between two rounds. Afterwards, `features` and `signals` are those to read."""
        self.signals = list(dict.fromkeys((*self.settings.signals, *more_signals, *model.signals)))
        self.features = list(dict.fromkeys((*self.settings.features, *more_features, *model.features)))
        self.codec, self.plan = Codec(model), plan_of(self.settings, model)
        self.drift.follow(model, {})
        self.model = ignoring(model, self.drift.features)

    def recall_drift(self, memory: dict[str, Any]) -> None:
        """Go on from what `drift.memory` gave."""
        self.drift.recall(memory)
        self.drift.follow(self.model, {})
        self.model = ignoring(self.model, self.drift.features)

    def admit(
        self,
        batch: Batch,
        offset: int,
        event: Event,
        written: float,
        wall: float,
        first: Callable[[], Iterable[Event]],
        is_history: bool = False,
    ) -> None:
        """Add an event to the batch, with any impossible time replaced, and move the partition's clock.

        `written` is the time of its record and `wall` the present; either is infinite if the host does not know it.
        `first` gives the batch's first events.
        """
        clock, skew = batch.partition.clock, self.settings.max_skew
        if event.role == DELETES:  # it holds whatever its time, and so says nothing of the clock
            event = event if event.ts <= wall + skew else event._replace(ts=NO_TIME)
        elif event.role == SNAPSHOT and event.is_note:  # likewise
            event = event if event.ts <= wall + skew else event._replace(ts=wall)
        else:
            if dating.is_doubtful(event, min(written, wall) + skew):
                now = clock.best_guess if clock.has_time else dating.usual_time(first())
                stated, event = event, dating.redated(event, written, now, skew, wall)
                if event != stated:
                    batch.misdated.append(offset)
            clock.observe(event.ts)
            if is_history:
                clock.history_at, batch.history_until = event.ts, max(event.ts, batch.history_until)
            elif event.role == COUNTS:
                clock.history_at = math.inf
        lag = (batch.site_time if batch.site_time > clock.now else clock.now) - event.ts
        # The named tuple's own constructor is written in Python.
        batch.events.append(tuple.__new__(Admitted, (offset, event, clock.believed, lag)))

    def choose(self, batches: Sequence[Batch]) -> None:
        """Note which threads the store is to give beside those with events and those that are due."""
        for batch in batches:
            review.choose(batch, self.settings, self.plan)
            outcomes.choose(batch)

    def update(self, batches: Sequence[Batch], wall: float) -> Update:
        """Count the events, and begin the forecasts. `wall` is what the age of an alert is measured against."""
        return Update(batches, self.settings, self.model, self._policy, wall, TITLE in self.features)

    def settle(self, batches: Sequence[Batch], fewest_contenders: int = 0) -> None:
        """Decide how long the threads sleep. It is a step of its own so that no message waits for it."""
        if self.settings.min_change:
            self._policy.put_to_sleep(batches, self.model, fewest_contenders)
        for batch in batches:
            review.conclude(batch, self.settings)

    def conclude(self, batches: Sequence[Batch]) -> tuple[int, dict[str, Floats]]:
        """Watch for drift. Gives the number of posts, and each feature's values on those that have it."""
        for batch in batches:
            for author in batch.flooders:
                self._shared_names.note(author)
        posts = [fields for batch in batches for fields in batch.described] if self.features else []
        samples = [sample for batch in batches for sample in batch.samples]
        if not posts and not samples:
            return 0, {}
        values = {
            name: np.array([feature_value(name, post[name]) for post in posts if name in post])
            for name in self.features
        }
        self.drift.follow(self.model, values, samples)
        self.model = ignoring(self.model, self.drift.features)
        return len(posts), values
