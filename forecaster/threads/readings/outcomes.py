"""What a polled thread's count came to, at a time when no snapshot was taken."""

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.threads.readings.table import AGE, TOTAL, Readings

NEAR = 0.25  # a forecast is scored only if a snapshot lies within this share of its horizon from the horizon's end


def counts_at(counts: Readings, ages: Floats, horizon: float, rng: np.random.Generator) -> Floats:
    """Each thread's count at its age. NaN unless it has a reading on both sides, and one of them is near.

    The stretch's comments are shared out between its two sides at random. Their average would vary less than a real
    count does, and intervals would seem to hold better than they do.
    """
    before = counts.cut(ages)
    after = Readings(counts.first, np.minimum(before.stop + 1, counts.stop), counts.rows)
    low, high, total = before.last(AGE), after.last(AGE), before.last(TOTAL)
    is_known = (before.lengths > 0) & (high >= ages) & (np.minimum(ages - low, high - ages) <= NEAR * horizon)
    added = after.last(TOTAL) - total
    rows = np.flatnonzero(is_known & (added > 0) & (low < ages))
    total[rows] += rng.binomial(added[rows].astype(np.int64), (ages - low)[rows] / (high - low)[rows])
    return np.where(is_known, total, np.nan)
