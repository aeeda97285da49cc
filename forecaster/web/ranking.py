"""The highest threads at the time of asking.

The rankings in Redis hold each thread's score at its last forecast. A score mostly falls while its thread is quiet, so
threads are taken in that order and forecast afresh, until none of the rest could still be among the highest.
"""

from collections.abc import Sequence
from typing import Any

from forecaster.engine.labels import section_of
from forecaster.engine.settings import Settings, ranking
from forecaster.engine.stored.codec import read_state
from forecaster.engine.ticks.schedule import Schedule
from forecaster.redis.commit import RANKED_IN_SECTION, always_ranked_above
from forecaster.redis.keys import top
from forecaster.redis.store import Ranked, Store
from forecaster.web.fresh import Fresh, Stored

MOST_CANDIDATES = 5000  # threads whose scores one request recomputes
DOUBLE_CHECKED = 500  # threads from outside a trimmed ranking, where the ranking itself seems to settle the answer
MOST_RISE = 3.0  # of a quiet thread's score, as when the busy hours begin or the model changes


class CurrentTop:
    """The search for one request."""

    def __init__(self, store: Store, partitions: int, fresh: Fresh, horizon: float, quantile: float | None) -> None:
        self._store, self._partitions, self._fresh = store, partitions, fresh
        self._horizon, self._quantile = horizon, quantile
        self._clocks = store.clocks(partitions)
        self._asked: set[tuple[int, str]] = set()
        self._scored: list[dict[str, Any]] = []  # the highest first

    def find(self, section: str | None, count: int, settings: Settings) -> list[dict[str, Any]]:
        """Under --min-change, and for a while after it is dropped, the rankings leave out threads with low scores.

        Those may since have come to lead, so they are looked for by their timers.
        """
        name, candidates = top(ranking(self._horizon, self._quantile), section), 2 * count + 100
        while True:
            entries = self._store.highest(self._partitions, name, candidates)
            self._rescore(self._load(entries))
            to_beat = self._scored[count - 1]["score"] if len(self._scored) >= count else -1.0
            is_settled = bool(entries) and MOST_RISE * entries[-1].score <= to_beat
            if is_settled or len(entries) < candidates or candidates == MOST_CANDIDATES:
                break
            candidates = min(4 * candidates, MOST_CANDIDATES)
        may_be_trimmed = section is None or len(entries) >= RANKED_IN_SECTION
        could_matter = to_beat < always_ranked_above(self._quantile) and (settings.min_change or not is_settled)
        room = min(DOUBLE_CHECKED if is_settled else MOST_CANDIDATES, MOST_CANDIDATES - len(self._asked))
        if may_be_trimmed and could_matter and room > 0:
            others = self._load(self._by_timers(Schedule(settings.first_tick, settings.retire_after), room))
            if section is not None and (field := settings.sections):
                others = [one for one in others if section_of(read_state(one.state), field) == section]
            self._rescore(others)
        return self._scored[:count]  # JSON writes an unbounded score as null

    def _by_timers(self, schedule: Schedule, room: int) -> list[Ranked]:
        """All live threads if there is room, and otherwise those with the latest events.

        A thread that expects something wakes midway at the latest, so its timer lies below those of the threads that
        sleep until they retire. Half of the room goes to each kind.
        """
        midway = max(self._clocks) + schedule.silences[schedule.midway]
        waking_soon = self._store.highest(self._partitions, "due", room // 2 + 1, at_most=midway)
        latest = self._store.highest(self._partitions, "due", room + len(self._asked))
        unasked = {entry[:2]: entry for entry in waking_soon + latest if entry[:2] not in self._asked}
        return list(unasked.values())[:room]

    def _load(self, entries: Sequence[Ranked]) -> list[Stored]:
        """Those that have not been asked for yet."""
        places = [entry[:2] for entry in entries if entry[:2] not in self._asked]
        self._asked.update(places)
        states = zip(places, self._store.peek(places), strict=True)
        return [Stored(name, state, self._clocks[number]) for (number, name), state in states if state is not None]

    def _rescore(self, stored: Sequence[Stored]) -> None:
        probabilities = [self._quantile] if self._quantile else []
        for _, threads, headings, numbers in self._fresh.forecast(stored, [self._horizon], probabilities):
            scores = (numbers.quantiles if self._quantile else numbers.mean).ravel().tolist()
            self._scored += [
                {"thread_id": heading.thread_id, "score": score, "observed": heading.observed, **thread.shown()}
                for thread, heading, score in zip(threads, headings, scores, strict=True)
            ]
        self._scored.sort(key=lambda one: (one["score"], one["thread_id"]), reverse=True)
