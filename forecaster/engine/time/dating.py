"""Times that cannot be right: those far in the future are refused, and some others are replaced."""

import math
from collections.abc import Iterable
from itertools import islice

from forecaster.engine.time.clock import WITNESSES
from forecaster.events import Event, Rejected
from forecaster.events.event import DELETES
from forecaster.events.times import RECENT_FROM, UNSET_BELOW

LARGEST_SKEW = 86400.0  # between an event's time and its record's, beyond which the record's says nothing


def refuse_if_future(event: Event, latest: float) -> None:
    time = event.ts if event.thread_ts is None else max(event.ts, event.thread_ts)
    if time > latest and event.role != DELETES and not event.is_note:
        raise Rejected("future", f"the time {time} is further ahead than --max-future allows")


def is_doubtful(event: Event, latest: float) -> bool:
    """Whether `redated` could change it."""
    hint = event.ts if event.thread_ts is None else event.thread_ts
    return not (UNSET_BELOW <= event.ts <= latest and UNSET_BELOW <= hint <= latest)


def redated(event: Event, written: float, now: float, skew: float, wall: float) -> Event:
    """An event cannot be later than its own record, nor in 1970 on a stream of today. Such a time is replaced.

    `now` is the stream's time. The time at which the record was `written` comes from a producer too, so it is used only
    if it keeps up with the stream.
    """
    keeps_up = written >= max(now - skew, event.ts - LARGEST_SKEW, UNSET_BELOW)
    arrival = min(written, wall) if keeps_up else wall
    time, thread_time = event.ts, event.thread_ts
    if time > arrival + skew:
        time = arrival
    elif time < UNSET_BELOW and now > RECENT_FROM:
        time = now
    if thread_time is not None and (thread_time > arrival + skew or (thread_time < UNSET_BELOW and time > RECENT_FROM)):
        # A producer whose clock is ahead is wrong by the same in both times.
        thread_time = thread_time - (event.ts - time) if time < event.ts and thread_time > UNSET_BELOW else None
    return event._replace(ts=time, thread_ts=thread_time)


def usual_time(first_events: Iterable[Event]) -> float:
    """Of a partition's very first events, where there is no clock yet to judge one by."""
    times = sorted(event.ts for event in islice(first_events, WITNESSES) if event.role != DELETES and not event.is_note)
    return times[(len(times) - 1) // 2] if len(times) > 2 else -math.inf
