"""Times that can be read and yet cannot be right: posts and comments in different zones, and rounded times."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator

from forecaster.common.durations import HOUR, approximately
from forecaster.events.event import COUNTS, SNAPSHOT, Event

HALF_HOUR, WIDEST_OFFSET = HOUR / 2, 14 * HOUR  # of a time zone
SKEW = 600.0  # seconds by which clocks may differ for other reasons than their zones
FEW_THREADS, MANY_THREADS = 3, 10  # that show comments to be early, and late
EARLY_SHARE = 0.05  # of threads; fewer may have been merged, or have an edited post
STEEPNESS = 20  # how many times as many first comments come just after a zone's offset as in all the time before it
MANY_GAPS = 10
JITTER = 2.0  # seconds that a scraper may take over one page
_ZONE_CURE = "Write each time with its zone, or use fields that are in UTC"


class Clocks:
    """Show it each event, in any order.

    >>> clocks = Clocks()
    >>> for thread in "abc":
    ...     clocks.note(Event(thread, 1000.0, thread_ts=8000.0))
    >>> clocks.early_offset()
    7200.0
    """

    def __init__(self) -> None:
        self._posted: dict[str, float] = {}  # by thread, as are the next two
        self._first_seen: dict[str, float] = {}  # in a comment or a snapshot
        self._previous: dict[str, float] = {}  # the time of the comment that was shown last
        self._gaps = 0  # between two comments of a thread
        self._whole_gaps: Counter[int] = Counter()  # by their length in hours
        self._snapshots = self._moved_posts = 0

    def note(self, event: Event) -> None:
        thread, time, posted = event.thread_id, event.ts, event.thread_ts
        if event.event_id == thread:
            self._posted.setdefault(thread, time)
            return
        if event.role == COUNTS:
            gap = abs(time - self._previous.get(thread, time))
            self._previous[thread] = time
            if gap > JITTER:
                self._gaps += 1
                if (gap + JITTER) % HOUR <= 2 * JITTER:
                    self._whole_gaps[round(gap / HOUR)] += 1
        elif event.role != SNAPSHOT or posted is None:
            return
        elif thread in self._posted:
            self._snapshots += 1
            self._moved_posts += abs(posted - self._posted[thread]) > 60
        if posted is not None:
            self._posted.setdefault(thread, posted)
        if time < self._first_seen.get(thread, math.inf):
            self._first_seen[thread] = time

    def warnings(self) -> Iterator[str]:
        """Rounding also puts comments before their posts, or long after them, so it is then named alone."""
        if warning := self._of_rounding() or self._of_moving_posts() or self._of_early() or self._of_late():
            yield warning

    def rounding(self) -> str | None:
        """The unit to which most comments' times are rounded. Gaps that are all alike are a schedule, and no sign."""
        whole = self._whole_gaps.total()
        if whole < max(MANY_GAPS, self._gaps / 2) or len(self._whole_gaps) < 3:
            return None
        days = sum(count for hours, count in self._whole_gaps.items() if hours % 24 == 0)
        return "days" if days > whole / 2 else "hours"

    def early_offset(self) -> float | None:
        """By how much comments come before their posts, if a time zone can explain that."""
        if not (leads := self._leads()):
            return None
        # The quickest replies show the whole offset. One thread in fifty may be odd for reasons of its own.
        offset = math.ceil((leads[len(leads) // 50] - 60) / HALF_HOUR) * HALF_HOUR
        return offset if offset <= WIDEST_OFFSET else None

    def _delays(self, threads: dict[str, float]) -> list[float]:
        """From each post to the first sign of its thread's life, in rising order."""
        return sorted(self._first_seen[thread] - self._posted[thread] for thread in threads if thread in self._posted)

    def _leads(self) -> list[float]:
        """The longest first. There are none unless enough threads have one."""
        delays = self._delays(self._first_seen)
        leads = [-delay for delay in delays if delay < -SKEW]
        return leads if leads and len(leads) >= max(min(FEW_THREADS, len(delays)), EARLY_SHARE * len(delays)) else []

    def _of_rounding(self) -> str | None:
        if not (unit := self.rounding()):
            return None
        return (
            f"most comments of a thread lie whole {unit} apart, so their times are probably rounded, or worked out "
            f'from text such as "5 {unit} ago". Forecasts for young threads will be poor; look for an exact time'
        )

    def _of_moving_posts(self) -> str | None:
        if self._moved_posts < max(MANY_GAPS, self._snapshots / 2):
            return None
        return (
            "a thread's thread_ts differs from one snapshot to the next, so it is probably rounded, as when it is "
            'worked out from text such as "5 hours ago", or else it is not the time of the post'
        )

    def _of_early(self) -> str | None:
        if not (leads := self._leads()):
            return None
        kind = "comments" if self._previous else "snapshots"
        fact = f"in {len(leads):,} of {len(self._first_seen):,} threads, {kind} are dated before the post"
        if (offset := self.early_offset()) is None:
            lead = approximately(leads[len(leads) // 2])
            return f"{fact}, typically by {lead}. Check that both times say when they were written, and not edited"
        return (
            f"{fact}. Their times are probably in different zones, with the {kind} about {offset / HOUR:g} h behind. "
            f"{_ZONE_CURE}"
        )

    def _of_late(self) -> str | None:
        """Even on a slow site, first comments set in gradually. Only a shifted clock makes them start all at once."""
        delays = self._delays(self._previous)

        def is_onset(offset: float) -> bool:
            before = bisect_left(delays, offset)
            after = bisect_left(delays, offset + min(offset, 3 * HOUR)) - before
            is_varied = after > 0 and delays[before] < delays[before + after // 2] - 60  # a bot's are all alike
            return after >= max(MANY_THREADS, STEEPNESS * before) and is_varied

        offsets = [step * HALF_HOUR for step in range(2, int(WIDEST_OFFSET / HALF_HOUR) + 1)]
        if not (onsets := list(filter(is_onset, offsets))):
            return None
        return (
            f"almost no thread has a comment in its first {onsets[-1] / HOUR:g} h, and many have one just after. The "
            f"times of posts and comments are probably in different zones, with about that offset. {_ZONE_CURE}"
        )
