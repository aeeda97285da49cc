"""A partition's event time."""

import math
from dataclasses import dataclass

LONGEST_STEP = 86400.0
SKEW = 60.0  # between a producer's clock and ours
LONGEST_IDLE = 5.0  # a longer gap between polls was a stall, in which events may have queued up unseen


@dataclass
class Clock:
    now: float = -math.inf
    _leap: tuple[float, str] | None = None  # an event far ahead, waiting for the next to agree
    _idle_since: float | None = None

    def observe(self, time: float, thread_id: str, wall: float) -> None:
        """Follow an event. A leap, or a step past the wall clock, takes two different events in a row.

        So one absurd timestamp moves nothing. If several have taken the clock into the future, an event from the
        present brings it back; otherwise every live thread would be ticked as if it had been silent for hours.
        """
        leap, self._leap, self._idle_since = self._leap, None, None
        if time <= wall + SKEW < self.now:
            self.now = wall
        if time <= self.now or (time <= self.now + LONGEST_STEP and time <= wall + SKEW):
            if time > self.now:
                self.now = time
        elif leap is None or leap == (time, thread_id):
            self._leap = time, thread_id
        else:
            self.now = min(time, leap[0])
            self.observe(time, thread_id, wall)

    def wait(self, caught_up: bool, monotonic: float) -> None:
        """While nothing is left to read, move by the time elapsed. A backlog is history, not silence."""
        if caught_up and self.now == -math.inf and self._leap:
            self.now = self._leap[0]
        if caught_up and self._idle_since is not None:
            self.now += min(monotonic - self._idle_since, LONGEST_IDLE)
        self._idle_since = monotonic if caught_up else None
