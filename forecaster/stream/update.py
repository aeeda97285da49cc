"""Applying one poll's events and ticks to the threads, and forecasting. Nothing here touches a server."""

import math
from collections.abc import Sequence

import numpy as np

from forecaster import messages
from forecaster.events.event import CLOSES
from forecaster.model.base import Model
from forecaster.model.forecast import Snapshots
from forecaster.model.thread import DOUBT_AFTER
from forecaster.monitoring import coverage
from forecaster.stream import labels
from forecaster.stream.batch import Batch
from forecaster.stream.kafka.records import Message
from forecaster.stream.redis.state import Tracked
from forecaster.stream.settings import Settings
from forecaster.stream.ticks import Schedule


class Update:
    """One poll's forecasts. Those of events come first, then those of ticks."""

    def __init__(self, batches: Sequence[Batch], settings: Settings, model: Model, wall: float) -> None:
        self._settings, self._model, self._wall = settings, model, wall
        self._schedule = Schedule(settings.first_tick, settings.retire_after)
        self._snapshots = Snapshots(model)
        self._rows: list[tuple[Batch, Tracked]] = []
        for batch in batches:
            self._count_events(batch)
        self._events = len(self._rows)
        for batch in batches:
            self._tick(batch)
        if settings.sections:
            for batch in batches:
                labels.group(batch, settings.sections)
        self.scores = np.empty((0, len(settings.rankings)))  # per forecast and ranking
        if self._rows:
            self._forecast()

    def _count_events(self, batch: Batch) -> None:
        conflated: dict[str, Tracked] = {}
        for offset, event in batch.events:
            thread = batch.threads[event.thread_id]
            doubted = thread.overtaken >= DOUBT_AFTER
            if not thread.add(event, self._model):
                batch.outcomes["skipped" if event.role == CLOSES else "duplicate"] += 1
            else:
                batch.outcomes["closed" if event.role == CLOSES else "counted"] += 1
                if thread.sequence < 0:
                    batch.new_threads.append(event.thread_id)
                if thread.overtaken >= DOUBT_AFTER and not doubted:
                    batch.misdated.append(offset)
                if event.other and self._settings.labels:
                    labels.label(batch, thread, self._settings, event.other)
                thread.sequence = max(offset, thread.sequence + 1)  # offsets go back when a log is truncated
                if self._settings.conflate:
                    conflated[event.thread_id] = thread
                else:
                    self._freeze(batch, event.thread_id, thread, thread.newest, "event")
        for thread_id, thread in conflated.items():
            self._freeze(batch, thread_id, thread, thread.newest, "event")

    def _tick(self, batch: Batch) -> None:
        for thread_id, due in batch.due:
            thread = batch.threads[thread_id]
            if thread.sequence < 0:
                batch.missing.append(thread_id)
            elif thread_id not in batch.changed:
                if batch.behind or self._settings.conflate:  # of several ticks that are due, only the last is news
                    due = self._schedule.latest(thread.newest, due, batch.partition.clock.now)
                self._freeze(batch, thread_id, thread, due, "tick")
                batch.ticks += 1

    def _freeze(self, batch: Batch, thread_id: str, thread: Tracked, as_of: float, trigger: str) -> None:
        as_of = max(as_of, thread.closed_at)
        following = math.inf if thread.closed else self._schedule.after(thread.newest, as_of)
        thread.retired = following == math.inf
        batch.changed[thread_id] = len(self._rows), following
        self._snapshots.add(thread, thread.heading(thread_id, as_of, trigger))
        self._rows.append((batch, thread))

    def _forecast(self) -> None:
        layout, headings = self._settings.layout, self._snapshots.headings
        numbers = self._snapshots.forecast(layout.horizons, layout.probabilities)
        values = layout.render(self._model.id, headings, *numbers)
        for (batch, _), heading, value in zip(self._rows, headings, values, strict=True):
            batch.forecasts.append(Message(heading.thread_id.encode(), value))
        ranked = [layout.probabilities.index(quantile) for quantile in self._settings.rank_quantiles]
        self.scores = np.dstack([numbers.mean, numbers.quantiles[:, :, ranked]]).reshape(len(values), -1)

        for row in coverage.sampled(headings[: self._events], self._settings.score_sample):
            batch = self._rows[row][0]
            if batch.partition.waiting_checks + len(batch.new_checks) < coverage.MOST_WAITING:
                batch.new_checks += coverage.checks_of(headings[row], layout, numbers.quantiles[row])
        if self._settings.rules:
            self._check_rules([row for row in range(self._events) if not headings[row].closed], values)

    def _check_rules(self, rows: list[int], values: Sequence[bytes]) -> None:
        if not rows:
            return
        headings, moments = self._snapshots.headings, self._snapshots.moments.take(np.array(rows))
        observed = np.array([headings[row].observed for row in rows], dtype=float)
        marks = [self._rows[row][1].marks for row in rows]
        for rule in self._settings.rules:
            for index, details in rule.check(self._model, moments, observed, marks):
                (batch, thread), heading = self._rows[rows[index]], headings[rows[index]]
                if self._wall - heading.as_of > self._settings.max_alert_age:
                    batch.dropped_alerts.append(rule.name)
                else:
                    alert = messages.alert(rule.name, heading, details | thread.shown(), values[rows[index]])
                    batch.alerts.append((rule.name, Message(heading.thread_id.encode(), alert)))
