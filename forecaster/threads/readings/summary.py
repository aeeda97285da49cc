"""All that a model is told of a signal in a thread: how high it is, and how fast it has been rising."""

import math

import numpy as np

from forecaster.common.compiled import Floats, Ints, compiled, subroutine
from forecaster.threads.readings.table import TIME, Readings
from forecaster.threads.readings.thinning import kept_rows

PACE_SPANS = (1 / 24, 1 / 8, 1 / 2)  # of the thread's age
# A summary's columns: the age at the last reading, the thread's comments, and then on a log scale the total and what
# each span has added to it. All are NaN where the signal is unknown.
READ_AT, COMMENTS, LEVEL, PACES = range(4)
WIDTH = PACES + len(PACE_SPANS)


def summaries(readings: Readings, start: Floats, comments: Floats) -> Floats:
    """(threads, WIDTH). `start` is NaN where the post's time is not known."""
    return _summaries(readings.rows[:, TIME:], readings.first, readings.stop, start, comments)


def summary(series: Floats, start: float, comments: int) -> Floats:
    """The same for one thread."""
    found = np.empty(WIDTH)
    _summarise(series, start, float(comments), found)
    return found


@compiled
def _summaries(series: Floats, first: Ints, stop: Ints, start: Floats, comments: Floats) -> Floats:
    found = np.empty((len(first), WIDTH))
    for row in range(len(first)):
        _summarise(series[first[row] : stop[row]], start[row], comments[row], found[row])
    return found


@compiled
def _summarise(series: Floats, start: float, comments: float, found: Floats) -> None:
    """A total at the post's own time is passed over. It is the same on all posts, unless it is a leak."""
    if not len(series) or not series[-1, 0] > start:
        found[:] = np.nan
        return
    kept, last, total = kept_rows(series), series[-1, 0], series[-1, 1]
    found[READ_AT], found[COMMENTS], found[LEVEL] = last - start, comments, _logarithm(total)
    for number, span in enumerate(PACE_SPANS):
        found[PACES + number] = _logarithm(total - _total_at(series, kept, start, last - span * (last - start)))


@subroutine
def _total_at(series: Floats, kept: Ints, start: float, time: float) -> float:
    """On the straight line between two readings, or between zero at the post and the first."""
    low, low_total = start, 0.0
    for row in kept:
        high, high_total = series[row, 0], series[row, 1]
        if high >= time and high > low:
            return float(low_total + (high_total - low_total) * (time - low) / (high - low))
        if high > start:
            low, low_total = high, high_total
    return low_total


@subroutine
def _logarithm(value: float) -> float:
    return math.copysign(math.log1p(abs(value)), value)
