"""The one moment at which a site's threads are compared, and how fresh its data are.

Silence lowers a forecast, but only if the feed would have brought a comment had there been one. When the whole feed is
silent for longer than the site ever is, that is the feed's failure, and threads stand as they did at its last event.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from forecaster.common.durations import DAY, HOUR, approximately
from forecaster.engine.time.delay import LONGEST as LONGEST_DELAY
from forecaster.engine.time.pace import BETWEEN_WAITS, LONGEST_WAIT, RECENT, WEEK
from forecaster.engine.time.pulse import Pulse

LIVE, CATCHING_UP, FEED_SILENT, NOT_READY = STATES = "live", "catching_up", "feed_silent", "not_ready"

UNSAVED_FOR = 20.0  # seconds, after which a partition has no worker that goes round; it is saved each second
MAY_BE_MISDATED = DAY  # a clock that is this far ahead on the word of a few events, and of no other partition
MAY_BE_FAST = HOUR  # a clock up to this far past the wall's has followed a producer's that is fast, and is not believed
SLACK = 60.0  # by which the newest event may be older than usual while the data still count as live
# A site's lulls.
FEWEST_EVENTS, BUSY_GAP = 100, 60.0  # a site is busy if so many events have come, on average at most so far apart
LULL_IN_GAPS = 400  # no lull of a busy site is as long as this many of its average gaps
LONGEST_NIGHT = 16 * HOUR  # of a quiet site, until it has shown a week of its own
FEWEST_RECENT, STOP_IN_GAPS = 15, 6  # after so many events in minutes, a silence of so many of their gaps is a stop


class Status(NamedTuple):
    state: str
    reason: str
    newest_event_ts: float | None


class Present:
    """From the pulses of all partitions. With `guess_stalls` off, whoever moves the clock vouches for the silence."""

    def __init__(self, pulses: Sequence[Pulse], guess_stalls: bool = True) -> None:
        self.pulses = pulses
        self._saved_at = max(pulse.saved_at for pulse in pulses)
        clocks = sorted(pulse.own for pulse in pulses if pulse.own > -math.inf)
        agreed = max([*clocks[-2:][:1], *(pulse.witnessed for pulse in pulses)])
        self._paces = [pulse.pace for pulse in pulses if -math.inf < pulse.pace.last <= agreed + MAY_BE_MISDATED]
        self.clock = max((clock for clock in clocks if clock <= agreed + MAY_BE_MISDATED), default=-math.inf)
        if self._saved_at < self.clock <= self._saved_at + MAY_BE_FAST:
            self.clock = self._saved_at
        self.newest = max((pace.last for pace in self._paces), default=-math.inf)
        self._longest_lull, is_busy = self._find_longest_lull()
        silence = self.clock - self.newest if self._paces else 0.0
        # On a quiet site, a rush that stops dead is one thread's end, unless a late delivery soon shows otherwise.
        has_stopped = silence > self._find_sudden_stop() and (is_busy or silence <= LONGEST_DELAY)
        self.is_stalled = guess_stalls and (has_stopped or silence > self._longest_lull)
        self.moment = self.newest if self.is_stalled else self.clock

    def moment_in(self, partition: int) -> float:
        """Where records may be waiting, only the time up to the partition's own clock has been seen."""
        pulse = self.pulses[partition]
        is_unattended = self._saved_at - pulse.saved_at > UNSAVED_FOR
        return min(pulse.now, self.moment) if pulse.behind or is_unattended else self.moment

    def status(self, wall: float, rankings: Sequence[str]) -> Status:
        return Status(*self._state(wall, set(rankings)), self.newest if self._paces else None)

    def _state(self, wall: float, rankings: set[str]) -> tuple[str, str]:
        for number, pulse in enumerate(self.pulses):
            if wall - pulse.saved_at > UNSAVED_FOR:
                return NOT_READY, f"no worker is working on partition {number}"
            if unfilled := rankings.difference(pulse.filled):
                return NOT_READY, f"the ranking {min(unfilled)} is being filled"
        reached = min((pulse.now for pulse in self.pulses if pulse.behind), default=math.inf)
        if reached == -math.inf:
            return CATCHING_UP, "events are waiting to be read"
        if wall - reached > SLACK:
            return CATCHING_UP, f"events from {approximately(wall - reached)} ago are still being read"
        if not self._paces:
            return FEED_SILENT, "no event has come yet"
        age = max(wall - self.newest, 0.0)
        newest = f"the newest event is {approximately(age)} old"
        # However quiet the site is at times, events that are this old when they come are a backlog.
        is_backlog = age > LONGEST_WAIT + SLACK and wall - max(pace.moved_at for pace in self._paces) <= BETWEEN_WAITS
        if not is_backlog and age <= self._longest_lull + min(pace.usual_wait for pace in self._paces) + SLACK:
            return (
                LIVE,
                f"{newest}; threads stand as they did then, as more may be on the way" if self.is_stalled else newest,
            )
        if wall - max(pace.heard_at for pace in self._paces) <= SLACK:
            return CATCHING_UP, f"events are coming, but {newest}"
        return FEED_SILENT, f"{newest}, and the site is not usually quiet for so long"

    def _find_longest_lull(self) -> tuple[float, bool]:
        """The longest that the site could plausibly go without an event: twice the longest that it has, of late.

        A partition knows only its own gaps, which are at least as long as the site's. On a busy site they overstate the
        site's by far, as does a past outage, so there the average gap sets a limit too. Also says if it is busy.
        """
        if not self._paces:
            return math.inf, False
        began = [min(pace.since, pace.since_before) for pace in self._paces]
        first = min(began)
        longest = min(
            max(pace.longest, pace.longest_before, self.newest - pace.last, own_first - first)
            for pace, own_first in zip(self._paces, began, strict=True)
        )
        events, span = sum(pace.events + pace.events_before for pace in self._paces), self.newest - first
        gap = span / events if events >= FEWEST_EVENTS and span > 0 else math.inf
        if gap < BUSY_GAP:
            return min(2 * longest, LULL_IN_GAPS * gap), True
        return max(2 * longest, min(LULL_IN_GAPS * gap, LONGEST_NIGHT) if span < WEEK else 0.0), False

    def _find_sudden_stop(self) -> float:
        """The silence that would show a feed which was busy just now to have stopped, however quiet it is at times."""
        recent = sum(pace.recent * math.exp(-abs(pace.recent_at - self.newest) / RECENT) for pace in self._paces)
        return STOP_IN_GAPS * RECENT / recent if recent >= FEWEST_RECENT else math.inf
