"""Events from files, gathered into threads as compact arrays."""

import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from forecaster.compiled import Floats, Ints
from forecaster.errors import InputError
from forecaster.events import Event
from forecaster.model.base import kind_of


@dataclass(frozen=True)
class Corpus:
    """Threads in order of their start."""

    ids: list[str]
    start: Floats
    posted: Floats  # 1 where the post's time is known, 0 where the first comment stands in for it
    watched: Floats  # the age up to which each thread's record is complete
    bounds: Ints  # thread i owns comments[bounds[i]:bounds[i + 1]]
    comments: Floats  # (n, 3) of thread age, kind and count, by thread and age
    end: float  # the time of the last event

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.bounds)

    def thread(self, index: int) -> Floats:
        return self.comments[self.bounds[index] : self.bounds[index + 1]]

    def counts(self, index: int, ages: Floats) -> Ints:
        """How many comments a thread has up to and including each age."""
        return np.searchsorted(self.thread(index)[:, 0], ages, side="right")

    def outcomes(self, threads: Ints, ages: Floats, horizon: float) -> Floats:
        """Per row, the new comments within the horizon; NaN where the thread was not watched that long."""
        new = np.empty(len(threads))
        for thread, rows in runs(threads):
            new[rows] = self.counts(thread, ages[rows] + horizon) - self.counts(thread, ages[rows])
        return np.where(ages + horizon <= self.watched[threads], new, np.nan)

    def events(self) -> tuple[Ints, Floats]:
        """The thread and age of every distinct moment at which something happened, the posts included."""
        threads = np.repeat(np.arange(len(self)), self.sizes + 1)
        ages = np.insert(self.comments[:, 0], self.bounds[:-1], 0.0)
        distinct = (np.diff(threads, prepend=-1) != 0) | (np.diff(ages, prepend=0) != 0)
        return threads[distinct], ages[distinct]

    def select(self, indices: Ints) -> "Corpus":
        sizes = self.sizes[indices]
        bounds = np.concatenate([[0], np.cumsum(sizes)])
        rows = np.repeat(self.bounds[indices] - bounds[:-1], sizes) + np.arange(bounds[-1])
        columns = self.start[indices], self.posted[indices], self.watched[indices]
        return Corpus([self.ids[index] for index in indices], *columns, bounds, self.comments[rows], self.end)

    def cut(self, ages: Floats | float) -> "Corpus":
        """The same threads, watched no further than `ages`."""
        watched = np.minimum(self.watched, ages)
        kept = self.comments[:, 0] <= np.repeat(watched, self.sizes)
        bounds = np.concatenate([[0], np.cumsum(kept)])[self.bounds]
        return replace(self, watched=watched, bounds=bounds, comments=self.comments[kept])


def runs(threads: Ints) -> Iterator[tuple[int, slice]]:
    """Each stretch of rows that belongs to one thread."""
    firsts = np.flatnonzero(np.diff(threads, prepend=-1)).tolist()
    for first, end in pairwise([*firsts, len(threads)]):
        yield int(threads[first]), slice(first, end)


def gather(events: Iterable[Event]) -> Corpus:
    """Group events, given in any order, by the same rules as the service.

    Of events with one id in one thread the first counts. A comment dated before its post has age zero.
    """
    numbers: dict[str, int] = {}
    posts: dict[int, float] = {}
    hints: dict[int, float] = {}
    threads, times, kinds, names = array("q"), array("d"), array("b"), array("q")
    for event in events:
        number = numbers.setdefault(event.thread_id, len(numbers))
        if event.event_id == event.thread_id:
            posts.setdefault(number, event.ts)
            continue
        if event.thread_ts is not None:
            hints.setdefault(number, event.thread_ts)
        threads.append(number)
        times.append(event.ts)
        kinds.append(kind_of(event))
        names.append(len(names) if event.event_id is None else hash(event.event_id))
    if not numbers:
        raise InputError("the input holds no events")

    thread, time = np.asarray(threads), np.asarray(times)
    start, posted = np.full(len(numbers), math.inf), np.zeros(len(numbers))
    rows = _first_of_each(thread, np.asarray(names))
    np.minimum.at(start, thread[rows], time[rows])
    known = hints | posts
    start[list(known)], posted[list(known)] = list(known.values()), 1
    end = float(max(start.max(), time[rows].max(initial=-math.inf)))

    order = np.argsort(start, kind="stable")
    rank = np.argsort(order)[thread]
    age = np.maximum(time - start[thread], 0)
    rows = rows[np.lexsort((age[rows], rank[rows]))]
    comments = np.ones((len(rows), 3))
    comments[:, 0], comments[:, 1] = age[rows], np.asarray(kinds)[rows]
    bounds = np.searchsorted(rank[rows], np.arange(len(numbers) + 1))
    ids = list(numbers)
    return Corpus([ids[i] for i in order], start[order], posted[order], end - start[order], bounds, comments, end)


def _first_of_each(thread: Ints, name: Ints) -> Ints:
    """The rows, ascending, at which each (thread, name) first appears."""
    order = np.lexsort((name, thread))
    first = np.ones(len(order), dtype=bool)
    first[1:] = (np.diff(thread[order]) != 0) | (np.diff(name[order]) != 0)
    return np.sort(order[first])
