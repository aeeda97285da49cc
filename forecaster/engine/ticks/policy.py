"""The tick policy: when each thread is woken, which of its ticks are published, and when it retires.

Without --min-change a thread is woken for each tick of the schedule, and each is published. With it, a thread sleeps
through the ticks that nobody needs; `sleep.py` names the stages. A thread is a *contender* if its mean at some horizon
reaches the *bar*, which the store gives as that of the last of a ranking's first threads. A thread that wakes is judged
afresh, so waking one early is always safe.

A timer is later than its tick by the thread's delay, since only then have the comments up to the tick surely come.
"""

import math
from array import array
from collections.abc import Iterator, Sequence

from forecaster.engine.batch import Batch
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.news import first_news, is_news
from forecaster.engine.ticks.schedule import Schedule
from forecaster.engine.ticks.sleep import CONTENDING, DORMANT, PARKED, RETIRED, TICKING, Sleep
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model
from forecaster.model.messages import Heading

ROUNDING = 1e-4  # seconds, by which taking a delay off a timer may miss the tick
ROWS = 500  # contenders that are worked out at once, so that the arrays stay in the processor's cache


class TickPolicy:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._min_change = settings, settings.min_change
        self._schedule = Schedule(settings.first_tick, settings.retire_after)
        self._horizons = array("f", settings.horizons).tolist()  # as they are stored

    def on_event(self, batch: Batch, thread: Tracked, silent_since: float, time: float) -> None:
        """An event has ended a silence. Count the ticks that the thread slept through."""
        if thread.sleep.published and self._min_change:
            passed = self._schedule.passed(silent_since, min(time, batch.partition.clock.now))
            batch.skipped_ticks += max(passed - self._ticks_had(thread), 0)
            thread.sleep.silence = max(self._schedule.silences[passed], thread.sleep.silence)

    def on_forecast(self, batch: Batch, thread_id: str, as_of: float, trigger: str) -> None:
        """The thread is forecast at an event or a tick. Retire it, or set its timer to the tick that follows."""
        thread, schedule = batch.threads[thread_id], self._schedule
        sleep, newest = thread.sleep, thread.newest
        number = schedule.passed(newest, as_of)
        if thread.closed or number == schedule.last:
            sleep.stage, batch.next_ticks[thread_id] = RETIRED, math.inf
        else:
            sleep.stage, batch.next_ticks[thread_id] = TICKING, self._timer(thread, number + 1)
        if self._min_change:
            if trigger == "tick" and sleep.published:
                batch.skipped_ticks += max(number - self._ticks_had(thread) - 1, 0)
            sleep.silence, thread.unsaved = max(as_of - newest, schedule.silences[number]), True
        elif sleep.published:  # it would be out of date when next needed
            thread.sleep, thread.unsaved = Sleep(sleep.stage), True

    def publishes(self, thread: Tracked, heading: Heading, means: Sequence[float]) -> bool:
        """Under --min-change, whether a reader would miss this forecast. If so, later ticks are measured against it."""
        sleep = thread.sleep
        if heading.retired:
            sleep.published = ()
            return True
        is_comparable = heading.trigger == "tick" and sleep.published[::2] == self._horizons
        if is_comparable and not is_news(means, sleep.published_means, self._min_change):
            return False
        published = self._horizons * 2
        published[::2], published[1::2] = self._horizons, means
        sleep.published = published
        return True

    def ticks_before(self, batch: Batch, thread_id: str, time: float) -> Iterator[float]:
        """Under --every-tick, the ticks that a live stream would bring before an event. Forecast each in turn."""
        thread, timer = batch.threads[thread_id], batch.next_ticks.get(thread_id, batch.timers.get(thread_id, math.inf))
        while (as_of := self._tick_of(thread, timer)) < min(time, batch.partition.clock.now):  # its time may be wrong
            yield as_of
            timer = batch.next_ticks[thread_id]

    def due_ticks(self, batch: Batch) -> Iterator[tuple[str, float]]:
        """The threads to forecast once the batch's events are counted, and as of when. Forecast each in turn."""
        schedule, skips_ticks = self._schedule, batch.skips_ticks(self._settings)
        for thread_id, timer in batch.due:
            thread = batch.threads[thread_id]
            if thread.sequence < 0:
                batch.missing.append(thread_id)
            elif thread_id not in batch.next_ticks:
                latest = self._ticks_by(thread, batch.partition.clock.now) if skips_ticks else 0
                yield thread_id, max(self._tick_of(thread, timer), schedule.time_of(thread.newest, latest))
        yield from self._early_ticks(batch)

    def put_to_sleep(self, batches: Sequence[Batch], model: Model, fewest: int) -> None:
        """Under --min-change, move the timer of each thread that the batches have forecast.

        Looking ahead for contenders takes a call of the model. If there are under `fewest`, they wake at the next tick.
        """
        schedule, contenders = self._schedule, []
        for batch in batches:
            skips_to = batch.partition.clock.now if batch.skips_ticks(self._settings) else -math.inf
            for thread_id, bars in self._bars(batch).items():
                thread = batch.threads[thread_id]
                if thread.retired:
                    continue
                had, means = self._ticks_had(thread), thread.sleep.published_means
                first = max(had + 1, self._ticks_by(thread, skips_to))
                is_contender = any(mean >= bar for mean, bar in zip(means, bars, strict=True))
                if is_contender and first < schedule.last:
                    contenders.append((batch, thread_id, first))
                    continue
                can_fall = max(means) >= self._min_change
                wakes_midway = can_fall and had < schedule.midway
                self._set_timer(
                    batch, thread_id, PARKED, max(first, schedule.midway) if wakes_midway else schedule.last
                )
        for start in range(0, len(contenders), ROWS):
            some = contenders[start : start + ROWS]
            threads = [(batch.threads[thread_id], first) for batch, thread_id, first in some]
            numbers = [first for _, first in threads]
            if len(contenders) >= fewest:
                numbers = first_news(threads, schedule, self._settings, model)
            for (batch, thread_id, _), number in zip(some, numbers, strict=True):
                self._set_timer(batch, thread_id, CONTENDING, number)

    def _early_ticks(self, batch: Batch) -> Iterator[tuple[str, float]]:
        """A sleeper that `review.py` picks gets the latest tick that it slept through, or else wakes at its next."""
        schedule, time = self._schedule, batch.ticked_until(self._settings)
        leaders = [name for name in batch.leaders if batch.threads[name].sleep.stage in (PARKED, DORMANT)]
        for thread_id in [*leaders, *batch.walked]:
            thread = batch.threads[thread_id]
            if not thread.is_live or thread_id in batch.next_ticks:  # or it has just been woken
                continue
            latest = self._ticks_by(thread, time)
            if latest == schedule.last:
                # Under a longer --retire-after it may have had a later tick, and readers keep the latest forecast.
                batch.woken_early = True
                yield thread_id, thread.seen_until(time)
            elif thread.sleep.published and latest > self._ticks_had(thread):
                batch.woken_early = True
                yield thread_id, schedule.time_of(thread.newest, latest)
            else:
                batch.next_ticks[thread_id] = min(
                    self._timer(thread, latest + 1), batch.walked.get(thread_id, math.inf)
                )

    def _timer(self, thread: Tracked, number: int) -> float:
        return self._schedule.time_of(thread.newest, number) + thread.delay.seconds

    def _tick_of(self, thread: Tracked, timer: float) -> float:
        """The time of the tick that a timer was set for."""
        if not (delay := thread.delay.seconds) or timer == math.inf:
            return timer
        number = self._schedule.passed(thread.newest, timer - delay + ROUNDING)
        return max(timer - delay, self._schedule.time_of(thread.newest, number))

    def _ticks_by(self, thread: Tracked, clock: float) -> int:
        return self._schedule.passed(thread.newest, clock - thread.delay.seconds)

    def _ticks_had(self, thread: Tracked) -> int:
        return self._schedule.passed(0.0, thread.sleep.silence * (1 + 1e-6))  # storing it may have rounded it down

    def _bars(self, batch: Batch) -> dict[str, list[float]]:
        """For each changed thread and horizon, the mean from which it is a contender: in its section, if it has one.

        A mean under --min-change itself cannot fall far enough to be news.
        """
        bars: dict[str, list[float]] = {}
        unknown = [0.0] * len(self._horizons)
        for section, ids in ((None, batch.changed), *batch.sections.items()):
            own = [max(bar, self._min_change) for bar in batch.partition.bars.get(section, unknown)]
            bars |= {name: own for name in ids if name in batch.changed}
        return bars

    def _set_timer(self, batch: Batch, thread_id: str, stage: int, number: int) -> None:
        thread, schedule = batch.threads[thread_id], self._schedule
        batch.next_ticks[thread_id] = self._timer(thread, number)
        thread.sleep.stage = DORMANT if number > schedule.midway or number == schedule.last else stage
