"""Taking events through the engine, with a store in memory and the learner in step with them."""

import math
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

from forecaster.engine.asking.answers import Wanted, answers
from forecaster.engine.asking.fresh import Fresh, Stored, forecast_stored
from forecaster.engine.asking.ranking import Question, Search
from forecaster.engine.asking.relative import RelativeSearch, field_to_compare, yardstick
from forecaster.engine.batch import Batch
from forecaster.engine.engine import Engine
from forecaster.engine.memory.store import MemoryStore
from forecaster.engine.time.present import Present
from forecaster.events.event import CLOSES, COUNTS, DELETES, SNAPSHOT, Event
from forecaster.learning.online.learner import Learner, Progress
from forecaster.learning.online.sample import corpus_of, longest_whole_age
from forecaster.model.base import Model

EVENTS = 4000  # in one batch, at most
FEWEST_CONTENDERS = 8  # waking a thread costs no round trip here, so for fewer it does not pay to look ahead
SWEEPS = 8  # for threads to forget, within each --keep-retired
ROWS = 1000  # threads that a question forecasts at once
WithThreads = Callable[[list[Event], float], list[Event]]  # from a record's events and the time, those to count


@dataclass
class Position:
    """How far a host has come."""

    features: list[str]  # that it learns from
    signals: list[str]  # likewise
    offset: int = 0  # of the next record
    wall: float = -math.inf  # the latest present that it has been told of
    first_time: float = math.inf  # the first that its clock believed
    swept_at: float = -math.inf  # when it last forgot old threads
    new_threads: int = 0  # since the learner last looked


class MemoryHost:
    learns_in_step = True  # if not, its owner has the sample looked at elsewhere

    def __init__(
        self, store: MemoryStore, model: Model, progress: Progress | None = None, position: Position | None = None
    ) -> None:
        settings = store.settings
        self.position = position or Position(
            list(settings.features or model.features), list(settings.signals or model.signals)
        )
        self.store, self.engine = store, Engine(settings, model)
        self.engine.use(model, self.position.features, self.position.signals)
        self.learner = Learner(model, longest_whole_age(settings.retire_after, settings.keep_retired), progress)

    def feed(
        self, records: Sequence[list[Event]], wall: float, with_threads: WithThreads, history_until: float = -math.inf
    ) -> Iterator[Batch]:
        """Gives each batch once it is committed. The only ticks are those that retire a thread.

        Whether to forget old threads, and whether to learn, is asked after each record. So the counts and the models
        are the same however the records are split among calls. `wall` is infinite if the present is not known.
        Events up to `history_until` raise no alert.
        """
        position, settings, clock = self.position, self.store.settings, self.store.partition.clock
        position.wall = max(position.wall, wall) if wall < math.inf else position.wall
        batch, new_ids, began = Batch(self.store.partition, behind=True), set[str](), clock.now

        def first_events() -> Iterator[Event]:
            return (event for event in chain.from_iterable(records) if event.role not in (CLOSES, DELETES))

        for record in records:
            for event in (events := with_threads(record, clock.now)):
                self.engine.admit(batch, position.offset, event, wall, wall, first_events, event.ts <= history_until)
            position.offset += 1
            sweeps = abs(clock.now - position.swept_at) >= settings.keep_retired / SWEEPS
            looks = settings.learns and self._wants_to_look(events, new_ids, clock.believed)
            # Within a shorter batch, any thread that is to be forgotten has had its last tick already.
            is_long = sweeps and not abs(clock.now - began) < settings.keep_retired
            if is_long or looks or len(batch.events) >= EVENTS:
                yield from self._work_through(batch)
                batch, new_ids, began = Batch(self.store.partition, behind=True), set(), clock.now
            if sweeps:
                self._sweep(spared={admitted.event.thread_id for admitted in batch.events})
            if looks:
                self._look(clock.believed)
        yield from self._work_through(batch)

    def advance(self, now: float) -> Iterator[Batch]:
        """All events up to `now` have come. Gives the batches of all ticks that are due by then."""
        self.position.wall = max(self.position.wall, now)
        self.store.partition.clock.reach(now)
        yield from self._work_through(Batch(self.store.partition))
        self._sweep()

    def tick(self, wall: float, behind: bool) -> Iterator[Batch]:
        """For an owner that moves the clock itself: the batches of all that is due. `behind` if events are waiting."""
        self.position.wall = max(self.position.wall, wall)
        yield from self._work_through(Batch(self.store.partition, behind=behind))
        self.store.forget(spared=())

    def forecast(self, thread_id: str, wanted: Wanted) -> bytes | None:
        [state] = self.store.peek([(0, thread_id)])
        if state is None:
            return None
        [(_, message)] = answers(self.engine.model, [Stored(thread_id, state, self._present().moment)], wanted)
        return message

    def top(self, question: Question) -> list[dict[str, Any]]:
        """It may forecast all live threads, so any ranking can be asked for, and there is always an answer."""
        settings, model = self.store.settings, self.engine.model
        asked = question, self.store, self._present(), self._forecast_stored, settings
        search = Search(*asked)
        if question.is_relative:
            search = RelativeSearch(*asked, partial(yardstick, model, field_to_compare(settings, model)))
        return search.find(self.engine.plan, most=self.store.count_live() + 1)

    def _present(self) -> Present:
        """The clock leaps only once several events agree, so on a quiet site it trails them. A question need not."""
        [pulse], clock, settings = self.store.pulses(), self.store.partition.clock, self.store.settings
        if self.position.wall > -math.inf:
            pulse.now = pulse.own = clock.latest_by(self.position.wall + settings.max_skew)
        else:
            pulse.now = pulse.own = clock.likely(within=settings.max_future)
        return Present([pulse], guess_stalls=False)

    def _sweep(self, spared: Container[str] = ()) -> None:
        self.store.forget(spared)
        self.position.swept_at = self.store.partition.clock.now

    def _forecast_stored(
        self, stored: Sequence[Stored], horizons: Sequence[float], probabilities: Sequence[float]
    ) -> Iterator[Fresh]:
        for first in range(0, len(stored), ROWS):
            yield forecast_stored(self.engine.model, stored[first : first + ROWS], horizons, probabilities)

    def _work_through(self, batch: Batch) -> Iterator[Batch]:
        """The batch, and then batches of ticks until none is due."""
        engine, store = self.engine, self.store
        while True:
            store.find_due(batch)
            engine.choose([batch])
            store.load(batch, engine.codec)
            list(engine.update([batch], self.position.wall).forecasts())
            engine.settle([batch], FEWEST_CONTENDERS)
            store.commit(batch, engine.codec)
            batch.posts = engine.conclude([batch])
            yield batch
            if store.timers_for(batch).lowest() > store.partition.clock.now:
                return
            batch = Batch(store.partition, behind=batch.behind)

    def _wants_to_look(self, events: Sequence[Event], new_ids: set[str], now: float) -> bool:
        """`new_ids` are the threads of this batch that the store does not have yet."""
        position = self.position
        for event in events:
            is_known = event.thread_id in self.store.states or event.thread_id in new_ids
            if not is_known and event.role in (COUNTS, SNAPSHOT) and not event.is_note:
                new_ids.add(event.thread_id)
                position.new_threads += 1
        if now == -math.inf:
            return False
        position.first_time = min(position.first_time, now)
        return self.learns_in_step and self.learner.wants_to_look(position.new_threads, now, position.first_time)

    def _look(self, now: float) -> None:
        before, self.position.new_threads = self.learner.model, 0
        threads = ((name, thread, now) for name, thread in self.store.sampled())
        sample = corpus_of(threads, self.position.features, now, self.position.signals)
        if len(sample):
            self.learner.look(sample)
        if self.learner.model is not before:
            self.engine.use(self.learner.model, self.position.features, self.position.signals)
