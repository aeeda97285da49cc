"""Which readings of a series are worth keeping: many near its two ends, and fewer and fewer in between.

Time is cut into cells whose lengths are powers of two, each as long as its distance from both ends allows. A cell keeps
its last reading. New readings move the ends only outwards, so cells only ever merge. What is kept therefore depends
neither on the order in which the readings came, nor on how often they were thinned meanwhile.
"""

import math

import numpy as np

from forecaster.common.compiled import Floats, Ints, compiled, subroutine

SHORTEST = 8.0  # seconds
CLEARANCE = 4.0  # a longer cell lies at least this many of its own lengths from either end


@compiled
def kept_rows(readings: Floats) -> Ints:
    """Of rows that begin with a time, in ascending order. The first and the last are always kept.

    >>> times = np.arange(0.0, 86400)[:, None]
    >>> len(kept := times[kept_rows(times)]), len(kept_rows(kept))
    (98, 98)
    """
    count = len(readings)
    kept, size, row = np.empty(min(count, 1024), np.int64), 0, 0
    while row < count:
        end = _end_of_cell(readings[row, 0], readings[0, 0], readings[-1, 0]) if row else -np.inf
        beyond = count
        while beyond - row > 1:  # by bisection, to the last row in the cell
            middle = (row + beyond) // 2
            row, beyond = (middle, beyond) if readings[middle, 0] < end else (row, middle)
        kept[size] = row
        size, row = size + 1, row + 1
    return kept[:size]


@subroutine
def _end_of_cell(time: float, first: float, last: float) -> float:
    longest = min(time - first, last - time) / CLEARANCE
    length = 2.0 ** math.ceil(math.log2(max(longest, SHORTEST)))
    while True:
        begin = np.floor(time / length) * length
        if length <= SHORTEST or min(begin - first, last - begin - length) >= CLEARANCE * length:
            return float(begin + length)
        length /= 2
