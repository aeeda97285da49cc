"""One running total of each thread of a corpus."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints, compiled

AGE, TIME, TOTAL = range(3)


class Readings(NamedTuple):
    """Selecting or cutting the threads copies no reading."""

    first: Ints  # thread i owns rows[first[i]:stop[i]]
    stop: Ints
    rows: Floats  # (n, 3) of thread age, time and total, by thread and time

    @classmethod
    def of(cls, each: Sequence[Floats], start: Floats) -> "Readings":
        """From each thread's times and totals, one after the other."""
        lengths = np.array([one.size // 2 for one in each], np.int64)
        pairs = np.concatenate([np.empty(0), *(one.ravel() for one in each)]).reshape(-1, 2)
        ages, stop = np.maximum(pairs[:, 0] - np.repeat(start, lengths), 0), np.cumsum(lengths)
        return cls(stop - lengths, stop, np.column_stack([ages, pairs]))

    @property
    def lengths(self) -> Ints:
        return self.stop - self.first

    def select(self, threads: Any) -> "Readings":
        return Readings(self.first[threads], self.stop[threads], self.rows)

    def cut(self, ages: Floats) -> "Readings":
        return Readings(self.first, rows_after(self.rows, self.first, self.stop, ages), self.rows)

    def series(self, thread: int, age: float) -> Floats:
        """(n, 2) of time and total, up to and including the age."""
        rows = self.rows[self.first[thread] : self.stop[thread]]
        return np.ascontiguousarray(rows[: rows[:, AGE].searchsorted(age, "right"), TIME:])

    def last(self, column: int, back: int = 0) -> Floats:
        """Of each thread's last reading, or of one so many before it. Zero if there is none."""
        is_there = self.lengths > back
        values = np.zeros(len(is_there))
        values[is_there] = self.rows[self.stop[is_there] - 1 - back, column]
        return values

    def flat(self) -> tuple[Ints, Floats]:
        """The rows of all threads, one thread after another, and the thread of each."""
        owners = np.repeat(np.arange(len(self.first)), self.lengths)
        skipped = self.stop - np.cumsum(self.lengths)
        return owners, self.rows.take(np.arange(len(owners)) + skipped[owners], axis=0)


@compiled
def rows_after(rows: Floats, first: Ints, stop: Ints, ages: Floats) -> Ints:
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
