"""Many threads as compact arrays."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from forecaster.common.compiled import Floats, Ints, compiled
from forecaster.events.event import TITLE
from forecaster.events.features import TEXT_FROM, is_identifier
from forecaster.threads.crowd import without_repeats
from forecaster.threads.kinds import REPEAT
from forecaster.threads.unseen import NONE, Unseen

Value = TypeVar("Value")
_PER_THREAD = ("ids", "start", "posted", "appeared", "watched", "features", "titles", "first", "stop")


@dataclass(frozen=True)
class Corpus:
    """Threads in order of their start. Selecting or cutting them copies no comment."""

    ids: NDArray[Any]
    start: Floats
    posted: Floats  # 1 where the post's time is known, 0 where the first comment stands in for it
    appeared: Floats  # the age at which the stream first showed it: zero, unless a comment gave the post's time
    watched: Floats  # the age up to which its record is complete
    features: Floats  # (threads, names), as `events.features` writes them
    titles: NDArray[Any]  # the hashed words of each, as bytes; they count only where the feature `title` is known
    first: Ints  # thread i owns rows[first[i]:stop[i]]
    stop: Ints
    rows: Floats  # (n, 3) of thread age, kind and count, by thread and age
    totals: Ints  # the comments before each row, and after the last
    names: tuple[str, ...]
    end: float  # the time of the last event
    # These three are by thread id.
    deletions: Mapping[Any, float] = field(default_factory=dict)  # their times
    closed: Mapping[Any, Sequence[tuple[float, bool]]] = field(default_factory=dict)  # from each age when it changes
    # The comments that `thread_count` implies, likewise. They are in no row.
    unseen: Mapping[Any, Sequence[tuple[float, Unseen]]] = field(default_factory=dict)
    # The few threads whose start or post was revised by a later event, each as it had seemed before. The id of such a
    # draft is the thread's id and the time of the revision.
    drafts: "Corpus | None" = None

    @classmethod
    def of(cls, lengths: Ints, rows: Floats, **columns: Any) -> "Corpus":
        """From threads whose rows follow each other. By default they have their post and no features."""
        count, stop = len(lengths), np.cumsum(lengths, dtype=np.int64)
        defaults: dict[str, Any] = {
            "posted": np.ones(count),
            "appeared": np.zeros(count),
            "features": np.empty((count, 0)),
            "names": (),
        }
        columns["ids"] = np.array(columns["ids"], object)
        columns["titles"] = np.array(columns.get("titles", [b""] * count), object)
        return cls(first=stop - lengths, stop=stop, rows=rows, totals=_totals(rows), **(defaults | columns))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def sizes(self) -> Ints:
        return self.totals[self.stop] - self.totals[self.first]

    @cached_property
    def owners(self) -> Ints:
        """The thread of each row of `comments`."""
        return np.repeat(np.arange(len(self)), self.stop - self.first)

    @cached_property
    def comments(self) -> Floats:
        """The rows of all threads, one thread after another."""
        skipped = self.stop - np.cumsum(self.stop - self.first)
        return self.rows.take(np.arange(len(self.owners)) + skipped[self.owners], axis=0)

    def thread(self, index: int) -> Floats:
        return self.rows[self.first[index] : self.stop[index]]

    def counts(self, threads: Ints, ages: Floats) -> Ints:
        """Per row, how many comments of the thread came up to and including the age."""
        first = self.first[threads]
        return self.totals[_rows_after(self.rows, first, self.stop[threads], ages)] - self.totals[first]

    def evidence(self, threads: Ints, ages: Floats) -> Ints:
        """As `counts`, without repeats."""
        return self.without_repeats().counts(threads, ages)

    def observed(self, threads: Ints, ages: Floats) -> Ints:
        """As `counts`, with the comments that were implied by then."""
        counts = self.counts(threads, ages)
        if self.unseen:
            counts += np.array([self._unseen_at(*pair).comments for pair in zip(threads, ages, strict=True)], int)
        return counts

    def history(self, thread: int, age: float) -> Floats:
        """The rows that a model sees at an age: without repeats, and with stand-ins for the unseen comments."""
        rows = self.thread(thread)
        rows = without_repeats(rows[: rows[:, 0].searchsorted(age, "right")])
        return self._unseen_at(thread, age).among(rows, 0.0) if self.posted[thread] else rows

    def without_repeats(self) -> "Corpus":
        """The same threads, without the comments that `crowd` takes for one account repeating itself."""
        return self._without_repeats

    def with_known_ages(self) -> "Corpus":
        """The threads that lack no comment, as far as they are watched. The others would teach wrong sizes."""
        if not self.unseen:
            return self
        missing = [self._unseen_at(thread, age).comments for thread, age in enumerate(self.watched)]
        return self.select(np.array(missing) == 0)

    def outcomes(self, threads: Ints, ages: Floats, horizon: float) -> Floats:
        """Per row, the new comments within the horizon; NaN where the thread was not watched that long."""
        new = self.counts(threads, ages + horizon) - self.counts(threads, ages)
        return np.where(ages + horizon <= self.watched[threads], new, np.nan)

    def is_closed(self, thread: int, age: float) -> bool:
        """Whether it was deleted by that age, or closed with no comment since."""
        return _at_age(self.closed.get(self.ids[thread], ()), age, False)

    def events(self) -> tuple[Ints, Floats]:
        """The thread and age of every distinct moment at which something happened, the posts included."""
        lengths = self.stop - self.first
        threads = np.repeat(np.arange(len(self)), lengths + 1)
        ages = np.insert(self.comments[:, 0], np.cumsum(lengths) - lengths, 0.0)
        distinct = (np.diff(threads, prepend=-1) != 0) | (np.diff(ages, prepend=0) != 0)
        return threads[distinct], ages[distinct]

    def column(self, name: str) -> Floats:
        """Each thread's value of a feature; all unknown if it was not read."""
        return self.features[:, self.names.index(name)] if name in self.names else np.full(len(self), np.nan)

    def words_of(self, threads: Ints) -> list[bytes]:
        """The hashed words of these threads' titles."""
        return list(self.titles[threads])

    def is_category(self, name: str) -> bool:
        """Whether a feature's name, or its values being mostly text, shows that it is no quantity."""
        values = self.column(name)
        return is_identifier(name) or bool((values >= TEXT_FROM).sum() >= (values < TEXT_FROM).sum())

    def with_features(self, names: Sequence[str]) -> "Corpus":
        features = np.reshape([self.column(name) for name in names], (len(names), len(self))).T
        return replace(self, features=features, names=tuple(names))

    def without_deleted_titles(self) -> "Corpus":
        """A worker erases the title of a deleted thread, so nothing is learned from it in a file either."""
        if not self.deletions or TITLE not in self.names:
            return self
        is_deleted = np.array([self.deletions.get(name, math.inf) <= self.end for name in self.ids], bool)
        features, titles = self.features.copy(), self.titles.copy()
        features[is_deleted, self.names.index(TITLE)], titles[is_deleted] = np.nan, b""
        return replace(self, features=features, titles=titles)

    def with_comments(self, comments: Floats) -> "Corpus":
        """The same threads, with an altered copy of their `comments`."""
        lengths = self.stop - self.first
        stop = np.cumsum(lengths)
        return replace(self, rows=comments, first=stop - lengths, stop=stop, totals=_totals(comments))

    def select(self, threads: Ints | NDArray[np.bool_] | slice) -> "Corpus":
        return replace(self, **{name: getattr(self, name)[threads] for name in _PER_THREAD})

    def cut(self, ages: Floats | float) -> "Corpus":
        """The same threads, watched no further than `ages`."""
        watched = np.minimum(self.watched, ages)
        return replace(self, watched=watched, stop=_rows_after(self.rows, self.first, self.stop, watched))

    def until(self, time: float) -> "Corpus":
        """All that was known at a time."""
        known = self.select(self.start + self.appeared <= time)
        return replace(known.cut(time - known.start), end=time)

    @cached_property
    def _without_repeats(self) -> "Corpus":
        kept = self.rows[:, 1] != REPEAT
        rows, kept_before = self.rows[kept], np.concatenate([[0], np.cumsum(kept)])
        first, stop = kept_before[self.first], kept_before[self.stop]
        return replace(self, rows=rows, first=first, stop=stop, totals=_totals(rows))

    def _unseen_at(self, thread: int, age: float) -> Unseen:
        return _at_age(self.unseen.get(self.ids[thread], ()), age, NONE)


def _at_age(steps: Sequence[tuple[float, Value]], age: float, at_first: Value) -> Value:
    passed = bisect_right(steps, age, key=lambda step: step[0])
    return steps[passed - 1][1] if passed else at_first


def runs(threads: Ints) -> Iterator[tuple[int, slice]]:
    """Each stretch of rows that belongs to one thread."""
    firsts = np.flatnonzero(np.diff(threads, prepend=-1)).tolist()
    for first, end in pairwise([*firsts, len(threads)]):
        yield int(threads[first]), slice(first, end)


def _totals(rows: Floats) -> Ints:
    return np.asarray(np.rint(np.concatenate([[0], np.cumsum(rows[:, 2])])), np.int64)


@compiled
def _rows_after(rows: Floats, first: Ints, stop: Ints, ages: Floats) -> Ints:
    """Within each range of rows, the first that is later than the age."""
    found = np.empty(len(ages), np.int64)
    for index in range(len(ages)):
        low, high = first[index], stop[index]
        while low < high:
            middle = (low + high) // 2
            if rows[middle, 0] <= ages[index]:
                low = middle + 1
            else:
                high = middle
        found[index] = low
    return found
