"""Rows that stand in for the comments that snapshots have counted, and that were never seen.

Nobody saw a burst or a silence between two snapshots, so none is made up: each stretch's comments are spread over it.
Most threads slow down with age, so they lie evenly in its square root. A model that is fitted to a polled site learns
how much such rows tell, since it is trained on them.
"""

import math

import numpy as np

from forecaster.common.compiled import Floats, Ints, compiled, subroutine
from forecaster.threads.kinds import UNKNOWN
from forecaster.threads.readings.table import AGE, TOTAL, Readings
from forecaster.threads.readings.thinning import kept_rows
from forecaster.threads.unseen import Unseen

GROUPS = 8  # in one stretch, at most


def beside_comments(counts: Floats, start: float, posted: bool, comments: Floats, unseen: Unseen) -> Floats:
    """For one thread, from its readings and the `comments` that have come. `unseen.until` is an age."""
    times, totals = counts[kept_rows(counts)].T
    ages = np.maximum(times - start, 0)
    if len(comments):
        seen = np.append(0, comments[:, 2].cumsum())[comments[:, 0].searchsorted(ages, "right")]
        ages, totals = np.append(ages, max(unseen.until, ages[-1])), np.append(totals - seen, unseen.comments)
    rows = np.column_stack([ages, ages, totals])
    return _stand_ins(rows, np.zeros(1, np.int64), np.full(1, len(rows)), np.full(1, float(posted)))[0]


def of_all(counts: Readings, posted: Floats) -> tuple[Floats, Ints]:
    """For threads with no comment events: all their rows, and how many each has."""
    return _stand_ins(counts.rows, counts.first, counts.stop, posted)


def last_stretch(counts: Floats, start: float) -> tuple[float, float]:
    """The age at a thread's last reading, and the time since the one before or the post: a second at least."""
    before, last = np.maximum(np.append(start, counts[kept_rows(counts)[-2:], 0]) - start, 0)[-2:].tolist()
    return last, max(last - before, 1.0)


@compiled
def _stand_ins(readings: Floats, first: Ints, stop: Ints, posted: Floats) -> tuple[Floats, Ints]:
    """Where the post's time is not known, what the first reading counts cannot be placed, and is left out."""
    totals, lengths = np.empty(len(readings)), np.zeros(len(first), np.int64)
    for thread in range(len(first)):
        _clean(readings, first[thread], stop[thread], totals)
        for row in range(first[thread], stop[thread]):
            lengths[thread] += min(int(_added(totals, row, first[thread], posted[thread])), GROUPS)
    rows, size = np.empty((lengths.sum(), 3)), 0
    for thread in range(len(first)):
        for row in range(first[thread], stop[thread]):
            added = _added(totals, row, first[thread], posted[thread])
            low = math.sqrt(readings[row - 1, AGE]) if row > first[thread] else 0.0
            groups, high = min(int(added), GROUPS), math.sqrt(readings[row, AGE])
            for group in range(groups):
                # A group lies where its last comment would, or a busy thread would seem to have fallen silent.
                share = (group + 1) / groups - 0.5 / added
                rows[size, 0] = min((low + share * (high - low)) ** 2, readings[row, AGE])
                rows[size, 1], rows[size, 2] = UNKNOWN, added / groups
                size += 1
    return rows, lengths


@subroutine
def _added(totals: Floats, row: int, first: int, posted: float) -> float:
    return float(totals[row] - totals[row - 1] if row > first else totals[row] * posted)


@subroutine
def _clean(readings: Floats, first: int, stop: int, totals: Floats) -> None:
    """Fill in totals that never fall.

    A reading that is far above later ones, or far below earlier ones, is a glitch, and a straight line takes its place.
    A small fall is of deleted comments, which are taken back from the earlier stretches.
    """
    good, highest = first - 1, 0.0  # the last row that was no glitch
    for row in range(first, stop):
        total = totals[row] = readings[row, TOTAL]
        if row < stop - 1:
            following = readings[row + 1, TOTAL]
            is_spike = row > first and _is_far_above(total, following) and not _is_far_above(highest, following)
            if is_spike or _is_far_above(total, readings[stop - 1, TOTAL]) or _is_far_above(highest, total):
                continue
        before = totals[good] if good >= first else 0.0
        for glitch in range(good + 1, row):
            totals[glitch] = np.rint(before + (total - before) * (glitch - good) / (row - good))
        good, highest = row, max(total, highest)
    ceiling = np.inf
    for row in range(stop - 1, first - 1, -1):
        totals[row] = ceiling = max(min(totals[row], ceiling), 0.0)


@subroutine
def _is_far_above(total: float, other: float) -> bool:
    return total > 1.1 * other + 2
