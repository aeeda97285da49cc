"""A partition's event time."""

import math
from collections import deque

STEP = 60.0  # the furthest that one event moves the clock on its own word
WITNESSES = 11  # a longer step needs most of this many events in a row
GRACE = 1.0  # or this many seconds in which no other event contradicts it
LONGEST_IDLE = 5.0  # a longer gap between polls was a stall, in which events may have queued up unseen
LONGEST_HOLD = 600.0  # for which `complete` waits, after a stall, for the events that were missed


class Clock:
    """`now` goes on through silence, and so brings the ticks. `complete` is the time up to which all events have come,
    as far as can be told. Silence does not move it, since the feed may only have stalled.
    """

    def __init__(self, now: float = -math.inf, complete: float = -math.inf) -> None:
        self.now, self.complete = now, complete
        self._believed = complete  # as `now`, but from the events alone
        self._recent: deque[float] = deque(maxlen=WITNESSES)
        self._first: float | None = None  # the time of the first event since the last `wait`
        self._leapt_from = math.inf  # where the clock was before its last leap
        self._resumed = 0  # events in a row that go on from there
        # By the monotonic clock.
        self._heard_at, self._idle_since, self._held_until = math.inf, math.inf, -math.inf

    @property
    def has_time(self) -> bool:
        return self.best_guess > -math.inf

    @property
    def best_guess(self) -> float:
        """`now`, or the last event's time while none is believed yet."""
        return self._recent[-1] if self.now == -math.inf and self._recent else self.now

    @property
    def believed(self) -> float:
        """How far the events alone have come."""
        return self._believed

    def observe(self, time: float) -> None:
        """Follow an event. A few that are misdated move nothing, or every thread would be ticked as if long silent."""
        self._recent.append(time)
        if self._first is None:
            self._first = time
        is_before_leap = self._leapt_from - STEP <= time < self._believed - STEP
        self._resumed = self._resumed + 1 if is_before_leap else 0
        if self._resumed > WITNESSES // 2:  # the leap was a mistake
            self.now = self.complete = self._believed = time
            self._leapt_from, self._resumed = math.inf, 0
        elif time <= self.now + STEP:
            self._believe(time)
        elif len(self._recent) > WITNESSES // 2:
            self._believe(sorted(self._recent)[-1 - WITNESSES // 2])

    def wait(self, caught_up: bool, monotonic: float, latest: float = math.inf) -> None:
        """Call after each poll. While nothing is left to read, move by the time elapsed, but never past `latest`.

        A backlog is history, not silence.
        """
        silence = monotonic - self._heard_at
        if self._first is not None:
            if silence > GRACE and self._held_until < monotonic:
                # A live feed that comes back after a stall may send the present first, and only then what it missed.
                skipped = self._first - self.complete
                hold = min(skipped, silence, LONGEST_HOLD) if skipped <= silence + LONGEST_IDLE else 0.0
                self._held_until = monotonic + max(hold, GRACE)
            self._first, self._heard_at = None, monotonic
        elif caught_up:
            self.now += min(max(monotonic - self._idle_since, 0.0), LONGEST_IDLE)
            if silence >= GRACE:
                self._believe(self._recent[-1])
        self._idle_since = monotonic if caught_up else math.inf
        self.now = min(self.now, latest)
        if monotonic >= self._held_until:
            self.complete = min(self._believed, latest)

    def _believe(self, time: float) -> None:
        if time > self._believed:
            if time > self.now + STEP > -math.inf:
                self._leapt_from = self._believed
            self._believed = time
            self.now = max(self.now, time)
