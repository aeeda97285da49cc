"""Whether an alert came true. The services and the backtest both go by this.

Every alert sets its thread a *goal*: a count of comments, to be reached within the alert's `within`. A threshold's is
the size that it named. A surge has already happened when it is told, so its goal is that it goes on: by half as many
comments again as it has brought.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from forecaster.events.event import THREAD_COUNT
from forecaster.threads import ages
from forecaster.threads.thread import Thread

OPEN, CAME_TRUE, MISSED = "open", "came_true", "missed"


class Goal(NamedTuple):
    comments: int
    deadline: float  # infinite if the rule asks for the final size

    @classmethod
    def of(cls, details: Mapping[str, Any], as_of: float, observed: int) -> "Goal":
        """`details` are the fields of an alert. Releases up to 0.3.0 did not say how many comments a surge had."""
        deadline = as_of + (details["within"] or math.inf)
        if details["kind"] == "threshold":
            return cls(details["at_least"], deadline)
        return cls(observed + max(math.ceil(details.get("new", 0) / 2), 1), deadline)

    def outcome(self, comments_by_deadline: int, watched_until: float) -> str:
        """
        >>> goal = Goal.of({"kind": "surge", "within": 3600, "new": 25}, as_of=0.0, observed=40)
        >>> goal.comments, goal.outcome(53, 900), goal.outcome(52, 900), goal.outcome(52, 3600)
        (53, 'came_true', 'open', 'missed')
        """
        if comments_by_deadline >= self.comments:
            return CAME_TRUE
        return MISSED if watched_until >= self.deadline else OPEN


def count_until(thread: Thread, time: float) -> int:
    """Of a polled thread, what its last snapshot up to then has shown."""
    if thread.is_polled:
        readings = thread.readings[THREAD_COUNT].readings()
        return int(readings[readings[:, 0] <= time, 1][-1:].sum())
    implied_later = thread.implied if thread.unseen.until > time else 0
    return thread.observed - implied_later - ages.count_between(thread.record, time, math.inf)
