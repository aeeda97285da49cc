"""Applying one round's events and ticks to the threads."""

from collections.abc import Iterator, Sequence

from forecaster.alerts.watch import Watch
from forecaster.engine import labels
from forecaster.engine.alerts import outcomes
from forecaster.engine.batch import Batch, Output
from forecaster.engine.chunk import Chunk, scores_of
from forecaster.engine.frozen import Frozen
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.policy import TickPolicy
from forecaster.engine.time.delay import NO_DELAY, SHORTEST
from forecaster.engine.tracked import Tracked
from forecaster.events.event import CLOSES, COUNTS, DELETES, SNAPSHOT, TITLE, VOTE, Event
from forecaster.events.title_words import title_words
from forecaster.model.base import Model
from forecaster.model.fitted.signal_checks import is_sample
from forecaster.threads.readings.series import EMPTY
from forecaster.threads.thread import FIRST_COMMENT, NO_NEWS, NOTHING

ROWS = 800  # in a chunk
# How an event is counted in the metrics, by its role: if it calls for no forecast, and if it does.
_OUTCOMES = {
    COUNTS: ("duplicate", "counted"),
    SNAPSHOT: ("snapshot", "snapshot"),
    **dict.fromkeys((CLOSES, DELETES), ("skipped", "closed")),
}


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
            self._count_events(batch, words)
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
        for batch in self._batches:
            outcomes.judge(batch)

    def _count_events(self, batch: Batch, words: bool) -> None:
        """Votes are many, so a run of them gets one forecast, at the batch's end."""
        settings, put_off = self._settings, {}
        for offset, event, stream_time, lag in batch.events:
            thread_id, role = event.thread_id, event.role
            thread = batch.threads[thread_id]
            if settings.rules and thread_id not in batch.watches:
                batch.watches[thread_id] = Watch(thread, thread.marks, self._model.usual_repeats)
            if settings.every_tick and thread.sequence >= 0:
                for as_of in self._policy.ticks_before(batch, thread_id, event.ts):
                    self._queue_forecast(batch, thread_id, as_of, "tick")
            if role == VOTE:
                if self._count_vote(batch, offset, event, thread):
                    put_off[thread_id] = thread
                continue
            gives_features = (
                not thread.has_post if event.event_id == thread_id else role == SNAPSHOT and not thread.has_begun
            )
            is_of_post = (event.event_id == thread_id and thread.has_post) or (role == SNAPSHOT and event.is_note)
            is_news = self._count(batch, offset, event, lag, thread)
            batch.outcomes[_OUTCOMES[role][is_news and not is_of_post]] += 1
            if not is_news:
                continue
            if is_of_post:  # only how it is shown has changed, and the silence goes on
                self._queue_forecast(
                    batch, thread_id, thread.seen_until(min(event.ts + lag, batch.partition.clock.now)), "event"
                )
                continue
            if gives_features:
                batch.described.append(event.other or {})
                if event.other and words:
                    thread.keep_title_words(title_words(event.other.get(TITLE)))
            if settings.rules:
                batch.watches[thread_id].note(event.ts, stream_time)
            if settings.conflate:
                put_off[thread_id] = thread
            else:
                self._queue_forecast(batch, thread_id, thread.newest, "event")
                if put_off:
                    put_off.pop(thread_id, None)
        for thread_id, thread in put_off.items():
            self._queue_forecast(batch, thread_id, thread.newest, "event")

    def _count_vote(self, batch: Batch, offset: int, vote: Event, thread: Tracked) -> bool:
        """As `_count`, without all that a vote cannot do."""
        batch.outcomes["vote"] += 1
        silent_since, read_at = thread.newest, _last_readings(thread, vote)
        change = thread.add(vote)
        if change <= NO_NEWS:
            batch.noted += [vote.thread_id] * (change == NO_NEWS)
            return False
        _take_samples(batch, thread, vote.ts, read_at)
        self._note_news(batch, offset, thread, silent_since, vote.ts)
        if self._settings.every_tick:  # the ticks before its next event count from here
            self._policy.on_forecast(batch, vote.thread_id, thread.newest, "event")
        return True

    def _count(self, batch: Batch, offset: int, event: Event, lag: float, thread: Tracked) -> bool:
        """Add the event to its thread, and say whether that calls for a forecast."""
        had_outliers, had_start = thread.has_outliers, thread.source != FIRST_COMMENT
        silent_since, last_comment = thread.newest, thread.last_comment
        was_withheld, repeats, had_post = thread.is_withheld, thread.repeats, thread.has_post
        read_at = event.totals and _last_readings(thread, event)
        change = thread.count(event, self._model)
        if event.other and self._settings.labels:
            change = max(change, labels.label(batch, thread, self._settings, event))
        if change == NOTHING:
            return False
        if event.role != COUNTS and thread.is_withheld and not was_withheld:
            labels.erase(thread)
            batch.deleted.append(event.thread_id)
        if thread.repeats > repeats:
            batch.flooders.append(event.author or "")
        if change == NO_NEWS:
            batch.noted.append(event.thread_id)
            return False
        is_first = thread.sequence < 0
        if is_first:
            batch.new_threads.append(event.thread_id)
        if thread.source == FIRST_COMMENT:
            states_start = (event.event_id == event.thread_id and not had_post) or (
                is_first and event.thread_ts is not None
            )
            if had_start or states_start:
                batch.misdated.append(offset)
        if thread.has_outliers and not had_outliers:
            batch.misdated.append(offset)
        if read_at:
            _take_samples(batch, thread, event.ts, read_at)
        if thread.last_comment > last_comment and (lag >= SHORTEST or thread.delay is not NO_DELAY):
            thread.delay = thread.delay.with_comment(max(lag, 0.0), thread.last_comment - last_comment)
        self._note_news(batch, offset, thread, silent_since, event.ts)
        return True

    def _note_news(self, batch: Batch, offset: int, thread: Tracked, silent_since: float, time: float) -> None:
        self._policy.on_event(batch, thread, silent_since, time)
        thread.unsaved = True
        thread.sequence = max(offset, thread.sequence + 1)  # offsets go back when a log is truncated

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


def _last_readings(thread: Tracked, event: Event) -> list[tuple[str, float]]:
    """The time of each signal that the event is about to add to."""
    return [(name, thread.readings.get(name, EMPTY).last[0]) for name in event.totals or ()]


def _take_samples(batch: Batch, thread: Tracked, time: float, read_at: list[tuple[str, float]]) -> None:
    for name, before in read_at:
        if is_sample(before - thread.start, time - thread.start) and thread.source != FIRST_COMMENT:
            batch.samples.append((name, thread.summary(name)))
