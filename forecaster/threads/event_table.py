"""A file's events as columns, which take a tenth of the memory that the events themselves would."""

import math
import sys
from array import array
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.events import Event
from forecaster.events.event import CLOSES, COUNTS, DELETES, TITLE
from forecaster.events.features import feature_value
from forecaster.events.title_words import title_words
from forecaster.threads.closings import closing_times
from forecaster.threads.kinds import kind_of

# A row's kind is that of a comment, or one of these.
COMMENT_KINDS = 3
POST_ROW, CLOSING_ROW, DELETION_ROW = 4, 5, 6
_THREAD = "thread"  # the id that all events have when they are given back
# By a row's kind: the event's own id, its parent's, and its role.
_SHAPES = {
    0: (None, None, COUNTS),
    1: (None, _THREAD, COUNTS),
    2: (None, "comment", COUNTS),
    POST_ROW: (_THREAD, None, COUNTS),
    CLOSING_ROW: (None, None, CLOSES),
    DELETION_ROW: (None, None, DELETES),
}
_ROWS_AT_ONCE = 50_000


class EventTable:
    """Threads are numbered as they first appear. The rows are as they were given, until `sort` is called."""

    def __init__(self, events: Iterable[Event], features: Sequence[str]) -> None:
        self.features = features
        self._values = array("d")  # of the features, post after post
        self._titles: list[bytes] = []  # likewise their hashed words, if the title is a feature
        numbers: dict[str, int] = {}
        threads, times, kinds, hints = array("q"), array("d"), array("b"), array("d")
        names = array("q")  # a hash of a comment's id; zero for a post; and its row for all else
        counts = array("q")  # a comment's `thread_count`, or zero; a post's number among the posts
        authors: list[str | None] = []
        posts = 0
        for row, event in enumerate(events, 1):
            thread_id, time, event_id, _, hint, fields, role, author, count = event
            if role in (CLOSES, DELETES):
                kind, name = CLOSING_ROW if role == CLOSES else DELETION_ROW, row
            elif event_id == thread_id:
                kind, name, count, posts = POST_ROW, 0, posts, posts + 1
                self._keep_features(fields or {})
            else:
                kind, name = kind_of(event), row if event_id is None else hash(event_id)
            threads.append(numbers.setdefault(thread_id, len(numbers)))
            times.append(time)
            kinds.append(kind)
            hints.append(math.nan if hint is None else hint)
            names.append(name)
            counts.append(count or 0)
            authors.append(author and sys.intern(author))
        self.ids, self._posts = list(numbers), posts
        self.times, self.kinds, self._hints = np.asarray(times), np.asarray(kinds), np.asarray(hints)
        self._threads, self._names, self._counts = np.asarray(threads), np.asarray(names), np.asarray(counts)
        self._authors = np.array(authors, object)
        self.last_time = float(self.times.max(initial=-math.inf))
        self._date_closings()

    def sort(self, until: float) -> tuple[Ints, Ints, Ints]:
        """Keep the rows up to a time, without duplicates, by thread and time. A post comes first in its instant.

        Gives the threads that have a post or a comment: their numbers, first rows, and the rows after their last.
        """
        self._hints[self._hints > until] = math.nan
        rows = self._first_of_each_id(np.flatnonzero(self.times <= until))
        begun = np.unique(self._threads[rows][self.kinds[rows] <= POST_ROW])
        rows = rows[np.isin(self._threads[rows], begun)]
        rows = rows[np.lexsort((self.kinds[rows] != POST_ROW, self.times[rows], self._threads[rows]))]
        for column in ("times", "kinds", "_hints", "_threads", "_names", "_counts", "_authors"):
            setattr(self, column, getattr(self, column)[rows])
        return begun, self._threads.searchsorted(begun), self._threads.searchsorted(begun, "right")

    def events(self, rows: Ints) -> Iterator[Event]:
        """With all that a thread's rules read, except the ids and the post's fields."""
        columns = self.times, self.kinds, self._hints, self._authors, self._counts
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            for time, kind, hint, author, count in zip(*(column[some].tolist() for column in columns), strict=True):
                own, parent, role = _SHAPES[kind]
                fields = (
                    _THREAD,
                    time,
                    own,
                    parent,
                    None if math.isnan(hint) else hint,
                    None,
                    role,
                    author,
                    count or None,
                )
                yield tuple.__new__(Event, fields)  # the named tuple's own constructor is written in Python

    def last_time_beside_posts(self, rows: Ints) -> float:
        return float(self.times[rows][self.kinds[rows] != POST_ROW].max(initial=-math.inf))

    def features_of(self, post_rows: Ints) -> tuple[Floats, list[bytes]]:
        """The values and the title's hashed words of the posts in these rows. Row -1 stands for no post."""
        posts = np.where(post_rows < 0, -1, self._counts[post_rows])
        known = np.reshape(self._values, (self._posts, len(self.features)))
        values = np.vstack([known, np.full(len(self.features), math.nan)])[posts]
        titles = [*self._titles, b""]
        return values, [titles[post] for post in posts.tolist()] if self._titles else [b""] * len(posts)

    def _keep_features(self, fields: dict[str, object]) -> None:
        self._values.extend(feature_value(name, fields.get(name)) for name in self.features)
        if TITLE in self.features:
            self._titles.append(title_words(fields.get(TITLE)))

    def _date_closings(self) -> None:
        """This comes before any sorting, since a closing may have no time but its place among its thread's rows."""
        rows = np.flatnonzero(np.isin(self._threads, self._threads[self.kinds == CLOSING_ROW]))
        rows = self._first_of_each_id(rows)
        threads = self._threads[rows].tolist()
        self.times[rows[self.kinds[rows] == CLOSING_ROW]] = closing_times(zip(threads, self.events(rows), strict=True))

    def _first_of_each_id(self, rows: Ints) -> Ints:
        threads, names = self._threads[rows], self._names[rows]
        order = np.lexsort((names, threads))
        is_first = np.ones(len(rows), dtype=bool)
        is_first[1:] = (np.diff(threads[order]) != 0) | (np.diff(names[order]) != 0)
        return rows[np.sort(order[is_first])]
