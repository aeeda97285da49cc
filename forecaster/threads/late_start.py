"""A post that lay unseen, such as a scheduled one or a story that is given a second chance.

When a crowd arrives on it, its age says that little more will come, and that is wrong. So a model is shown such a
thread as if it had been posted just before the crowd. Only the first few comments decide this, once and for all.
"""

import math

import numpy as np

from forecaster.common.compiled import Floats, compiled

FEW, CROWD = 3, 10  # comments that it may have had before, and those that must then come
SILENCE = 3 * 3600.0  # before the crowd, at least
QUICKER = 12.0  # the silence is at least this many times as long as the crowd takes


@compiled
def late_start(history: Floats) -> tuple[float, float]:
    """From rows of age, kind and count: the age at which it really began, and that at which this was plain.

    They are zero and infinity for nearly all threads.

    >>> rows = np.column_stack([[50.0, *range(90_000, 91_200, 100)], np.zeros(13), np.ones(13)])
    >>> late_start(rows), late_start(rows[:10])
    ((89900.0, 90900.0), (0.0, inf))
    """
    first, earlier = 0, 0.0
    while first < len(history) and earlier <= FEW:
        silence = history[first, 0] - (history[first - 1, 0] if first else 0.0)
        last, crowd = first, history[first, 2]
        while silence >= SILENCE and crowd < CROWD and last + 1 < len(history):
            last += 1
            crowd += history[last, 2]
        span = history[last, 0] - history[first, 0]
        if silence >= max(SILENCE, QUICKER * span) and crowd >= CROWD:
            return history[first, 0] - span / (CROWD - 1), history[last, 0]
        first, earlier = first + 1, earlier + history[first, 2]
    return 0.0, math.inf


def from_age(history: Floats, age: float) -> Floats:
    """The rows as they would be in a thread that was posted at that age."""
    return np.asarray(history[history[:, 0] >= age] - [age, 0, 0]) if age else history
