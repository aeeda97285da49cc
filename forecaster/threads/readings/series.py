"""One running total of one thread, in bounded space."""

import math
import struct
from array import array
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.threads.readings.thinning import kept_rows

_READING = struct.Struct("<dd")
MOST_UNTHINNED = 512  # readings. Thinning leaves about 110 of two days, and 250 of ten years


class Series(NamedTuple):
    """A stated total includes all votes up to its time, and later votes add to it.

    >>> series = Series().with_vote(30.0, 1).with_vote(10.0, 1).with_total(20.0, 5)
    >>> series.readings().tolist(), series.with_vote(15.0, 1) is series
    ([[10.0, 1.0], [20.0, 5.0], [30.0, 6.0]], True)
    """

    packed: bytes = b""  # by ascending time, with no time twice
    stated_at: float = -math.inf  # the time of the latest total that was stated, and not added up from votes

    @property
    def last(self) -> tuple[float, float]:
        return _READING.unpack_from(self.packed, -_READING.size) if self.packed else (-math.inf, 0.0)

    @property
    def first_time(self) -> float:
        return float(_READING.unpack_from(self.packed)[0]) if self.packed else math.inf

    def readings(self) -> Floats:
        """(n, 2) of time and total."""
        return np.frombuffer(bytearray(self.packed)).reshape(-1, 2)

    def thinned(self) -> "Series":
        """Whoever reads a series thins it first, so it makes no difference when this is called."""
        if len(self.packed) <= 2 * _READING.size:
            return self
        readings = self.readings()
        return Series(readings[kept_rows(readings)].tobytes(), self.stated_at)

    def with_total(self, time: float, total: float) -> "Series":
        """Of two for one time the greater counts, in any order. The same object comes back if it is no news."""
        if time > self.last[0]:
            return _bounded(self.packed + _READING.pack(time, total), time)
        head, before, is_known, tail = self._split(time)
        if is_known and time <= self.stated_at and total <= before:
            return self
        if time >= self.stated_at:
            tail = _raised(tail, total - before)
        return _bounded(head + _READING.pack(time, total) + tail, max(time, self.stated_at))

    def with_vote(self, time: float, amount: float) -> "Series":
        if time <= self.stated_at:
            return self
        last_time, total = self.last
        if time > last_time:
            return _bounded(self.packed + _READING.pack(time, total + amount), self.stated_at)
        head, before, _, tail = self._split(time)
        return _bounded(head + _READING.pack(time, before + amount) + _raised(tail, amount), self.stated_at)

    def _split(self, time: float) -> tuple[bytes, float, bool, bytes]:
        """The earlier readings, the total by that time, whether one has just that time, and the later readings."""
        values = memoryview(self.packed).cast("d")
        passed = bisect_right(values[::2], time)
        is_known = passed > 0 and values[2 * passed - 2] == time
        head, tail = self.packed[: (passed - is_known) * _READING.size], self.packed[passed * _READING.size :]
        return head, values[2 * passed - 1] if passed else 0.0, is_known, tail


def _bounded(packed: bytes, stated_at: float) -> Series:
    series = tuple.__new__(Series, (packed, stated_at))  # the named tuple's own constructor is written in Python
    return series if len(packed) <= MOST_UNTHINNED * _READING.size else series.thinned()


def _raised(packed: bytes, amount: float) -> bytes:
    values = array("d", packed)
    for place in range(1, len(values), 2):
        values[place] += amount
    return values.tobytes()


EMPTY = Series()
