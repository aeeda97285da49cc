"""Following a live thread through one batch of events, for the rules."""

from forecaster.alerts.checks import Arrival, Check, Tally
from forecaster.alerts.marks import Marks
from forecaster.threads import ages
from forecaster.threads.thread import Thread


class Watch:
    """Make it before the thread's first event, and call `note` after each one that the thread counts."""

    def __init__(self, thread: Thread, marks: bytes) -> None:
        self._thread = thread
        self._marks = Marks.unpack(marks, thread.observed, thread.last_written)
        self._arrivals: list[Arrival] = []
        self._tally, self._last_comment = _tally(thread), _last_comment(thread)

    def note(self, time: float, stream_time: float) -> None:
        tally = _tally(self._thread)
        behind, lag = max(self._last_comment - time, 0.0), max(stream_time - time, 0.0)
        self._arrivals.append(Arrival.between(self._tally, tally, behind, lag))
        self._tally, self._last_comment = tally, max(self._last_comment, self._thread.last_comment)

    def check(self, now: float) -> Check:
        """The thread as it is now, with all that was noted since the last check."""
        arrivals, self._arrivals = self._arrivals, []
        return Check(now, self._thread.observed, sum(self._tally), arrivals, self._marks)


def _tally(thread: Thread) -> Tally:
    """What a polled thread's snapshots count is all that will ever be seen of it."""
    return (thread.observed, 0) if thread.is_polled else (thread.evidence, thread.implied)


def _last_comment(thread: Thread) -> float:
    """Even an outlier, since a gap that is filled in order looks just like that."""
    return float(ages.comments_of(thread.record, 0.0)[-1, 0]) if thread.overtaken else thread.last_comment
