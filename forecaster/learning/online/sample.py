"""Which threads the learner sees, and which of them it never trains on.

A thread enters the sample when it first appears. While there are too many, the oldest leaves if it is older than
`SPAN`, and otherwise the one with the highest `priority`. So a small site keeps its last threads, however far back they
go, and a large one an even share of its last weeks. No choice depends on how a thread fares.
`redis/scripts/commit.lua` keeps the same rule in Redis.
"""

from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.common.keyed_heap import KeyedHeap, SortedSet
from forecaster.events.event import THREAD_COUNT
from forecaster.events.features import unpack_features
from forecaster.threads import ages
from forecaster.threads.corpus import Corpus
from forecaster.threads.readings.series import EMPTY, Series
from forecaster.threads.readings.stand_ins import GROUPS
from forecaster.threads.readings.table import Readings
from forecaster.threads.thread import FIRST_COMMENT, Thread
from forecaster.threads.unseen import NONE, Unseen

MOST_THREADS = 30_000
SPAN = 28 * 86400.0
MAX_AGE = 7 * 86400.0  # to which a thread is followed, unless the user says otherwise
# A thread whose state has expired begins again at its next comment. One that appears this much later is not the same.
SAME_THREAD_WITHIN = 3600.0
MOST_ROWS = 800_000  # of comments; with long threads, only the newest part of the sample is read
HELD_OUT = 5  # one thread in so many


def priority(thread_id: str) -> int:
    return int.from_bytes(blake2b(thread_id.encode(), digest_size=6).digest())


def held_out(thread_id: str) -> bool:
    return priority(thread_id) % HELD_OUT == 0


def longest_whole_age(retire_after: float, keep_retired: float) -> float:
    """To which threads are followed. No thread's state expires before it is this old, so its record is whole."""
    return min(MAX_AGE, retire_after + keep_retired)


def is_same_thread(thread: Thread, sampled_at: float) -> bool:
    return thread.has_begun and thread.appeared <= sampled_at + SAME_THREAD_WITHIN


class Sample:
    """The rule.

    >>> sample = Sample(2)
    >>> [sample.add(name, time, time) for name, time in zip("abcd", [0, 1, 3e6, 3e6])], sample.times
    ([[], [], ['a'], ['b']], {'c': 3000000.0, 'd': 3000000.0})
    """

    def __init__(
        self, most: int = MOST_THREADS, by_time: SortedSet | None = None, by_priority: SortedSet | None = None
    ) -> None:
        self._most, self._by_time = most, by_time or KeyedHeap()
        self._by_priority = by_priority or KeyedHeap((thread_id, -priority(thread_id)) for thread_id in self.times)

    @property
    def times(self) -> Mapping[str, float]:
        """Its threads, and when each appeared."""
        return self._by_time.scores

    @property
    def oldest(self) -> float:
        return self._by_time.lowest()

    def add(self, thread_id: str, appeared: float, now: float) -> list[str]:
        """Gives the threads that leave, which may be this one."""
        if thread_id in self.times:
            return []
        self._by_time.set(thread_id, appeared)
        self._by_priority.set(thread_id, -priority(thread_id))
        left = []
        while len(self.times) > self._most:
            [(leaver, _)] = (self._by_time if self.oldest < now - SPAN else self._by_priority).take(most=1)
            self._by_time.discard(leaver)
            self._by_priority.discard(leaver)
            left.append(leaver)
        return left


class _Sampled(NamedTuple):
    start: float
    thread_id: str
    appeared: float  # this and `watched` are ages
    watched: float
    posted: bool
    features: bytes
    comments: Floats
    readings: dict[str, Series]
    unseen: Unseen  # with an age for its time


def corpus_of(
    newest_first: Iterable[tuple[str, Thread, float]], features: Sequence[str], end: float, signals: Sequence[str] = ()
) -> Corpus:
    """From the sample's threads, each with its id and the time up to which all of its events have come."""
    found, rows = [], 0
    for thread_id, thread, complete in newest_first:
        if thread.appeared <= complete and (not thread.implied or THREAD_COUNT in thread.readings):
            appeared, watched = thread.appeared - thread.start, complete - thread.start
            posted, comments = thread.source != FIRST_COMMENT, ages.spread(thread.comments())
            unseen = NONE if thread.is_polled else thread.unseen._replace(until=thread.unseen.until - thread.start)
            known = thread.features, comments, thread.readings, unseen
            found.append(_Sampled(thread.start, thread_id, appeared, watched, posted, *known))
            if (rows := rows + len(comments) + _stand_ins(thread)) > MOST_ROWS:
                break
    found.sort(key=lambda one: (one.start, one.thread_id))
    values, titles = unpack_features([one.features for one in found], features)
    start = np.array([one.start for one in found], float)
    names = [*signals, THREAD_COUNT] if any(THREAD_COUNT in one.readings for one in found) else signals
    corpus = Corpus.of(
        np.array([len(one.comments) for one in found], int),
        np.concatenate([np.empty((0, 3)), *(one.comments for one in found)]),
        ids=[one.thread_id for one in found],
        start=start,
        posted=np.array([one.posted for one in found], float),
        appeared=np.array([one.appeared for one in found], float),
        watched=np.array([one.watched for one in found], float),
        features=np.reshape(values, (len(found), len(features))),
        titles=titles,
        names=tuple(features),
        end=end,
        readings={
            name: Readings.of([one.readings.get(name, EMPTY).readings() for one in found], start) for name in names
        },
        unseen={one.thread_id: [(one.unseen.until, one.unseen)] for one in found if one.unseen.comments},
    )
    return corpus.cut(corpus.watched)


def _stand_ins(thread: Thread) -> int:
    """About how many rows its snapshots will come to."""
    return min(thread.observed, GROUPS * len(thread.readings[THREAD_COUNT].readings())) if thread.is_polled else 0
