"""When a quiet thread is forecast again: after `first` seconds of silence, then each time the silence doubles."""

import math
from bisect import bisect_right


class Schedule:
    """A thread's ticks are numbered from 1, and count from `newest`, the time of its latest event.

    The last tick comes at `retire_after`, and retires the thread.
    """

    def __init__(self, first: float, retire_after: float) -> None:
        self.silences = [0.0]  # by the tick's number; 0 stands for the event itself
        while (silence := max(first, 2 * self.silences[-1])) < retire_after:
            self.silences.append(silence)
        self.silences.append(retire_after)
        self.last = len(self.silences) - 1
        self.midway = math.ceil(2 * self.last / 3)  # by which most of a forecast is gone: by default, after 4.3 hours

    def time_of(self, newest: float, number: int) -> float:
        """Infinity past the last tick."""
        return newest + self.silences[number] if number <= self.last else math.inf

    def passed(self, newest: float, time: float) -> int:
        """How many ticks are not later than `time`.

        >>> [Schedule(60, 300).passed(1000, time) for time in (900, 1059, 1060, 1299, 1300, 9000)]
        [0, 0, 1, 3, 4, 4]
        """
        if time < newest + self.silences[1]:  # as at every event
            return 0
        return bisect_right(self.silences, time, 1, key=float(newest).__add__) - 1
