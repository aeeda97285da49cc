"""Applying one poll's events and ticks to the threads, and forecasting. Nothing here touches a server."""

import math
from collections.abc import Sequence

import numpy as np

from forecaster import messages
from forecaster.model.base import Model
from forecaster.model.forecast import Snapshots, forecast
from forecaster.model.thread import DOUBT_AFTER
from forecaster.monitoring import coverage
from forecaster.stream import sections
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
                sections.group(batch, settings.sections)
        self.scores = np.empty((0, len(settings.rankings)))  # per forecast and ranking
        if self._rows:
            self._forecast()

    def _count_events(self, batch: Batch) -> None:
        conflated: dict[str, Tracked] = {}
        counted = 0
        for offset, event in batch.events:
            thread = batch.threads[event.thread_id]
            doubted = thread.overtaken >= DOUBT_AFTER
            if thread.add(event, self._model):
                counted += 1
                if thread.sequence < 0:
                    batch.new_threads.append(event.thread_id)
                if thread.overtaken >= DOUBT_AFTER and not doubted:
                    batch.misdated.append(offset)
                if event.other and self._settings.sections:
                    sections.label(batch, thread, self._settings.sections, event.other)
                thread.sequence = max(offset, thread.sequence + 1)  # offsets go back when a log is truncated
                if self._settings.conflate:
                    conflated[event.thread_id] = thread
                else:
                    self._freeze(batch, event.thread_id, thread, thread.newest, "event")
        for thread_id, thread in conflated.items():
            self._freeze(batch, thread_id, thread, thread.newest, "event")
        batch.outcomes.update(counted=counted, duplicate=len(batch.events) - counted)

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
        following = self._schedule.after(thread.newest, as_of)
        thread.retired = following == math.inf
        batch.changed[thread_id] = len(self._rows), following
        self._snapshots.add(thread, thread.heading(thread_id, as_of, trigger))
        self._rows.append((batch, thread))

    def _forecast(self) -> None:
        layout, headings, moments = self._settings.layout, self._snapshots.headings, self._snapshots.moments()
        numbers = forecast(self._model, moments, layout.horizons, layout.probabilities)
        values = layout.render(self._model.id, headings, *numbers)
        for (batch, _), heading, value in zip(self._rows, headings, values, strict=True):
            batch.forecasts.append(Message(heading.thread_id.encode(), value))
        ranked = [layout.probabilities.index(quantile) for quantile in self._settings.rank_quantiles]
        self.scores = np.dstack([numbers.mean, numbers.quantiles[:, :, ranked]]).reshape(len(values), -1)

        for row in coverage.sampled(headings[: self._events], self._settings.score_sample):
            batch = self._rows[row][0]
            if batch.partition.waiting_checks + len(batch.new_checks) < coverage.MOST_WAITING:
                batch.new_checks += coverage.checks_of(headings[row], layout, numbers.quantiles[row])
        if self._settings.rules and self._events:
            first = moments.take(np.arange(self._events))
            observed = np.array([heading.observed for heading in headings[: self._events]], dtype=float)
            marks = [thread.marks for _, thread in self._rows[: self._events]]
            for rule in self._settings.rules:
                for row, details in rule.check(self._model, first, observed, marks):
                    batch = self._rows[row][0]
                    if self._wall - headings[row].as_of > self._settings.max_alert_age:
                        batch.dropped_alerts.append(rule.name)
                    else:
                        alert = messages.alert(rule.name, headings[row], details, values[row])
                        batch.alerts.append((rule.name, Message(headings[row].thread_id.encode(), alert)))
