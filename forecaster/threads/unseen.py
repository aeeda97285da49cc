"""The comments that a `thread_count` implies and that have not come. Their number is known, and their ages are not."""

import math
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.threads.kinds import UNKNOWN

OVERRULED_BY = 1000  # a later count that is this much lower shows that the greatest was wrong
MOST_PER_SEEN = 100  # that the model is shown for each comment that came, so one wild count cannot lead a ranking
_GROUPS = 32


class Unseen(NamedTuple):
    comments: int = 0
    until: float = -math.inf  # the time by which they had all been made
    stated: int = 0  # the greatest count so far

    def with_comment(self, time: float, stated: int | None, seen: int) -> "Unseen":
        """After a new comment, which was the thread's `seen`-th by time and may state a count.

        One that was implied takes its place. A count that repeats the greatest also says that nothing was added.

        >>> unseen = Unseen().with_comment(60.0, 40, seen=1)
        >>> unseen.comments, unseen.with_comment(70.0, 41, 2).comments, unseen.with_comment(50.0, 39, 1).comments
        (39, 39, 38)
        """
        was_implied = time <= self.until or stated == self.stated
        comments, until, greatest = self.comments - was_implied, self.until, self.stated
        if stated is not None:
            overrules = time > until and stated < greatest - OVERRULED_BY
            if overrules or (stated > greatest and stated - seen > comments):
                comments, until = stated - seen, max(time, until)
            greatest = stated if overrules else max(stated, greatest)
        return Unseen(comments, until, greatest) if comments > 0 else NONE

    def heeded(self, seen: int) -> int:
        return min(self.comments, MOST_PER_SEEN * seen)

    def among(self, comments: Floats, start: float) -> Floats:
        """The rows of age, kind and count of a thread whose start is known, with stand-ins for the unseen comments.

        Most threads slow down with age, so the stand-ins lie evenly in its square root.
        """
        heeded = self.heeded(round(comments[:, 2].sum()))
        if not heeded or self.until <= start:
            return comments
        groups = min(heeded, _GROUPS)
        ages = (self.until - start) * ((np.arange(groups) + 0.5) / groups) ** 2
        return merged(comments, np.column_stack([ages, np.tile([UNKNOWN, heeded / groups], (groups, 1))]))


def merged(comments: Floats, stand_ins: Floats) -> Floats:
    """By ascending age."""
    if not len(comments):
        return stand_ins
    rows = np.vstack([comments, stand_ins])
    return rows[np.argsort(rows[:, 0], kind="stable")]


NONE = Unseen()
