"""Rows of a file whose date lies absurdly far from all the others, such as 1970 or 2099."""

import logging
import math
from collections.abc import Iterator
from itertools import chain, islice
from statistics import median_low
from typing import NamedTuple

from forecaster.common.durations import DAY
from forecaster.common.utc import utc_date
from forecaster.events.event import Event
from forecaster.events.times import RECENT_FROM, UNSET_BELOW

log = logging.getLogger(__name__)

YEAR = 365 * DAY
FIRST_ROWS = 1000  # whose median says what the file's times are like
MANY_ROWS = 200  # with these, a year apart from the rest is far; with fewer, ten years
MOST_OUTLIERS, LARGEST_SHARE = 10_000, 0.1  # more rows than this are a part of the data, however far away
FEW_OUTLIERS = 3  # may be more than that share of a small file, as long as they are under half of it
NAMED = 10  # outliers that get a warning of their own
Placed = tuple[tuple[str, int], Event]  # with its file and line


class Trusted(NamedTuple):
    """The outlying dates that the user vouches for. One in the future or at the start of 1970 is never real."""

    all_past: bool = False
    up_to: float | None = None  # the time of a forecast; the site ran on until then, so a late row may be real


NO_DATES = Trusted()


class _Range:
    """The times that are accepted so far."""

    def __init__(self, time: float, now: float) -> None:
        self.low, self.high, self._now = time, time, now

    def __contains__(self, time: float) -> bool:
        return self.low <= time <= self.high

    def is_near(self, time: float, gap: float) -> bool:
        """A time in the future must follow the others closely, whatever the gap."""
        leaps_into_future = self.high <= self._now + DAY < time
        return self.low - gap <= time <= self.high + (DAY if leaps_into_future else gap)

    def extend(self, time: float) -> None:
        self.low, self.high = min(self.low, time), max(self.high, time)


def without_outliers(rows: Iterator[Placed], now: float, trusted: Trusted = NO_DATES) -> Iterator[Event]:
    """A row that is far from those before it is held back to the end, when it is known whether others joined it."""
    first = list(islice(rows, FIRST_ROWS))
    if not first:
        return
    accepted = _Range(median_low(event.ts for _, event in first), now)
    held: list[Placed] = []
    outliers: list[Placed] = []
    count = 0
    for row in chain(first, rows):
        count += 1
        _, event = row
        if _has_outlying_post(event):
            outliers.append(row)
        elif event.ts in accepted:
            yield event
        elif accepted.is_near(event.ts, YEAR) or len(held) >= MOST_OUTLIERS:
            accepted.extend(event.ts)
            yield event
        else:
            held.append(row)

    _accept_held(accepted, [event.ts for _, event in held], count)
    if trusted.all_past:
        accepted.extend(UNSET_BELOW)
    if (latest := now if trusted.all_past else trusted.up_to) is not None:
        accepted.high = max(accepted.high, min(latest, now))
    yield from (event for _, event in held if event.ts in accepted)
    _warn(outliers + [(place, event) for place, event in held if event.ts not in accepted], now)


def _accept_held(accepted: _Range, times: list[float], rows: int) -> None:
    """Extend the range to the times that lead up to it step by step, or to all if too many would be left out."""
    gap = max(YEAR if rows >= MANY_ROWS else 10 * YEAR, accepted.high - accepted.low)
    for time in sorted(times, key=lambda time: abs(time - accepted.high)):
        if accepted.is_near(time, gap):
            accepted.extend(time)
    most = max(LARGEST_SHARE * rows, min(FEW_OUTLIERS, (rows - 1) // 2))
    if sum(time not in accepted for time in times) > most:
        accepted.low, accepted.high = -math.inf, math.inf


def _has_outlying_post(event: Event) -> bool:
    posted = event.thread_ts
    return posted is not None and (posted > event.ts + YEAR or (posted < UNSET_BELOW and event.ts > RECENT_FROM))


def _warn(outliers: list[Placed], now: float) -> None:
    for (name, line), event in outliers[:NAMED]:
        cure = ""
        if _has_outlying_post(event):
            cause = f"its thread's post is dated {utc_date(event.thread_ts or 0.0)}"
        else:
            cause = f"it is dated {utc_date(event.ts)}"
            if UNSET_BELOW <= event.ts <= now:
                cure = "; if it is real, give --keep-outliers"
        log.warning("warning: %s: line %d is left out: %s, far from the other rows%s", name, line, cause, cure)
    if len(outliers) > NAMED:
        log.warning("warning: %d more such rows are left out", len(outliers) - NAMED)
