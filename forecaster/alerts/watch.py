"""Following a live thread through one batch of events, for the rules."""

import math
from functools import partial

from forecaster.alerts.checks import Arrival, Check, Tally
from forecaster.alerts.marks import Marks
from forecaster.alerts.outcome import count_until
from forecaster.threads import ages
from forecaster.threads.thread import Thread


class Watch:
    """Make it before the thread's first event, and call `note` after each one that the thread counts."""

    def __init__(self, thread: Thread, marks: bytes, usual_repeats: int = 0) -> None:
        self._thread, self._usual_repeats = thread, usual_repeats
        self._marks = Marks.unpack(marks, thread.observed, thread.last_written)
        self._arrivals: list[Arrival] = []
        self._tally, self._last_comment = self._tally_now(), _last_comment(thread)

    def note(self, time: float, stream_time: float) -> None:
        tally = self._tally_now()
        behind, lag = max(self._last_comment - time, 0.0), max(stream_time - time, 0.0)
        self._arrivals.append(Arrival.between(self._tally, tally, behind, lag))
        self._tally, self._last_comment = tally, max(self._last_comment, self._thread.last_comment)

    def check(self, now: float, section: float = math.nan) -> Check:
        """The thread as it is now, with all that was noted since the last check."""
        arrivals, self._arrivals = self._arrivals, []
        thread = self._thread
        return Check(
            now, thread.observed, sum(self._tally), arrivals, self._marks, partial(count_until, thread), section
        )

    def _tally_now(self) -> Tally:
        """What a polled thread's snapshots count is all that will ever be seen of it."""
        thread = self._thread
        return (thread.observed, 0) if thread.is_polled else (thread.heeded(self._usual_repeats), thread.implied)


def _last_comment(thread: Thread) -> float:
    """Even an outlier, since a gap that is filled in order looks just like that."""
    return float(ages.comments_of(thread.record, 0.0)[-1, 0]) if thread.overtaken else thread.last_comment
