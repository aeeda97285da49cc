"""A partition's event time."""

import math
from collections import deque
from dataclasses import asdict
from typing import Any

from forecaster.engine.time.pace import Pace
from forecaster.engine.time.pulse import Pulse

STEP = 60.0  # the furthest that one event moves the clock on its own word
WITNESSES = 11  # a longer step needs most of this many events in a row
GRACE = 1.0  # or this many seconds in which no other event contradicts it
LONGEST_IDLE = 5.0  # a longer gap between polls was a stall, in which events may have queued up unseen
LONGEST_HOLD = 600.0  # for which `complete` waits, after a stall, for the events that were missed


class Clock:
    """`now` goes on through silence, and so brings the ticks. `complete` is the time up to which all events have come,
    as far as can be told. Silence does not move it, since the feed may only have stalled.

    A quiet partition's own events may have ended long before the site's. So `now` can be *carried* to the site's time.
    """

    def __init__(self, now: float = -math.inf, complete: float = -math.inf, pace: Pace | None = None) -> None:
        self.now, self.complete, self.pace = now, complete, pace or Pace()
        self.history_at = math.inf  # while a follower sends a site's past after its present, how far that has come
        self._own = math.inf  # what `now` would be had it not been carried; infinite if it was not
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

    @property
    def own(self) -> float:
        return min(self._own, self.now)

    @property
    def witnessed(self) -> float:
        """The latest time that most of the last events have reached."""
        return sorted(self._recent)[-1 - WITNESSES // 2] if len(self._recent) > WITNESSES // 2 else -math.inf

    def likely(self, within: float) -> float:
        """The last event's time, unless it is over `within` past both `now` and the event before. It may be wrong."""
        before, last = [-math.inf, -math.inf, *self._recent][-2:]
        is_plausible = last <= max(self.now, before) + within or before == -math.inf
        return max(self.now, last if is_plausible else before)

    def latest_by(self, time: float) -> float:
        """`now`, or the latest of the last few events if that is later, and is not after `time`."""
        return max([self.now, *(one for one in self._recent if one <= time)])

    def observe(self, time: float) -> None:
        """Follow an event. A few that are misdated move nothing, or every thread would be ticked as if long silent."""
        self._recent.append(time)
        if self._own < self.now and time < self.now - STEP:  # this partition's feed is behind the others
            self.now, self._own = max(self._own, time), math.inf
        if self._first is None:
            self._first = time
        is_before_leap = self._leapt_from - STEP <= time < self._believed - STEP
        self._resumed = self._resumed + 1 if is_before_leap else 0
        if self._resumed > WITNESSES // 2:  # the leap was a mistake
            self.now = self.complete = self._believed = time
            self._leapt_from, self._resumed, self.pace = math.inf, 0, Pace()
        elif time <= self.now + STEP:
            self._believe(time)
        else:
            self._believe(self.witnessed)
        self.pace.count(time)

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
            elapsed = min(max(monotonic - self._idle_since, 0.0), LONGEST_IDLE)
            self.now, self._own = self.now + elapsed, self._own + elapsed
            if silence >= GRACE:
                self._believe(self._recent[-1])
        self._idle_since = monotonic if caught_up else math.inf
        self.now = min(self.now, latest)
        if monotonic >= self._held_until:
            self.complete = min(self._believed, latest, self.history_at)

    def carry(self, site_time: float, monotonic: float) -> None:
        """Move on to the site's time, if this partition has had nothing to read for a moment."""
        is_idle = self._idle_since < math.inf and not 0 <= monotonic - self._heard_at < GRACE
        if is_idle and site_time > self.now + LONGEST_IDLE:
            self.now, self._own = site_time, self.own

    def reach(self, time: float) -> None:
        """For a host that knows that all events up to this time have come."""
        self._believe(max((one for one in self._recent if one <= time), default=-math.inf))
        self.now, self._leapt_from = max(self.now, time), math.inf

    def memory(self) -> dict[str, Any]:
        """All that it knows, as plain data, for a host that never calls `wait`."""
        times = {"now": self.now, "believed": self._believed, "recent": list(self._recent)}
        return times | {"leapt_from": self._leapt_from, "resumed": self._resumed, "pace": asdict(self.pace)}

    @classmethod
    def resume(cls, pulse: Pulse, complete: float) -> "Clock":
        """Where the partition's last holder left it. Were it no longer carried, later ticks would be dated earlier."""
        clock = cls(pulse.now, complete, pulse.pace)
        clock._own = pulse.own if pulse.own < pulse.now else math.inf
        if pulse.witnessed > -math.inf:
            clock._recent.extend([pulse.witnessed] * (1 + WITNESSES // 2))
        return clock

    @classmethod
    def recall(cls, memory: dict[str, Any]) -> "Clock":
        clock = cls(memory["now"], memory["believed"], Pace(**memory["pace"]))
        clock._leapt_from, clock._resumed = memory["leapt_from"], memory["resumed"]
        clock._recent.extend(memory["recent"])
        return clock

    def _believe(self, time: float) -> None:
        if time > self._believed:
            if time > self.now + STEP > -math.inf:
                self._leapt_from = self._believed
            self._believed = time
            self.now, self._own = max(self.now, time), max(self._own, time)
            if time > self.pace.last:
                self.pace.move_to(time)
