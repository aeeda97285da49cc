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

from forecaster.common.compiled import Floats, Ints
from forecaster.events.event import THREAD_COUNT, TITLE
from forecaster.events.features import TEXT_FROM, is_identifier
from forecaster.threads.crowd import heeding, without_repeats
from forecaster.threads.kinds import REPEAT
from forecaster.threads.readings import stand_ins
from forecaster.threads.readings.outcomes import counts_at
from forecaster.threads.readings.summary import WIDTH, summaries
from forecaster.threads.readings.table import AGE, TOTAL, Readings, rows_after
from forecaster.threads.unseen import NONE, Unseen, merged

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
    readings: Mapping[str, Readings] = field(default_factory=dict)  # by signal, and under `thread_count` the snapshots'
    is_polled: bool = False  # all rows are stand-ins; only `polled.py` makes such a corpus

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

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(name for name in self.readings if name != THREAD_COUNT)

    @property
    def snapshots(self) -> Readings | None:
        """The counts that they have shown, if any has one."""
        return self.readings.get(THREAD_COUNT)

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
        return self.totals[rows_after(self.rows, first, self.stop[threads], ages)] - self.totals[first]

    def polled(self, threads: Ints, ages: Floats) -> NDArray[np.bool_]:
        """Per row, whether the thread was known only through snapshots at that age, or was yet to be seen in one."""
        if self.is_polled or not self.snapshots:
            return np.full(len(threads), self.is_polled)
        own = self.snapshots.select(threads)
        is_counted = (own.cut(ages).lengths > 0) | ((own.lengths > 0) & (ages < self.appeared[threads]))
        return np.asarray(is_counted & (self.counts(threads, ages) == 0))

    def last_seen(self, threads: Ints, ages: Floats) -> Floats:
        """Per row, the age up to which `rows` may be read then. Later stand-ins would give the next snapshot away."""
        return self.snapshots.select(threads).cut(ages).last(AGE) if self.is_polled and self.snapshots else ages

    def observed(self, threads: Ints, ages: Floats) -> Ints:
        """As `counts`, with the comments that were implied by then."""
        counts = self.counts(threads, ages)
        if self.unseen:
            counts += np.array([self._unseen_at(*pair).comments for pair in zip(threads, ages, strict=True)], int)
        if self.snapshots:
            shown = self.snapshots.select(threads).cut(ages).last(TOTAL).astype(np.int64)
            counts = np.where(self.polled(threads, ages), shown, counts)
        return counts

    def history(self, thread: int, age: float, grades: int = 0) -> Floats:
        """The rows that a model sees at an age: with only so many grades of repeats, and stand-ins for the unseen."""
        comments = self.thread(thread)
        comments = comments[: 0 if self.is_polled else comments[:, 0].searchsorted(age, "right")]
        rows, unseen = without_repeats(comments, grades), self._unseen_at(thread, age)
        posted = bool(self.posted[thread])
        lacks_comments = unseen.comments or not len(comments)
        if self.snapshots and lacks_comments and len(counts := self.snapshots.series(thread, age)):
            return merged(rows, stand_ins.beside_comments(counts, self.start[thread], posted, comments, unseen))
        return unseen.among(rows, 0.0) if posted else rows

    def summaries(self, names: Sequence[str], threads: Ints, ages: Floats) -> Floats:
        """(rows, names, WIDTH): each signal as it stood at that age; see `readings/summary.py`."""
        found = np.full((len(threads), len(names), WIDTH), np.nan)
        if known := [name for name in names if name in self.readings]:
            start = np.where(self.posted[threads], self.start[threads], np.nan)
            comments = self.observed(threads, ages).astype(float)
            for name in known:
                found[:, names.index(name)] = summaries(self.readings[name].select(threads).cut(ages), start, comments)
        return found

    def heeding(self, grades: int) -> "Corpus":
        """The same threads, in which the repeats of so many grades have become plain comments; see `crowd`."""
        return replace(self, rows=heeding(self.rows, grades)) if grades else self

    def without_repeats(self, grades: int = 0) -> "Corpus":
        """The same threads, without the other repeats."""
        kept = self.rows[:, 1] < REPEAT + grades
        rows, kept_before = heeding(self.rows[kept], grades), np.concatenate([[0], np.cumsum(kept)])
        first, stop = kept_before[self.first], kept_before[self.stop]
        return replace(self, rows=rows, first=first, stop=stop, totals=_totals(rows))

    def with_known_ages(self) -> "Corpus":
        """The threads that lack no comment, as far as they are watched. The others would teach wrong sizes."""
        if not self.unseen:
            return self
        missing = np.array([self._unseen_at(thread, age).comments for thread, age in enumerate(self.watched)])
        has_snapshots = self.snapshots.lengths > 0 if self.snapshots else False
        return self.select(missing <= has_snapshots * may_be_missing(self.sizes))

    def outcomes(self, threads: Ints, ages: Floats, horizon: float) -> Floats:
        """Per row, the comments beyond those observed at that age, by the horizon's end; NaN where that is unknown."""
        if self.is_polled and self.snapshots:
            own = self.snapshots.select(threads)
            so_far = own.cut(ages)
            at_end = counts_at(own, ages + horizon, horizon, np.random.default_rng(0))
            return np.where((so_far.lengths > 0) | (ages == 0), np.maximum(at_end - so_far.last(TOTAL), 0), np.nan)
        new = self.counts(threads, ages + horizon) - self.counts(threads, ages)
        return np.where(ages + horizon <= self.watched[threads], new, np.nan)

    def is_closed(self, thread: int, age: float) -> bool:
        """Whether it was deleted by that age, or closed with no comment since."""
        return _at_age(self.closed.get(self.ids[thread], ()), age, False)

    def events(self) -> tuple[Ints, Floats]:
        """The thread and age of every distinct moment at which something happened, the posts included."""
        if self.is_polled and self.snapshots:
            threads, rows = self.snapshots.flat()
            ages = rows[:, AGE]
        else:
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

    def with_signals(self, names: Sequence[str]) -> "Corpus":
        none = Readings.of([np.empty(0)] * len(self), self.start)
        readings = {name: self.readings.get(name, none) for name in names}
        return replace(self, readings=readings | ({THREAD_COUNT: self.snapshots} if self.snapshots else {}))

    def without_deleted_titles(self) -> "Corpus":
        """A worker erases the title of a deleted thread, so nothing is learned from it in a file either."""
        if not self.deletions or TITLE not in self.names:
            return self
        is_deleted = np.array([self.deletions.get(name, math.inf) <= self.end for name in self.ids], bool)
        features, titles = self.features.copy(), self.titles.copy()
        features[is_deleted, self.names.index(TITLE)], titles[is_deleted] = np.nan, b""
        return replace(self, features=features, titles=titles)

    def with_comments(self, comments: Floats, lengths: Ints | None = None) -> "Corpus":
        """The same threads with other `comments`, of which each has as many rows as before, or else `lengths`."""
        lengths = self.stop - self.first if lengths is None else lengths
        stop = np.cumsum(lengths)
        return replace(self, rows=comments, first=stop - lengths, stop=stop, totals=_totals(comments))

    def select(self, threads: Ints | NDArray[np.bool_] | slice) -> "Corpus":
        readings = {name: one.select(threads) for name, one in self.readings.items()}
        return replace(self, readings=readings, **{name: getattr(self, name)[threads] for name in _PER_THREAD})

    def cut(self, ages: Floats | float) -> "Corpus":
        """The same threads, watched no further than `ages`."""
        watched = np.minimum(self.watched, ages)
        stop, readings = rows_after(self.rows, self.first, self.stop, watched), self.readings.items()
        return replace(self, watched=watched, stop=stop, readings={name: one.cut(watched) for name, one in readings})

    def until(self, time: float) -> "Corpus":
        """All that was known at a time."""
        known = self.select(self.start + self.appeared <= time)
        return replace(known.cut(time - known.start), end=time)

    def _unseen_at(self, thread: int, age: float) -> Unseen:
        return _at_age(self.unseen.get(self.ids[thread], ()), age, NONE)


def may_be_missing(seen: Ints) -> Floats:
    """By how much a site's own count may exceed the comments that it lets us see, as when some are hidden."""
    return np.asarray(2 + 0.2 * seen)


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
