"""How often a partition's events come. From all partitions' paces, `present.py` tells a quiet site from a dead feed."""

import math
from dataclasses import dataclass, field
from statistics import median_low

WEEK = 7 * 86400.0
RECENT = 120.0  # seconds, over which the count of recent events decays by e
WAITS, BETWEEN_WAITS, LONGEST_WAIT = 5, 10.0, 3600.0  # so many are kept, noted so far apart, and none longer than this


@dataclass(slots=True)
class Pace:
    last: float = -math.inf  # the latest event's time
    recent: float = 0.0  # a count of events that decays
    recent_at: float = -math.inf  # as of this time, which the clock may not have believed yet
    # This week, and the one before: when it began, its events, and the longest gap between them.
    since: float = math.inf
    events: int = 0
    longest: float = 0.0
    since_before: float = math.inf
    events_before: int = 0
    longest_before: float = 0.0
    # By the wall clock.
    heard_at: float = -math.inf
    moved_at: float = -math.inf  # when records last brought a later event
    waits: list[float] = field(default_factory=list)  # how old the latest event was when more came
    wait_noted_at: float = -math.inf

    @property
    def usual_wait(self) -> float:
        return median_low(self.waits) if self.waits else 0.0

    def count(self, time: float) -> None:
        self.events += 1
        gap = time - self.recent_at
        if gap >= 0:
            self.recent, self.recent_at = 1 + self.recent * math.exp(-gap / RECENT), time
        elif gap > -RECENT:
            self.recent += 1
        elif time >= self.last:  # so the event before was misdated
            self.recent, self.recent_at = 1.0, time

    def move_to(self, time: float) -> None:
        """The events have come to a later time."""
        gap, self.last, self.moved_at = time - self.last, time, self.heard_at
        if gap > WEEK:  # the first event, or the first after history of another time
            self.since, self.events, self.longest = time, 1, 0.0
            self.since_before, self.events_before, self.longest_before = math.inf, 0, 0.0
            return
        if time - self.since > WEEK:
            self.since_before, self.events_before, self.longest_before = self.since, self.events, self.longest
            self.since, self.events, self.longest = time, 0, 0.0
        if gap > self.longest:
            self.longest = gap

    def hear(self, wall: float) -> None:
        """Records have come, and their events are not yet counted."""
        self.heard_at = wall
        if wall - self.wait_noted_at >= BETWEEN_WAITS and wall - self.last <= LONGEST_WAIT:
            self.waits, self.wait_noted_at = [*self.waits, wall - self.last][-WAITS:], wall
