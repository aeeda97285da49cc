"""A file's events as columns, which take a tenth of the memory that the events themselves would."""

import math
import sys
from array import array
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.events import Event
from forecaster.events.event import CLOSES, COUNTS, DELETES, SNAPSHOT, TITLE, VOTE
from forecaster.events.features import feature_value
from forecaster.events.sources.observations import HIDDEN_WORDS
from forecaster.events.title_words import title_words
from forecaster.threads.closings import closing_times
from forecaster.threads.kinds import kind_of
from forecaster.threads.thread import EARLY_BY

# A row's kind is that of a comment, or one of these.
COMMENT_KINDS = 3
POST_ROW, CLOSING_ROW, DELETION_ROW, VOTE_ROW, SNAPSHOT_ROW = range(4, 9)
_KINDS = {CLOSES: CLOSING_ROW, DELETES: DELETION_ROW, VOTE: VOTE_ROW, SNAPSHOT: SNAPSHOT_ROW}
_THREAD = "thread"  # the id that all events have when they are given back
# By a row's kind: the event's own id, its parent's, and its role.
_SHAPES = {
    0: (None, None, COUNTS),
    1: (None, _THREAD, COUNTS),
    2: (None, "comment", COUNTS),
    POST_ROW: (_THREAD, None, COUNTS),
    **{kind: (None, None, role) for role, kind in _KINDS.items()},
}
_HIDDEN = False, True, *HIDDEN_WORDS, None
_COLUMNS = (
    *("times", "kinds", "_hints", "_threads", "_names", "_counts"),
    *("_authors", "_post_numbers", "_totals", "_hiddens"),
)
_ROWS_AT_ONCE = 50_000


class EventTable:
    """Threads are numbered as they first appear. The rows are as they were given, until `sort` is called."""

    def __init__(self, events: Iterable[Event], features: Sequence[str], signals: Sequence[str]) -> None:
        self.features, self.signals = features, signals
        self._values = array("d")  # of the features, post after post. A snapshot with fields counts as a post here
        self._titles: list[bytes] = []  # likewise their hashed words, if the title is a feature
        numbers: dict[str, int] = {}
        threads, times, kinds, hints = array("q"), array("d"), array("b"), array("d")
        names = array("q")  # a hash of a comment's id; zero for a post; and its row for all else
        counts, post_numbers = array("i"), array("i")  # -1 for none
        totals = array("d")  # of the signals, row after row
        authors: list[str | None] = []
        hiddens = array("b")  # places in `_HIDDEN`
        posts = 0
        for row, event in enumerate(events, 1):
            thread_id, time, event_id, _, hint, fields, role, author, count, stated, hidden = event
            if role != COUNTS:
                kind, name = _KINDS[role], row
            elif event_id == thread_id:
                kind, name = POST_ROW, 0
            else:
                kind, name = kind_of(event), row if event_id is None else hash(event_id)
            post_numbers.append(posts if fields else -1)
            if fields:
                posts += 1
                self._keep_features(fields)
            if signals:
                totals.extend((stated or {}).get(signal, math.nan) for signal in signals)
            threads.append(numbers.setdefault(thread_id, len(numbers)))
            times.append(time)
            kinds.append(kind)
            hints.append(math.nan if hint is None else hint)
            names.append(name)
            counts.append(-1 if count is None else count)
            hiddens.append(-1 if hidden is None else _HIDDEN.index(hidden))
            authors.append(author and sys.intern(author))
        self.ids, self._posts, self._post_numbers = list(numbers), posts, np.asarray(post_numbers)
        self.times, self.kinds, self._hints = np.asarray(times), np.asarray(kinds), np.asarray(hints)
        self._threads, self._names, self._counts = np.asarray(threads), np.asarray(names), np.asarray(counts)
        self._authors, self._totals = np.array(authors, object), np.reshape(totals, (len(times), len(signals)))
        self._hiddens = np.asarray(hiddens)
        self.last_time = float(self.times.max(initial=-math.inf))
        self._date_closings()

    def sort(self, until: float) -> tuple[Ints, Ints, Ints]:
        """Keep the rows up to a time, without duplicates, by thread and time. In an instant a post is first.

        Gives the threads that have begun: their numbers, first rows, and the rows after their last.
        """
        self._hints[self._hints > until] = math.nan
        is_void = (self.kinds == VOTE_ROW) & np.isnan(self._totals).all(axis=1)  # of another signal
        rows = self._first_of_each_id(np.flatnonzero((self.times <= until) & ~is_void))
        tells_start = (self._counts >= 0) | (self.times > self._hints - EARLY_BY)
        begins = (self.kinds <= POST_ROW) | ((self.kinds == SNAPSHOT_ROW) & tells_start)
        begun = np.unique(self._threads[rows][begins[rows]])
        rows = rows[np.isin(self._threads[rows], begun)]
        rows = rows[np.lexsort((self.kinds[rows] != POST_ROW, self.times[rows], self._threads[rows]))]
        for column in _COLUMNS:
            setattr(self, column, getattr(self, column)[rows])
        return begun, self._threads.searchsorted(begun), self._threads.searchsorted(begun, "right")

    def events(self, rows: Ints) -> Iterator[Event]:
        """With all that a thread's rules read, except the ids and the post's fields."""
        columns = self.times, self.kinds, self._hints, self._authors, self._counts, self._hiddens
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            cells = zip(*(column[some].tolist() for column in columns), self._totals_in(some), strict=True)
            for time, kind, hint, author, count, hidden, totals in cells:
                own, parent, role = _SHAPES[kind]
                start, count = None if math.isnan(hint) else hint, None if count < 0 else count
                fields = _THREAD, time, own, parent, start, None, role, author, count, totals, _HIDDEN[hidden]
                yield tuple.__new__(Event, fields)  # the named tuple's own constructor is written in Python

    def _totals_in(self, rows: Ints) -> list[dict[str, float] | None]:
        totals: list[dict[str, float] | None] = [None] * len(rows)
        for name, column in zip(self.signals, self._totals[rows].T, strict=True):
            known = np.flatnonzero(~np.isnan(column))
            for place, total in zip(known.tolist(), column[known].tolist(), strict=True):
                totals[place] = {**(totals[place] or {}), name: total}
        return totals

    def authors_by_time(self, rows: Ints) -> list[str]:
        return list(self._authors[rows[self.times[rows].argsort(kind="stable")]])

    def last_time_beside_posts(self, rows: Ints) -> float:
        return float(self.times[rows][self.kinds[rows] != POST_ROW].max(initial=-math.inf))

    def features_of(self, post_rows: Ints) -> tuple[Floats, list[bytes]]:
        """The values and the title's hashed words of the posts in these rows. Row -1 stands for no post."""
        posts = np.where(post_rows < 0, -1, self._post_numbers[post_rows])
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
        rows = self._first_of_each_id(rows[self.kinds[rows] != VOTE_ROW])
        threads = self._threads[rows].tolist()
        self.times[rows[self.kinds[rows] == CLOSING_ROW]] = closing_times(zip(threads, self.events(rows), strict=True))

    def _first_of_each_id(self, rows: Ints) -> Ints:
        threads, names = self._threads[rows], self._names[rows]
        order = np.lexsort((names, threads))
        is_first = np.ones(len(rows), dtype=bool)
        is_first[1:] = (np.diff(threads[order]) != 0) | (np.diff(names[order]) != 0)
        return rows[np.sort(order[is_first])]
