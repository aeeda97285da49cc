"""The highest threads at the time of asking.

A store's rankings hold each thread's score at its last forecast. A score mostly falls while its thread is quiet, so
threads are taken in that order and forecast afresh, until none of the rest could still be among the highest.

After a change of model or of rankings, the stored scores are no such guide until `ticks/review.py` has been through
them. If the live threads are few enough, all are then forecast. Otherwise the answer is sure, or there is none.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from forecaster.common.errors import Unavailable
from forecaster.engine.asking.fresh import Fresh, Stored
from forecaster.engine.asking.reader import Ranked, Reader
from forecaster.engine.labels import section_of, shown
from forecaster.engine.settings import Settings, ranking
from forecaster.engine.stored.codec import read_state
from forecaster.engine.ticks.plan import Plan
from forecaster.engine.ticks.schedule import Schedule
from forecaster.engine.time.present import Present
from forecaster.engine.tracked import Tracked
from forecaster.model.messages import Heading

MOST_CANDIDATES = 5000  # threads whose scores one request recomputes
DOUBLE_CHECKED = 500  # threads from outside a trimmed ranking, where the ranking itself seems to settle the answer
MOST_RISE = 3.0  # of a quiet thread's score, as when the busy hours begin
# Under --min-change a ranking in Redis holds its contenders, and other threads only if they are `always_ranked_above`.
# The rest are found by their timers. On a large site those show few of a section, so its rankings are longer.
RANKED_IN_SECTION = 100
Forecaster = Callable[[Sequence[Stored], Sequence[float], Sequence[float]], Iterable[Fresh]]


def always_ranked_above(quantile: float | None) -> float:
    """A mean of one comment, or the upper quantile that goes with it."""
    return 3.0 if quantile and quantile > 0.75 else 1.0


class Question(NamedTuple):
    horizon: float
    quantile: float | None  # to rank by; None for the mean
    section: str | None
    n: int  # threads to give
    is_relative: bool = False  # see `relative.py`


class Search:
    """For one question. `forecast` takes stored threads, horizons and probabilities."""

    def __init__(
        self, question: Question, reader: Reader, present: Present, forecast: Forecaster, settings: Settings
    ) -> None:
        self._question, self._reader, self._present = question, reader, present
        self._forecast, self._settings = forecast, settings
        self._ranking = ranking(question.horizon, question.quantile)
        self._asked: set[tuple[int, str]] = set()
        self._scored: list[dict[str, Any]] = []  # the highest first

    def find(self, plan: Plan, most: int = MOST_CANDIDATES) -> list[dict[str, Any]]:
        """`plan` is that of the model which forecasts. Raises `Unavailable` rather than give an answer in doubt."""
        pulses = [pulse for pulse in self._present.pulses if pulse.filled or pulse.own > -math.inf]  # that were held
        is_filled = all(self._ranking in pulse.filled for pulse in pulses)
        if is_filled and all(pulse.plan.holds_under(plan) for pulse in pulses):
            self._search(most)
        elif (live := self._reader.count_live()) <= most:
            self._rescore(self._reader.by_timer(live), check_section=True)
        elif not is_filled or not self._search_widely(most):
            raise Unavailable("ranking", f"the ranking {self._ranking} is being worked out again; try again shortly")
        return self._scored[: self._question.n]  # JSON writes an unbounded score as null

    @property
    def _to_beat(self) -> float:
        count = self._question.n
        return float(self._scored[count - 1]["score"]) if len(self._scored) >= count else -1.0

    def _search(self, most: int) -> None:
        """Under --min-change the rankings leave out threads with low scores, which may since have come to lead."""
        _, quantile, section, count, _ = self._question
        candidates = 2 * count + 100
        while True:
            entries = self._rescore_first(candidates)
            if self._is_settled_by(entries) or len(entries) < candidates or candidates >= most:
                break
            candidates = min(4 * candidates, most)
        may_be_trimmed = self._settings.min_change and (section is None or len(entries) >= RANKED_IN_SECTION)
        room = min(DOUBLE_CHECKED if self._is_settled_by(entries) else most, most - len(self._asked))
        if may_be_trimmed and self._to_beat < always_ranked_above(quantile) and room > 0:
            self._rescore(self._by_timers(room), check_section=True)

    def _search_widely(self, most: int) -> bool:
        """Among scores that are partly of another model. Says whether those that it has not seen are far too low."""
        entries = self._rescore_first(most)
        if self._to_beat < MOST_RISE * always_ranked_above(self._question.quantile):  # some may have been left out
            return False
        return len(entries) < most or self._is_settled_by(entries)

    def _rescore_first(self, count: int) -> list[Ranked]:
        entries = self._first(count)
        self._rescore(entries)
        return entries

    def _first(self, count: int) -> list[Ranked]:
        return self._reader.ranked(self._ranking, self._question.section, count)

    def _row(self, thread: Tracked, heading: Heading, score: float) -> dict[str, Any]:
        about = shown(thread, self._settings)
        return {"thread_id": heading.thread_id, "score": score, "observed": heading.observed, **about}

    def _is_settled_by(self, entries: Sequence[Ranked]) -> bool:
        return bool(entries) and MOST_RISE * entries[-1].score <= self._to_beat

    def _by_timers(self, room: int) -> list[Ranked]:
        """All live threads if there is room, and otherwise those with the latest events.

        A thread that expects something wakes midway at the latest, so its timer lies below those of the threads that
        sleep until they retire. Half of the room goes to each kind.
        """
        schedule = Schedule(self._settings.first_tick, self._settings.retire_after)
        waking_soon = self._reader.by_timer(room // 2 + 1, self._present.clock + schedule.silences[schedule.midway])
        latest = self._reader.by_timer(room + len(self._asked))
        unasked = {entry[:2]: entry for entry in waking_soon + latest if entry[:2] not in self._asked}
        return list(unasked.values())[:room]

    def _rescore(self, entries: Sequence[Ranked], check_section: bool = False) -> None:
        """Those that have not been asked for yet."""
        horizon, quantile, section, *_ = self._question
        places = [entry[:2] for entry in entries if entry[:2] not in self._asked]
        self._asked.update(places)
        states = zip(places, self._reader.peek(places), strict=True)
        stored = [Stored(name, state, self._present.moment_in(number)) for (number, name), state in states if state]
        if check_section and section is not None and (field := self._settings.sections):
            stored = [one for one in stored if section_of(read_state(one.state), field) == section]
        for _, threads, headings, numbers in self._forecast(stored, [horizon], [quantile] if quantile else []):
            to_come = numbers.to_come()
            scores = (to_come.quantiles if quantile else to_come.mean).ravel().tolist()
            self._scored += [
                self._row(thread, heading, score)
                for thread, heading, score in zip(threads, headings, scores, strict=True)
                if not thread.retired
                and not thread.hidden  # since its ranking was read, or if it was found by its timer
            ]
        self._scored.sort(key=lambda one: (one["score"], one["thread_id"]), reverse=True)
