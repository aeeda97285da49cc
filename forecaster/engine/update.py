"""Applying one round's events and ticks to the threads."""

from collections.abc import Iterator, Sequence

from forecaster.alerts.watch import Watch
from forecaster.engine import labels
from forecaster.engine.batch import Batch, Output
from forecaster.engine.chunk import Chunk, scores_of
from forecaster.engine.frozen import Frozen
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.policy import TickPolicy
from forecaster.engine.time.delay import NO_DELAY, SHORTEST
from forecaster.engine.tracked import Tracked
from forecaster.events.event import COUNTS, DELETES, TITLE, Event
from forecaster.events.title_words import title_words
from forecaster.model.base import Model
from forecaster.threads.thread import FIRST_COMMENT, NO_NEWS, NOTHING

ROWS = 800  # in a chunk


class Update:
    """Forecasts are made in chunks, so that each is inverted while later events are counted and earlier ones sent."""

    def __init__(
        self, batches: Sequence[Batch], settings: Settings, model: Model, policy: TickPolicy, wall: float, words: bool
    ) -> None:
        """`words` says that the words of titles are a feature."""
        self._batches, self._settings, self._model, self._policy, self._wall = batches, settings, model, policy, wall
        self._chunk = Chunk(settings, model, policy, wall)
        self._started: list[Chunk] = []
        for batch in batches:
            self._count_events(batch, _hashed_titles(batch) if words else {})
        for batch in batches:
            for thread_id, as_of in policy.due_ticks(batch):
                self._queue_forecast(batch, thread_id, as_of, "tick")
        self._start_chunk()

    def forecasts(self) -> Iterator[list[Output]]:
        """Each chunk's, once it is ready. After the last, the batches hold all that is to be published."""
        for chunk in self._started:
            yield chunk.finish()
        self._score_walked()
        if field := self._settings.sections:
            for batch in self._batches:
                labels.group(batch, field)

    def _count_events(self, batch: Batch, titles: dict[tuple[int, str], bytes]) -> None:
        settings, conflated = self._settings, {}
        for offset, event, stream_time, lag in batch.events:
            thread_id = event.thread_id
            thread = batch.threads[thread_id]
            if settings.rules and thread_id not in batch.watches:
                batch.watches[thread_id] = Watch(thread, thread.marks)
            if settings.every_tick and thread.sequence >= 0:
                for as_of in self._policy.ticks_before(batch, thread_id, event.ts):
                    self._queue_forecast(batch, thread_id, as_of, "tick")
            if not self._count(batch, offset, event, lag, thread):
                batch.outcomes["duplicate" if event.role == COUNTS else "skipped"] += 1
                continue
            batch.outcomes["counted" if event.role == COUNTS else "closed"] += 1
            if event.other and titles:
                thread.keep_title_words(titles[offset, thread_id])
            if settings.rules:
                batch.watches[thread_id].note(event.ts, stream_time)
            if settings.conflate:
                conflated[thread_id] = thread
            else:
                self._queue_forecast(batch, thread_id, thread.newest, "event")
        for thread_id, thread in conflated.items():
            self._queue_forecast(batch, thread_id, thread.newest, "event")

    def _count(self, batch: Batch, offset: int, event: Event, lag: float, thread: Tracked) -> bool:
        """Add the event to its thread, and say whether that calls for a forecast."""
        had_outliers, had_start = thread.has_outliers, thread.source != FIRST_COMMENT
        silent_since, last_comment = thread.newest, thread.last_comment
        change = thread.count(event, self._model)
        if change == NOTHING:
            return False
        if event.role == DELETES:
            labels.erase(thread)
            batch.deleted.append(event.thread_id)
        if change == NO_NEWS:
            batch.noted.append(event.thread_id)
            return False
        is_first = thread.sequence < 0
        if is_first:
            batch.new_threads.append(event.thread_id)
        if thread.source == FIRST_COMMENT:
            states_start = event.event_id == event.thread_id or (is_first and event.thread_ts is not None)
            if had_start or states_start:
                batch.misdated.append(offset)
        if thread.has_outliers and not had_outliers:
            batch.misdated.append(offset)
        if event.other and self._settings.labels:
            labels.label(batch, thread, self._settings, event.other)
        if thread.last_comment > last_comment and (lag >= SHORTEST or thread.delay is not NO_DELAY):
            thread.delay = thread.delay.with_comment(max(lag, 0.0), thread.last_comment - last_comment)
        self._policy.on_event(batch, thread, silent_since, event.ts)
        thread.unsaved = True
        thread.sequence = max(offset, thread.sequence + 1)  # offsets go back when a log is truncated
        return True

    def _queue_forecast(self, batch: Batch, thread_id: str, as_of: float, trigger: str) -> None:
        """Freeze the thread as it is now."""
        thread = batch.threads[thread_id]
        as_of = max(as_of, thread.closed_at)
        self._policy.on_forecast(batch, thread_id, as_of, trigger)
        self._chunk.add(batch, thread, thread.heading(thread_id, as_of, trigger))
        if len(self._chunk.rows) == ROWS:
            self._start_chunk()

    def _score_walked(self) -> None:
        """A walk gives each thread its scores as of the present, and no message."""
        settings = self._settings
        walked = [(batch, name) for batch in self._batches for name in batch.walked if name not in batch.scores]
        walked = [(batch, name) for batch, name in walked if batch.threads[name].is_live]
        for first in range(0, len(walked), ROWS):
            frozen, some = Frozen(self._model), walked[first : first + ROWS]
            for batch, name in some:
                thread, time = batch.threads[name], min(batch.ticked_until(settings), batch.partition.heard_until)
                frozen.add(thread, thread.heading(name, thread.seen_until(time), "tick"))
            levels = sorted(settings.rank_quantiles)
            scores = scores_of(frozen.forecast(settings.horizons, levels), levels, settings)
            for (batch, name), own in zip(some, scores, strict=True):
                batch.scores[name] = own

    def _start_chunk(self) -> None:
        if self._chunk.rows:
            self._chunk.begin()
            self._started.append(self._chunk)
            self._chunk = Chunk(self._settings, self._model, self._policy, self._wall)


def _hashed_titles(batch: Batch) -> dict[tuple[int, str], bytes]:
    """By offset and thread. Hashing them in one loop is quicker than between other work, which empties the caches."""
    posts = (((offset, event.thread_id), event.other) for offset, event, _, _ in batch.events if event.other)
    return {key: title_words(fields.get(TITLE)) for key, fields in posts}
